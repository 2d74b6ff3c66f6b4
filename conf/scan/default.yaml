# How to read the file given as input=. What is left null comes from the file, or is worked out and printed.
key: null         # the data set or variable inside an HDF5, MAT or .npz file
axes: null        # order of the slice, view and detector axes: vd, dv, svd, vsd, ...; or with time first: tvsd, tsvd, tvd
angles: null      # a file with one angle for each view: text, CSV or .npy
angle_unit: null  # deg | rad
values: auto      # auto | intensity (counts or transmission) | line_integrals (-log already taken)
flat: null        # open-beam frames (a file, a folder, a pattern such as dir/ob*.tif, or start:stop of the input), or one number
dark: null        # frames with the beam off, likewise
slices: null      # 7, '[2,5,9]', or start:stop:step as in Python; null takes all. In a cone, slices of the volume
rows: null        # start:stop of a cone's detector, to leave out rows that are shaded or dead
mask: null        # a frame, or one for each view, that is zero on pixels that must have no weight; false: look for no shaded border
bin: 1            # merge so many pixels each way into one. What you type of the detector is about the stored pixels
every: 1          # keep every n-th view; the others serve to test the image
views_per_volume: null  # a time series: each so many views make one volume
reverse: null     # true: the object turned the other way, so negate the angles; false: it did not, so do not check
mirror: false     # swap the image's left and right
length_unit: null # of the lengths that you type and of the result: m | cm | mm | um | nm; null is mm if the file names a unit
volume: auto      # solve a stack's slices together; auto: with RPGD, if there are 32 or more and they seem adjacent
memory_gb: auto   # the most that one slab of a volume may take; auto: half of the machine's

# Corrections, in their order. One that changes something prints a line.
outliers: true    # leave spoilt frames and stray hits out of the flat and the dark
drift: true       # if flats from different times differ, interpolate between them
drop: null        # views to leave out, counted from 0: 7, '[2,5,9]' or start:stop. They keep their place in the arc
bad_views: true   # leave out views that are blank, too bright or dark, displaced, or a copy of the one before
zingers: auto     # replace pixels that a stray photon hit; auto: in intensities, and in line integrals that plainly have some
level: true       # bring the air at each view's edges to zero: for a weak or changing beam, or a black level
stripes: 0        # remove stripes (rings in the image) up to this many columns wide; 0 leaves them
rings: false      # remove narrow and wide stripes with algotom; needs projnet[rings]
paganin:          # phase retrieval, which delta_beta switches on. It needs the pixel size and its unit
  delta_beta: null  # the material's ratio of refraction to absorption. A higher one smooths more
  energy_kev: null  # null: from the file
  distance: null    # from the sample to the detector, in length_unit; null: from the file
hardening: 0      # a, so that each line integral p becomes p + a p^2; auto: the a that makes the main material even
join: auto        # join opposite views of a full turn; auto: if the object reaches past the edge nearer the axis
extend: auto      # columns over which truncated views are continued; 0 leaves them cut; auto: estimated if truncated

# How to read the file given as input=. What is left null comes from the file, or is worked out and printed.
key: null         # the data set or variable inside an HDF5, MAT or .npz file
axes: null        # order of the slice, view and detector axes: vd, dv, svd, vsd, ...
angles: null      # a file with one angle for each view: text, CSV or .npy
angle_unit: null  # deg | rad
values: auto      # auto | intensity (counts or transmission) | line_integrals (-log already taken)
flat: null        # open-beam frames (a file or folder), or one number
dark: null        # frames with the beam off (a file or folder), or one number
slices: null      # 7, '[2,5,9]', or start:stop:step as in Python; null takes all
every: 1          # keep every n-th view; the others serve to test the image
stripes: 0        # remove stripes (rings in the image) up to this many columns wide; 0 leaves them
reverse: null     # true: the object turned the other way, so negate the angles; false: it did not, so do not check
mirror: false     # swap the image's left and right
length_unit: null # of the lengths that you type and of the result: m | cm | mm | um | nm; null is mm if the file names a unit

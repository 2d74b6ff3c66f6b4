# Augmentation: what is drawn anew for each training sample. Each *_share is a probability. Ranges are log-uniform, but for arcs and thickness.
# Validation always uses `operator` and `noise` as they are.
views: null  # a range, such as [30, 180]. With this or fan_share, `operator` gives training only its size
fan_share: 0.0  # fan beams; a quarter are short scans
source_distances: [1.2, 6]  # from the axis, in image widths
gaussian_share: 0.0
snr_db: [33, 55]
blurred_share: 0.0  # of the Gaussian samples: noise that neighbouring detectors share
poisson_share: 0.0
photons: [1e4, 1e6]
crosstalk_share: 0.0  # like blurred_share, of the Poisson samples
zoom_share: 0.0
zoom: [0.4, 1.4]
turns: false  # quarter turns
spot_share: 0.0  # images strewn with faint ellipses, 4 to 32 pixels long, of 2 to 15 % contrast
spots: [10, 120]  # how many, on 512 x 512 pixels, air included
crack_share: 0.0  # images crossed by a few lines about one pixel wide
speck_share: 0.0  # images with dense inclusions of about a pixel, which alias
metal_share: 0.0  # images with a few rods, up to 40 times as dense as the rest
hardening_share: 0.0
hardening: [0.04, 0.4]  # see noise.hardening
scatter_share: 0.0  # scans with noise.scatter of 0.2 to 0.9
wobble_share: 0.0  # scans with noise.wobble of 0.1 to 0.6 detectors
stripe_share: 0.0  # scans with noise.stripes of 0.2 to 1.5 %
views_per_pixel: null  # a range of views for each pixel of the image's width, in place of `views`; 12 views at least
arc_share: 0.0  # scans that cover only part of a half turn
arcs: [95, 165]  # degrees
circle_share: 0.0  # detectors only as wide as the image, which see its inscribed circle
jitter_share: null  # in place of noise.jitter_probability
thickness: null  # for Poisson noise, a range of the darkest ray's line integral, in place of noise.attenuation_scale
instrument: {}  # for MRI and blur, the ranges of their own settings: see mri.yaml and blur.yaml

# For on-policy training (the ensemble live) alone.
sizes: null  # a range of image widths, in place of operator.size
detail: null  # a range of stored pixels for each image pixel; what does not fit is cut off. null: the whole image
fine_share: 0.0  # scans simulated on a grid twice as fine as the image's
truncation_share: 0.0  # detectors that see only 50 to 90 % of the image's width
gap_share: 0.0  # detectors with dead columns, whose values are interpolated and have no weight
fringe_share: 0.0  # images whose edges have the fringes of phase contrast
emphasis: 1.0  # errors on spots and cracks count this many times, or the network fades what it is unsure of
metal_weight: 1.0  # errors on and beside metal and specks count this much, or they hide those of its streaks
folder: null  # draw only the images under a folder of this name
phantom: null  # draw generated images instead: a data.phantom_kind other than mixed, or specimens for Z stacks
mix: []  # parts of the training, each with its relative probability as `share`, and the keys above in which it differs

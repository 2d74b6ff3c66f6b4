# Deconvolution and super-resolution. See docs/blur.md. Null means the default in brackets.
problem: blur
psf: null  # a file with the PSF, whose middle is its pixel shape // 2; or bicubic, for a picture shrunk by `stride`
sigma: null  # in place of psf, a Gaussian's standard deviation in the result's pixels [1.5 in a simulation]
stride: null  # the result has this many times the picture's rows and columns [1]
edges: null  # open: the object goes on beyond the picture; mirror: it is mirrored there [open]
size: null  # simulated pictures only: pixels along the ground truth's side, with what lies beyond the edges [256]
aperture: null  # in place of psf, a microscope objective's numerical aperture. It needs the next two
wavelength_nm: null  # of the emission, or a list with one for each channel
refractive_index: null  # of the immersion: 1 for air, 1.333 for water, 1.518 for oil
pinhole: null  # a confocal microscope's, in Airy units [none: a wide field]
pixel_um: null  # the picture's pixel size in the sample [the file's]
plane_um: null  # the distance between a stack's planes [the file's]

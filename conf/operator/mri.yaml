# Accelerated MRI. See docs/mri.md. Null means the default in brackets.
problem: mri
sets: null  # of coil maps: 1, or 2 for an object wider than the field of view [2 where the calibration lines show that]
complex: false  # write the complex image, and not its magnitude
calibration: null  # a reference scan for the coil maps: a file, or an array beside the data [one called calib or acs; else the scan's own middle]
maps: null  # the coil maps themselves, likewise
trajectory: null  # of radial or spiral k-space, likewise: (spokes, samples, 2), as (row, column) in cycles per pixel. It needs size

# Undersampling. A file's own mask is found in its data, and any of the next three keys thins it further.
mask: null  # equispaced or random columns, or poisson for a Poisson-disc pattern of points [equispaced]
acceleration: null  # one in so many is sampled, besides the centre [4]
center_lines: null  # fully sampled, for calibration [24]
seed: null  # of a random mask [0]

# Simulated scans only.
size: null  # pixels along the image's side; also for a trajectory [256]
coils: null  # [8]
fold: null  # the object's width, in fields of view [1]

# What is drawn anew for each training sample. A share is a fraction of the samples; a range is drawn log-uniformly.
# Validation always uses `operator` and `noise` as they are.
views: null  # a range, such as [30, 180]. With this or fan_share, `operator` gives training only its size
fan_share: 0.0  # fan beams, with the source 1.2 to 6 image widths away; a quarter are short scans
gaussian_share: 0.0
snr_db: [33, 55]
blurred_share: 0.0  # of the Gaussian samples: noise that neighbouring detectors share
poisson_share: 0.0
photons: [1e4, 1e6]
zoom_share: 0.0
zoom: [0.4, 1.4]
turns: false  # quarter turns
spot_share: 0.0  # images strewn with faint ellipses, 4 to 32 pixels long, of 2 to 15 % contrast

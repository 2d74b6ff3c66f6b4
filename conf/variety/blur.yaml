# Deconvolution and super-resolution: a general mix. none.yaml explains the keys that all problems share.
defaults:
  - none
  - _self_

instrument:
  psfs: [shake, shake, shake, shake, gaussian, gaussian, airy, disc]  # or bicubic, or in 3D wide_field and confocal. A name may repeat
  widths: [0.8, 5]  # the PSF's standard deviation, in measured pixels
  strides: [1]
  mismeasured_share: 0.15  # pictures whose true PSF differs a little from the given one
gaussian_share: 0.85
snr_db: [19, 48]
poisson_share: 0.15
photons: [20, 1e4]
turns: true
sizes: [88, 128]
mix:  # any kind of phantom but emitters and specimens is dead leaves
  - {share: 0.27, phantom: body, instrument: {psfs: [shake], widths: [1.8, 5.5], mismeasured_share: 0.2}, snr_db: [21, 47]}
  - {share: 0.08, phantom: body}
  - {share: 0.19, detail: [1, 1.8], sizes: [80, 112], gaussian_share: 0.55, poisson_share: 0.45, snr_db: [14, 42],
     instrument: {psfs: [gaussian, gaussian, airy, shake], widths: [0.8, 3.5], mismeasured_share: 0.05}}
  - &shrunk {share: 0.19, phantom: body, sizes: [72, 96], gaussian_share: 0.3, snr_db: [40, 60], poisson_share: 0.0,
     instrument: {psfs: [bicubic], strides: [2], mismeasured_share: 0.0}}
  - {<<: *shrunk, share: 0.14, sizes: [96, 128], instrument: {psfs: [bicubic], strides: [3, 4, 4], mismeasured_share: 0.0}}
  - &enlarged {share: 0.08, phantom: body, gaussian_share: 0.65, snr_db: [24, 55], poisson_share: 0.1,
     instrument: {psfs: [gaussian, gaussian, gaussian, bicubic, shake], widths: [0.3, 1.0], strides: [2, 2, 3, 4]}}
  - {<<: *enlarged, share: 0.05, phantom: null, detail: [1, 1.8], poisson_share: 0.3}

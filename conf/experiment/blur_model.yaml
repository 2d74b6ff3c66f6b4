# @package _global_
# Train the shipped blur model from the one before it. See docs/blur.md.
defaults:
  - blur
  - _self_

init: blur_v1
seed: 2
variety:
  mix:
    - {share: 0.15, phantom: body, instrument: {psfs: [shake], widths: [1.8, 5.5], mismeasured_share: 0.1}, snr_db: [21, 42]}
    # A bright photograph has so little noise that the PSF's errors outweigh it.
    - {share: 0.17, phantom: body, gaussian_share: 1.0, poisson_share: 0.0, snr_db: [36, 48], blurred_share: 0.7,
       instrument: {psfs: [shake, shake, shake, shake, disc, gaussian], widths: [1.3, 5.5], mismeasured_share: 0.8}}
    - &microscope {share: 0.25, detail: [1, 1.8], sizes: [80, 112], gaussian_share: 0.55, poisson_share: 0.45, snr_db: [8, 42],
       instrument: {psfs: [gaussian, gaussian, airy, shake], widths: [0.8, 3.5], mismeasured_share: 0.05}}
    # Smoothed noise, in pictures large enough for its estimate. A wrong one would teach the network to doubt all.
    - {<<: *microscope, share: 0.03, sizes: [104, 128], blurred_share: 1.0, crosstalk_share: 1.0,
       instrument: {psfs: [gaussian], widths: [1.3, 3], mismeasured_share: 0.0}}
    - {<<: *microscope, share: 0.11, phantom: emitters, detail: null, sizes: [64, 96], gaussian_share: 0.25,
       poisson_share: 0.75, photons: [30, 3e4],
       instrument: {psfs: [gaussian, gaussian, airy, airy, shake], widths: [0.8, 3], mismeasured_share: 0.05}}
    - &shrunk {share: 0.145, phantom: body, sizes: [72, 96], gaussian_share: 0.3, snr_db: [40, 60], poisson_share: 0.0,
       instrument: {psfs: [bicubic], strides: [2], mismeasured_share: 0.0}}
    - {<<: *shrunk, share: 0.08, sizes: [96, 128], instrument: {psfs: [bicubic], strides: [3, 4, 4], mismeasured_share: 0.0}}
    - {share: 0.065, phantom: body, gaussian_share: 0.65, snr_db: [24, 55], poisson_share: 0.1,
       instrument: {psfs: [gaussian, gaussian, gaussian, bicubic, shake], widths: [0.3, 1.0], strides: [2, 2, 3, 4]}}
    - {share: 0.035, phantom: specimens, sizes: [48, 48], gaussian_share: 0.1, poisson_share: 0.9, photons: [20, 1e4],
       instrument: {psfs: [wide_field, wide_field, confocal], widths: [0.9, 2]}}
schedule:
  epochs: [38]
  lr: [[4e-4, 0]]

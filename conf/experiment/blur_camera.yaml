# @package _global_
# Fine-tune the shipped blur model, with PSF errors and correlated noise.
defaults:
  - blur
  - _self_

init: shipped
seed: 1
variety:
  blurred_share: 0.12
  mix:
    - {share: 0.16, phantom: body, instrument: {psfs: [shake], widths: [1.8, 5.5], mismeasured_share: 0.1}, snr_db: [21, 42]}
    # A bright photograph has so little noise that the PSF's errors outweigh it.
    - &camera {share: 0.22, phantom: body, gaussian_share: 1.0, poisson_share: 0.0, snr_db: [36, 48], blurred_share: 0.7,
       instrument: {psfs: [shake, shake, shake, shake, disc, gaussian], widths: [1.3, 5.5], mismeasured_share: 0.8}}
    - {<<: *camera, share: 0.03, phantom: null, detail: [1, 1.8]}
    - {share: 0.03, phantom: body}
    - {share: 0.17, detail: [1, 1.8], sizes: [80, 112], gaussian_share: 0.55, poisson_share: 0.45, snr_db: [14, 42],
       instrument: {psfs: [gaussian, gaussian, airy, shake], widths: [0.8, 3.5], mismeasured_share: 0.05}}
    - &shrunk {share: 0.19, phantom: body, sizes: [72, 96], gaussian_share: 0.3, snr_db: [40, 60], poisson_share: 0.0,
       instrument: {psfs: [bicubic], strides: [2], mismeasured_share: 0.0}}
    - {<<: *shrunk, share: 0.1, sizes: [96, 128], instrument: {psfs: [bicubic], strides: [3, 4, 4], mismeasured_share: 0.0}}
    - &enlarged {share: 0.06, phantom: body, gaussian_share: 0.65, snr_db: [24, 55], poisson_share: 0.1,
       instrument: {psfs: [gaussian, gaussian, gaussian, bicubic, shake], widths: [0.3, 1.0], strides: [2, 2, 3, 4]}}
    - {<<: *enlarged, share: 0.04, phantom: null, detail: [1, 1.8], poisson_share: 0.3}
schedule:
  epochs: [8]
  lr: [[5e-4, 0]]

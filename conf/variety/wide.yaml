# Every ordinary scan: the shipped model's mix. none.yaml explains the keys.
defaults:
  - none
  - _self_

views_per_pixel: [0.06, 2.6]
fan_share: 0.2
arc_share: 0.2
circle_share: 0.25
jitter_share: 0.15
gaussian_share: 0.2
snr_db: [24, 55]
blurred_share: 0.4
poisson_share: 0.58
photons: [3e2, 1e6]
thickness: [1.5, 8]
turns: true
sizes: [88, 224]
fine_share: 0.72
spots: [25, 200]
mix:
  - {share: 0.23, folder: patients, detail: [1.5, 4], sizes: [104, 256], spot_share: 0.5, crack_share: 0.05}
  - {share: 0.11, folder: limbs, detail: [0.5, 2], spot_share: 0.3, crack_share: 0.15}
  - {share: 0.1, folder: materials, detail: [0.5, 4], crack_share: 0.2}
  - {share: 0.22, phantom: materials, sizes: [80, 192], crack_share: 0.2}
  - {share: 0.11, phantom: lab, views_per_pixel: [0.06, 1.0], fine_share: 0.5, spot_share: 0.4, crack_share: 0.7,
     circle_share: 0.5, fan_share: 0.35}
  # Clinical slices at their own resolution and few views, as in the paper: whole, and cheaper, in part.
  - &sparse {share: 0.065, folder: patients, sizes: [512, 512], views_per_pixel: [0.06, 0.37], arc_share: 0.0,
     fan_share: 0.1, circle_share: 0.1, jitter_share: 0.85, fine_share: 0.1, gaussian_share: 0.45, snr_db: [35, 50],
     blurred_share: 0.1, poisson_share: 0.08, photons: [1e4, 1e6], spot_share: 0.8}
  - {<<: *sparse, share: 0.165, sizes: [144, 240], detail: [1, 1]}

# @package _global_
# Train the shipped CT model, part 2 of 3: adds sharp composites and low doses. Needs init= of wide.
defaults:
  - wide
  - _self_

init: ???
seed: 1
variety:
  mix:
    - {share: 0.15, folder: patients, detail: [1.5, 4], sizes: [104, 256], spot_share: 0.5, crack_share: 0.05}
    - {share: 0.09, folder: limbs, detail: [0.5, 2], spot_share: 0.3, crack_share: 0.15}
    - {share: 0.1, folder: materials, detail: [0.5, 4], crack_share: 0.2}
    - &dim {share: 0.03, folder: patients, detail: [1.5, 4], sizes: [104, 208], views_per_pixel: [0.5, 2.6],
       arc_share: 0.0, gaussian_share: 0.0, poisson_share: 1.0, photons: [3e2, 1e4], spot_share: 0.5}
    - {<<: *dim, share: 0.02, folder: null, phantom: materials, sizes: [80, 160]}
    - {share: 0.14, phantom: materials, sizes: [80, 192], crack_share: 0.2}
    - {share: 0.16, phantom: composites, sizes: [72, 144], views_per_pixel: [0.35, 2.6], arc_share: 0.05,
       fine_share: 1.0, snr_db: [32, 55], photons: [2e3, 3e5], gaussian_share: 0.25, poisson_share: 0.68}
    - {share: 0.1, phantom: lab, views_per_pixel: [0.06, 1.0], fine_share: 0.5, spot_share: 0.4, crack_share: 0.7,
       circle_share: 0.5, fan_share: 0.35}
    - &sparse {share: 0.06, folder: patients, sizes: [512, 512], views_per_pixel: [0.06, 0.37], arc_share: 0.0,
       fan_share: 0.1, circle_share: 0.1, jitter_share: 0.85, fine_share: 0.1, gaussian_share: 0.5, snr_db: [35, 48],
       blurred_share: 0.1, poisson_share: 0.08, photons: [1e4, 1e6], spot_share: 0.8}
    - {<<: *sparse, share: 0.15, sizes: [144, 240], detail: [1, 1]}
schedule:
  epochs: [17]
  ensembles: [[live]]
  lr: [[4e-4, 0]]

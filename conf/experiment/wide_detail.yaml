# @package _global_
# Train the shipped CT model, part 3 of 3: stresses faint detail, adds scanner faults. Needs init= of wide_end.
defaults:
  - wide
  - _self_

init: ???
seed: 2
variety:
  emphasis: 2
  metal_weight: 0.25
  arc_share: 0.25
  crosstalk_share: 0.15
  mix:
    - {share: 0.13, folder: patients, detail: [1.5, 4], sizes: [104, 256], spot_share: 0.5, crack_share: 0.05}
    - {share: 0.08, folder: limbs, detail: [0.5, 2], spot_share: 0.3, crack_share: 0.15, metal_share: 0.08}
    - {share: 0.09, folder: materials, detail: [0.5, 4], crack_share: 0.2, metal_share: 0.08, stripe_share: 0.1,
       wobble_share: 0.1}
    - &dim {share: 0.08, folder: patients, detail: [1.5, 4], sizes: [104, 208], views_per_pixel: [0.5, 2.6],
       arc_share: 0.0, gaussian_share: 0.0, poisson_share: 1.0, photons: [3e2, 2e5], spot_share: 0.5}
    - {<<: *dim, share: 0.05, folder: limbs, detail: [0.5, 2], spot_share: 0.3}
    - {<<: *dim, share: 0.05, folder: materials, detail: [0.5, 4], spot_share: 0.0}
    - {<<: *dim, share: 0.02, folder: null, phantom: materials, sizes: [80, 160], photons: [3e2, 1e4]}
    - {share: 0.115, phantom: materials, sizes: [80, 192], crack_share: 0.2}
    - {share: 0.5, phantom: composites, sizes: [72, 144], views_per_pixel: [0.35, 2.6], arc_share: 0.05,
       fine_share: 1.0, snr_db: [32, 55], photons: [2e3, 3e5], gaussian_share: 0.25, poisson_share: 0.68}
    - {share: 0.18, phantom: machined, sizes: [72, 176], views_per_pixel: [0.1, 2.6], fine_share: 0.55,
       snr_db: [30, 60], photons: [1e3, 1e6]}
    - &lab {share: 0.09, phantom: lab, views_per_pixel: [0.06, 1.0], fine_share: 0.7, spot_share: 0.4, crack_share: 0.6,
       circle_share: 0.5, fan_share: 0.35, hardening_share: 0.35, stripe_share: 0.3, wobble_share: 0.3,
       crosstalk_share: 0.4}
    - {<<: *lab, share: 0.32, sizes: [96, 224], views_per_pixel: [0.1, 0.4], arc_share: 0.0, fine_share: 0.25,
       snr_db: [45, 70], poisson_share: 0.2, photons: [1e5, 1e6], spot_share: 0.2, crack_share: 1.0, hardening_share: 0.0,
       stripe_share: 0.0, wobble_share: 0.0, emphasis: 7}
    # Without metal's streaks in training, the network draws them as cracks.
    - {<<: *lab, share: 0.3, sizes: [144, 288], views_per_pixel: [0.06, 0.25], arc_share: 0.4, arcs: [340, 360],
       fine_share: 0.5, spot_share: 0.1, crack_share: 0.1, metal_share: 1.0, stripe_share: 0.5, hardening_share: 0.55,
       hardening: [0.1, 0.45], scatter_share: 0.55, wobble_share: 0.7, gaussian_share: 0.25, snr_db: [32, 52],
       poisson_share: 0.68, photons: [2e3, 3e5], thickness: [2, 6]}
    # Clinical slices at their own resolution and few views. A part needs a lower SNR to be as noisy as the whole.
    - &clean {share: 0.03, folder: patients, sizes: [512, 512], views_per_pixel: [0.06, 0.37], arc_share: 0.0,
       fan_share: 0.1, circle_share: 0.1, jitter_share: 0.85, fine_share: 0.1, gaussian_share: 0.1, snr_db: [46, 60],
       blurred_share: 0.1, poisson_share: 0.1, photons: [1e5, 1e6], spot_share: 0.6, emphasis: 1.5}
    - {<<: *clean, share: 0.1, sizes: [144, 240], detail: [1, 1]}
    - &noisy {<<: *clean, share: 0.02, views_per_pixel: [0.17, 0.4], gaussian_share: 0.88, snr_db: [36, 46],
       poisson_share: 0.12, photons: [1e4, 1e5], spot_share: 0.6}
    - {<<: *noisy, share: 0.06, sizes: [144, 240], detail: [1, 1], snr_db: [32, 43]}
    # From the fewest views, a faint spot is most easily taken for noise.
    - &faint {<<: *noisy, share: 0.03, views_per_pixel: [0.06, 0.14], spot_share: 1.0, emphasis: 6}
    - {<<: *faint, share: 0.08, sizes: [144, 240], detail: [1, 1], snr_db: [32, 43]}
schedule:
  epochs: [66]
  ensembles: [[live]]
  lr: [[6e-4, 0]]
  batch_size: 4
  scanners: 4
  head_start: 0.8

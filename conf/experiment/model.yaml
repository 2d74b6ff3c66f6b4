# @package _global_
# Train the shipped CT model from the one before it. `make model` runs this. See docs/model-card.md.
# benchmarks/wide_data.py lays out data.root.
defaults:
  - override /variety: wide
  - override /network: guided

init: ct_v1
seed: 3
data:
  values: attenuation
  phantom_blur: 1.0
  phantom_haze: 0.6
  val_limit: 2
noise:
  thin_rays: 0.4
variety:
  # Any scan may have any of these.
  crack_share: 0.15
  metal_share: 0.04
  speck_share: 0.05
  fringe_share: 0.05
  truncation_share: 0.08
  gap_share: 0.04
  stripe_share: 0.05
  wobble_share: 0.05
  crosstalk_share: 0.15
  emphasis: 4
  metal_weight: 0.25
  # One row for each source of images.
  mix:
    - {share: 0.13, folder: patients, detail: [1.5, 4], sizes: [104, 256], spot_share: 0.5}
    - {share: 0.06, folder: limbs, detail: [0.5, 2], spot_share: 0.3}
    - {share: 0.17, folder: materials, detail: [0.7, 3]}
    - {share: 0.06, phantom: materials, sizes: [80, 192]}
    - {share: 0.1, phantom: composites, sizes: [72, 144], views_per_pixel: [0.2, 2.6], fine_share: 1.0}
    - {share: 0.22, phantom: machined, sizes: [96, 192], views_per_pixel: [0.08, 2.0], snr_db: [30, 60], photons: [2e3, 1e6]}
    - {share: 0.12, phantom: lab, views_per_pixel: [0.06, 0.6], fine_share: 0.4, spot_share: 0.3, crack_share: 0.6,
       metal_share: 0.35, hardening_share: 0.25, scatter_share: 0.15, stripe_share: 0.25, wobble_share: 0.25}
    # The paper's task: clinical slices at their own resolution, from few views and with no faults.
    - {share: 0.14, folder: patients, detail: [1, 1], sizes: [144, 512], views_per_pixel: [0.06, 0.37], spot_share: 0.7,
       fine_share: 0.1, jitter_share: 0.85, gaussian_share: 0.5, snr_db: [34, 50], poisson_share: 0.08, photons: [1e4, 1e6],
       arc_share: 0.0, crack_share: 0.0, metal_share: 0.0, speck_share: 0.0, fringe_share: 0.0, truncation_share: 0.0,
       gap_share: 0.0, stripe_share: 0.0, wobble_share: 0.0}
schedule:
  epochs: [20]
  ensembles: [[live]]
  lr: [[4e-4, 0]]
  images: 200
  crops: 10
  batch_size: 4
  pool: 14
  loss: log
  clamp: true
  head_start: 0.8
  long_runs: 0.15

output_dir: stopped/ct
seed: 0
resume: null
init: null
passes: {}
refuse_sinograms: true
validation:
  rpgd: false
  gamma: null
  C: null
  max_iterations: null
callbacks: {}
optimizer: {}
loss: {}
operator:
  beam: null
  size: 32
  views: 8
  detectors: null
  arc: null
  endpoint: null
  center: null
  pixel_size: null
  detector_pitch: null
  source_to_axis: null
  source_to_detector: null
  support: null
  backend: null
  slices: null
  rows: null
  row_pitch: null
  center_row: null
  tilt: null
data:
  root: null
  values: auto
  group_by: auto
  val_fraction: 0.1
  test_fraction: 0.1
  seed: 0
  train_limit: null
  val_limit: null
  test_limit: null
  phantom_kind: body
  phantom_blur: 0.0
  phantom_haze: 0.0
  train_phantoms: 4
  val_phantoms: 1
  test_phantoms: 8
  extra_phantoms: 0
noise:
  snr_db: null
  blur: 0.0
  photons: null
  crosstalk: 0.0
  attenuation_scale: 8.0
  jitter_deg: 0.05
  jitter_probability: 1.0
  hardening: 0.0
  scatter: 0.0
  wobble: 0.0
  stripes: 0.0
  thin_rays: 0.0
variety:
  views:
  - 6
  - 12
  fan_share: 0.0
  source_distances:
  - 1.2
  - 6
  gaussian_share: 0.5
  snr_db:
  - 33
  - 55
  blurred_share: 0.0
  poisson_share: 0.0
  photons:
  - 10000.0
  - 1000000.0
  crosstalk_share: 0.0
  zoom_share: 0.0
  zoom:
  - 0.4
  - 1.4
  turns: false
  spot_share: 0.0
  spots:
  - 10
  - 120
  crack_share: 0.0
  metal_share: 0.0
  hardening_share: 0.0
  hardening:
  - 0.04
  - 0.4
  scatter_share: 0.0
  wobble_share: 0.0
  stripe_share: 0.0
  views_per_pixel: null
  arc_share: 0.5
  arcs:
  - 95
  - 165
  circle_share: 0.0
  jitter_share: null
  thickness: null
  instrument: {}
  sizes: null
  detail: null
  fine_share: 0.0
  emphasis: 1.0
  metal_weight: 1.0
  folder: null
  phantom: null
  mix: []
network:
  name: guided
  widths:
  - 4
  - 8
  patch: 2
  blocks: 1
schedule:
  epochs:
  - 2
  ensembles:
  - - live
  lr:
  - - 0.001
    - 0.0001
  decay: linear
  warmup_steps: 100
  optimizer: muon
  momentum: 0.9
  weight_decay: 0.02
  clip: 1.0
  loss: log
  clamp: false
  images: null
  averaging: 4
  run_lengths:
  - 4
  - 8
  - 12
  - 20
  - 36
  leap: 0
  batch_size: 2
  crop_size: 128
  crops: 8
  pool: 1
  flips: true
  head_start: 0.8
trainer:
  accelerator: cpu
  devices: 1
  num_nodes: 1
  precision: float32
  checkpoint_minutes: 3
  progress_bar: auto
logger:
  name: csv

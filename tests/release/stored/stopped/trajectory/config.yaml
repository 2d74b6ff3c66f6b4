output_dir: stopped/trajectory
seed: 0
resume: null
init: null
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
  phantom_kind: mixed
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
  attenuation_scale: 8.0
  jitter_deg: 0.05
  jitter_probability: 1.0
variety:
  views:
  - 8
  - 16
  fan_share: 0.2
  gaussian_share: 0.36
  snr_db:
  - 33
  - 55
  blurred_share: 0.25
  poisson_share: 0.07
  photons:
  - 10000.0
  - 1000000.0
  zoom_share: 0.25
  zoom:
  - 0.4
  - 1.4
  turns: true
  spot_share: 0.6
network:
  name: small
  widths:
  - 4
  - 8
  patch: 2
  blocks: 1
schedule:
  epochs:
  - 1
  - 2
  ensembles:
  - - fbp
  - - trajectory
  lr:
  - - 0.004
    - 2.0e-05
  - - 0.0013
    - 0.0006
  - - 0.0006
    - 5.0e-06
  decay: linear
  warmup_steps: 100
  optimizer: muon
  momentum: 0.9
  weight_decay: 0.02
  clip: 1.0
  loss: log
  clamp: true
  images: null
  averaging: 4
  run_lengths:
  - 4
  - 16
  leap: 4
  batch_size: 2
  crop_size: 16
  crops: 2
  pool: 2
  flips: true
trainer:
  accelerator: cpu
  devices: 1
  num_nodes: 1
  precision: float32
  checkpoint_minutes: 3
  progress_bar: auto
logger:
  name: csv

output_dir: stopped/dynamic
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
  root: images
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
  train_phantoms: 256
  val_phantoms: 8
  test_phantoms: 8
  extra_phantoms: 0
noise:
  snr_db: 40
  blur: 0.0
  photons: null
  attenuation_scale: 8.0
  jitter_deg: 0.05
  jitter_probability: 1.0
variety:
  views: null
  fan_share: 0.0
  gaussian_share: 0.0
  snr_db:
  - 33
  - 55
  blurred_share: 0.0
  poisson_share: 0.0
  photons:
  - 10000.0
  - 1000000.0
  zoom_share: 0.0
  zoom:
  - 0.4
  - 1.4
  turns: false
  spot_share: 0.0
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
  - 1
  - 1
  ensembles:
  - - fbp
  - - fbp
    - dynamic
  - - identity
    - fbp
    - dynamic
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
  loss: rmse
  clamp: false
  images: null
  averaging: 0
  run_lengths:
  - 4
  - 8
  - 12
  - 20
  - 36
  leap: 0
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

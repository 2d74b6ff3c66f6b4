# @package _global_
# Train the shipped CT model, part 1 of 3: many objects and scans, from the clinical model. See `make model`.
# benchmarks/wide_data.py lays out data.root. See docs/model-card.md.
defaults:
  - override /variety: wide
  - override /network: guided

init: clinical
data:
  values: attenuation
  phantom_blur: 1.0
  phantom_haze: 0.6
  val_limit: 2
noise:
  thin_rays: 0.4
schedule:
  epochs: [4, 11]
  ensembles: [[live], [live]]
  lr: [[7e-4, 7e-4], [6e-4, 3.724e-4]]
  images: 150
  crops: 10
  batch_size: 3
  scanners: 3
  pool: 14
  loss: log
  clamp: true
  averaging: 300

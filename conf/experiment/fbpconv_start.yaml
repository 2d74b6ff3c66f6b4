# @package _global_
# The first part of the training of the shipped model's FBPconv baseline. See docs/model-card.md.
defaults:
  - override /variety: shipped

data:
  phantom_kind: lab
  extra_phantoms: 80
  val_limit: 2
schedule:
  epochs: [120]
  ensembles: [[fbp]]
  lr: [[4e-3, 1e-3]]
  crops: [12]
  crop_size: 192
  images: 32
  pool: 8
  averaging: 400
  clamp: true

# @package _global_
# The shipped model: one network for many scanners, trained on RPGD's own iterates. See docs/model-card.md.
defaults:
  - override /variety: general

data:
  phantom_kind: lab
  extra_phantoms: 120
  val_limit: 2
schedule:
  epochs: [10, 36]
  ensembles: [[fbp], [trajectory]]
  lr: [[2e-3, 2e-3], [2e-3, 1e-5]]
  crops: [8, 56]
  images: 36
  pool: 9

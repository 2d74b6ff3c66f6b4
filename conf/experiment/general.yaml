# @package _global_
# The shipped model: one network for many scanners, trained on RPGD's own iterates. See docs/model-card.md.
defaults:
  - override /variety: general

data:
  phantom_kind: lab
  extra_phantoms: 120
  val_limit: 2
schedule:
  epochs: [6, 64]
  ensembles: [[identity, fbp, fbp, dynamic], [trajectory]]
  lr: [[1e-3, 8e-4], [8e-4, 5e-6]]
  crops: [8, 48]
  images: 16
  averaging: 200

# @package _global_
# Fine-tune the small clinical model on the images in data.root. For the shipped model, use adapt.
defaults:
  - general
  - _self_

init: shipped
data:
  extra_phantoms: 0
  phantom_blur: 0.7  # these two serve runs without data.root, which would otherwise unlearn real scanners
  phantom_haze: 0.75
variety:
  spot_share: 0.6
schedule:
  epochs: [12]
  ensembles: [[trajectory]]
  lr: [[3e-4, 5e-6]]
  crops: 48
  run_lengths: [8, 24, 40, 64]
  leap: 12
  clamp: true

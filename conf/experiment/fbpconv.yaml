# @package _global_
# The clinical model's baseline, from the same start: the same network, mix and time, on FBPs alone.
defaults:
  - shipped
  - _self_

schedule:
  epochs: [140]
  ensembles: [[fbp]]
  lr: [[1.5e-3, 1e-5]]
  run_lengths: [1]
  crops: [12]
  crop_size: 192
  images: 32

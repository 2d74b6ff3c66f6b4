# @package _global_
# The shipped model's baseline, which carries on from fbpconv_start: the same network, mix and time, on FBPs alone.
defaults:
  - shipped
  - _self_

schedule:
  epochs: [260]
  ensembles: [[fbp]]
  lr: [[1e-3, 1e-5]]
  run_lengths: [1]
  crops: [12]
  crop_size: 192
  images: 32

# @package _global_
# Train the FBPconv baseline of the small clinical model: the same network, mix and time. Needs init=.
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

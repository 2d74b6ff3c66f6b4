# @package _global_
# The paper's three stages on small phantoms, for a first look. `python -m projnet.cli.demo` also scores them.
operator:
  size: 128
  views: 20
data:
  train_phantoms: 96
  val_phantoms: 4
  test_phantoms: 8
network:
  widths: [32, 48, 64]
schedule:
  epochs: [4, 2, 1]
  ensembles: [[fbp], [fbp, dynamic], [identity, fbp, dynamic]]
  optimizer: adamw
  lr: [[2e-3, 2e-5], [8e-4, 3e-4], [3e-4, 1e-6]]
  batch_size: 4
  crop_size: 64
  crops: 8

# @package _global_
# A first look: the paper's three stages on small phantoms. `make demo` also scores the result.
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
  crop_size: 64

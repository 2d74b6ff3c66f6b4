# @package _global_
# Train a blur model from the CT model's weights. See docs/blur.md.
defaults:
  - override /operator: blur
  - override /variety: blur
  - override /network: guided

init: ct
passes: {usual: 12, most: 12}
data:
  val_limit: 3
schedule:
  epochs: [8]
  ensembles: [[live]]
  lr: [[1.2e-3, 0]]
  warmup_steps: 40
  images: 64
  crops: 32
  batch_size: 4
  pool: 12
  loss: log

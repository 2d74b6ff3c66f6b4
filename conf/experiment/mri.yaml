# @package _global_
# Train an MRI model from the CT model's weights, or fine-tune the shipped one with init=shipped. See docs/mri.md.
defaults:
  - override /operator: mri
  - override /variety: mri
  - override /network: complex

init: ct
operator:
  size: 192
passes: {usual: 16, most: 16}
data:
  val_limit: 3
schedule:
  epochs: [6]
  ensembles: [[live]]
  lr: [[1.2e-3, 0]]
  warmup_steps: 40
  images: 150
  crops: 10
  batch_size: 3
  pool: 12
  loss: log

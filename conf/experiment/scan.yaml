# @package _global_
# Fine-tune a shipped model on measured scans, with no true image. input=FILE chooses this experiment by itself.
# The network and its iteration rule are those of `init`. See docs/check.md.
init: shipped
validation:
  rpgd: true
schedule:
  epochs: [8]
  ensembles: [[live]]
  lr: [[2e-4, 0]]
  warmup_steps: 10
  optimizer: adamw
  weight_decay: 0.0
  loss: log
  images: 30
  crops: 3
  batch_size: 3
  pool: 3
  head_start: 1.0

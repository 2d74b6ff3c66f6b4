# @package _global_
# The paper's network and schedule at 45 views and 40 dB. Needs init= of paper_x16's stage1.ckpt.
defaults:
  - paper_x16
  - _self_

init: required  # give stage1.ckpt of experiment=paper_x16
noise:
  snr_db: 40
  jitter_deg: 0.05
  jitter_probability: 0.2
schedule:
  epochs: [32, 41, 11]

# @package _global_
# The paper's training at 144 views and 40 dB.
defaults:
  - paper_x5
  - _self_

init: required  # give stage1.ckpt of experiment=paper_x5
noise:
  snr_db: 40
  jitter_deg: 0.05
  jitter_probability: 0.2
schedule:
  epochs: [35, 49, 5]

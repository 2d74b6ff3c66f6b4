# @package _global_
# The paper's experiment with the small network at 144 views and 40 dB. Needs init= of small_x5's stage1.ckpt.
defaults:
  - small_x16_40db
  - _self_

operator:
  views: 144

# @package _global_
# The paper's 40 dB experiment at 144 views with the small network. It starts from small_x5's stage1.ckpt.
defaults:
  - small_x16_40db
  - _self_

operator:
  views: 144

# @package _global_
# Train the shipped MRI model from the one before it. See docs/mri.md.
defaults:
  - mri
  - _self_

init: mri_v1
seed: 1
variety:
  instrument:
    reference_share: 0.25
schedule:
  epochs: [10]
  lr: [[5e-4, 0]]

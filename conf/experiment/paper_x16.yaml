# @package _global_
# The paper's network and schedule at 45 views (a 16-fold dose reduction), without noise.
defaults:
  - override /operator: parallel
  - override /network: paper
  - override /schedule: paper

operator:
  size: 512  # which gives the paper's 729 detectors
  views: 45
noise:
  jitter_probability: 0.0
schedule:
  epochs: [71, 41, 11]

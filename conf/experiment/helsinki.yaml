# @package _global_
# Fine-tune the shipped CT model for the Helsinki Tomography Challenge 2022. See docs/own-task.md.
defaults:
  - override /network: guided

init: shipped
operator:  # the challenge's scanner, binned four times. Validation takes its middle level
  size: 140
  detectors: 140
  views: 121
  arc: 60
  source_to_axis: 692
  source_to_detector: 692
  support: circle
data:
  values: [0, 255]
variety:
  fan_share: 1.0
  source_distances: [4.9, 5.0]
  circle_share: 1.0
  arc_share: 1.0
  arcs: [26, 88]
  views: [45, 120]
  detail: [2, 2]
  fine_share: 1.0
  turns: true
  gaussian_share: 1.0
  snr_db: [42, 60]
  blurred_share: 0.5
  hardening_share: 0.8  # what scan.hardening leaves
  hardening: [0.01, 0.1]
noise:
  jitter_deg: 0.1
passes: {arc_head_start: 0}  # a warm start from TV would only lead this network astray
schedule:
  epochs: [16]
  ensembles: [[live]]
  lr: [[1.2e-3, 0]]
  images: 150
  crops: 10
  batch_size: 3
  pool: 24
  loss: rmse
  clamp: true
  averaging: 300

# @package _global_
# Another name for clinical. It trains the small clinical model, not the shipped one.
defaults:
  - override /variety: shipped

init: ???
data:
  phantom_kind: lab
  extra_phantoms: 80
  phantom_blur: 0.7
  phantom_haze: 0.75
  val_limit: 2
variety:
  zoom: [0.7, 1.4]
schedule:
  epochs: [30, 34]
  ensembles: [[trajectory], [trajectory]]
  lr: [[4e-4, 3e-4], [3e-4, 5e-6]]
  # Short runs are cheap, and teach the network to sharpen. The long ones of stage 2 teach it when to stop.
  run_lengths: [[12, 20, 28, 36, 44], [20, 28, 36, 44, 52]]
  leap: 12
  crops: [80, 64]
  images: 8
  pool: 8
  averaging: 500
  loss: log
  clamp: true

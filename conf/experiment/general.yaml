# @package _global_
# Train the small clinical model, part 2 of 3: many scanners, on RPGD's iterates. Part 1 is the default run.
defaults:
  - override /variety: general

data:
  phantom_kind: lab
  extra_phantoms: 120
  val_limit: 2
schedule:
  epochs: [6, 39, 22]
  ensembles: [[identity, fbp, fbp, dynamic], [trajectory], [trajectory]]
  lr: [[1e-3, 8e-4], [8e-4, 3.16e-4], [3.16e-4, 5e-6]]
  crops: [8, 48, 40]
  # Short runs are cheap, and teach the network to sharpen. The long ones of stage 3 teach it when to stop.
  run_lengths: [[1], [4, 8, 12, 20, 36], [8, 24, 40, 64]]
  images: 16
  averaging: 200

# Many scanners and objects. none.yaml explains the keys.
defaults:
  - none
  - _self_

views: [28, 190]
fan_share: 0.25
gaussian_share: 0.45
blurred_share: 0.25
poisson_share: 0.1
zoom_share: 0.35
turns: true

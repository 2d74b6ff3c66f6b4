# The small clinical model's mix, not the shipped model's: more clean scans, and faint spots. none.yaml explains the keys.
defaults:
  - general
  - _self_

fan_share: 0.2
gaussian_share: 0.36
poisson_share: 0.07
zoom_share: 0.25
spot_share: 0.6

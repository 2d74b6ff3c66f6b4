# @package _global_
# Fine-tune the shipped CT model on the images in data.root, for scans of any ordinary kind.
defaults:
  - wide
  - _self_

init: shipped
data:
  values: auto
validation:
  rpgd: true
variety:
  mix:  # the phantoms keep it from forgetting objects unlike yours
    - {share: 0.85, detail: [1, 3], spot_share: 0.3}
    - {share: 0.15, phantom: materials, sizes: [80, 192]}
schedule:
  epochs: [4]
  ensembles: [[live]]
  lr: [[3e-4, 0]]
  images: 30
  crops: 30
  pool: 8
  head_start: 0.8

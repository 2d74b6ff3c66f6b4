# A flat detector. It needs source_to_axis and source_to_detector, or vectors, unless the scan has them.
defaults:
  - auto
  - _self_

beam: cone

# A circular orbit and a flat detector. It needs source_to_axis and source_to_detector, unless the scan has them.
defaults:
  - auto
  - _self_

beam: cone

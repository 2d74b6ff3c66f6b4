# A flat-detector fan. It needs source_to_axis and source_to_detector, unless a scan or checkpoint has them.
defaults:
  - auto
  - _self_

beam: fan

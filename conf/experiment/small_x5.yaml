# @package _global_
# The paper's experiment with the small network at 144 views, without noise.
operator:
  views: 144
schedule:
  images: 240

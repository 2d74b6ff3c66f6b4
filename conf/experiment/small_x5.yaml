# @package _global_
# The paper's noiseless experiment at 144 views with the small network.
operator:
  views: 144
schedule:
  images: 240

# @package _global_
# The paper's noiseless experiment at 45 views with the small network, which is the default training.
operator:
  views: 45

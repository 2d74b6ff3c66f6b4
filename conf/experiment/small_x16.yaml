# @package _global_
# The paper's experiment with the small network at 45 views, without noise. This is the default run.
operator:
  views: 45

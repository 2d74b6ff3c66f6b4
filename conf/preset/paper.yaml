# @package _global_
# Run Algorithm 1 of the paper, and nothing else. Any rpgd key that you give still wins.
rpgd:
  gamma: 0.5  # the paper's 1e-3
  C: 0.99
  step: plain
  max_iterations: 100
  tol: 1e-4
  alpha: 1.0
  relax: true
  warm_start: 0
  conditioning: false
  turns: false
  finish: false
  guard: false

# @package _global_
# Tune RPGD on the validation split, or on held-out measurements of input=FILE, with Optuna. Needs the extra: pip install hydra-optuna-sweeper.
defaults:
  - override /hydra/sweeper: optuna

method: rpgd
split: val
tune: true
hydra:
  mode: MULTIRUN
  sweeper:
    n_trials: 20
    n_jobs: 2  # trials handed to the launcher at once
    sampler:
      seed: 0
    params:
      rpgd.gamma: tag(log,interval(0.1,2.0))
      rpgd.C: interval(0.5,0.99)

# @package _global_
# Run a sweep's jobs side by side on this machine. They share its cores evenly.
defaults:
  - override /hydra/launcher: joblib

hydra:
  launcher:
    n_jobs: 2
    batch_size: 1

# @package _global_
# Rehearse a Slurm sweep on this machine, through submitit. All jobs start at once.
defaults:
  - override /hydra/launcher: submitit_local

hydra:
  launcher:
    timeout_min: 10080
    gpus_per_node: 0  # submitit hides every other GPU from the jobs

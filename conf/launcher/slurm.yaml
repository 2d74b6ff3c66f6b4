# @package _global_
# Submit a sweep as a Slurm job array. Set your site's values as hydra.launcher.KEY=VALUE.
# A training that is put back in the queue carries on by itself. With resume=auto, so does one that you submit again.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    partition: null
    account: null
    nodes: 1  # for training, the same as trainer.num_nodes
    tasks_per_node: 1  # training starts its own process for each GPU
    gpus_per_node: 1
    cpus_per_task: 8
    mem_gb: 32
    timeout_min: 240
    signal_delay_s: 120  # the warning before the time limit, at which a job saves and is requeued
    max_num_timeout: 20  # times that a job is requeued at its time limit
    array_parallelism: 16

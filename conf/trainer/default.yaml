# Where and how training runs. Any of these may change when a run resumes.
accelerator: auto  # cpu, cuda (or gpu), or auto: CUDA if there is any
devices: 1  # GPUs, or CPU processes, on each node; auto: every GPU
num_nodes: 1
precision: auto  # of the network's passes: float32, bfloat16, or auto: bfloat16 where the hardware has it
checkpoint_minutes: 3  # between saves of last.ckpt within an epoch; 0 saves after every step
progress_bar: auto  # true, false, or auto: a bar on a terminal, and elsewhere an occasional line

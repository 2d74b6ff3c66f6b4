# Where and how training runs. Any of these may change when a run resumes.
# Add other arguments of Lightning's Trainer as +trainer.KEY=VALUE.
accelerator: auto  # cpu, cuda (or gpu), or auto: CUDA if there is any
devices: 1  # GPUs, or CPU processes, on each node; auto: every GPU; or a list of GPUs, such as [0,2]
num_nodes: 1
precision: auto  # of the network: float32 (32), bfloat16 (bf16-mixed), 16-mixed, or auto: bfloat16 if native
checkpoint_minutes: 3  # between saves of last.ckpt within an epoch; 0 saves after every step
progress_bar: auto  # true, false, or auto: a bar on a terminal, and elsewhere an occasional line
workers: auto  # of each device, that read and augment images ahead of the steps; auto: up to 4 on a GPU under Linux, else 0
compile: false  # train through torch.compile, which takes a minute or so to start

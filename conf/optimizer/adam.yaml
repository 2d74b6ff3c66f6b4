_target_: torch.optim.Adam
lr: 8e-4  # the peak; schedule.lr gives the shape

# Weights & Biases, beside the files in the output folder.
name: wandb
project: projnet
entity: null    # team or user; null: your default
group: null     # null: the sweep's name under --multirun, else none
run_name: null  # null: the output folder's name
tags: []
mode: auto      # auto (online with an API key, else offline) | online | offline

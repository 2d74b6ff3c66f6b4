# The paper's optimisation. default.yaml explains the keys, and each paper experiment sets its own epochs.
defaults:
  - default
  - _self_

epochs: [71, 41, 11]
ensembles: [[fbp], [fbp, dynamic], [identity, fbp, dynamic]]
lr: [[1e-2, 1e-3], [1e-3, 1e-3], [1e-3, 1e-3]]
decay: log
warmup_steps: 0
optimizer: sgd
momentum: 0.99
weight_decay: 0.0
clip: 1e-2
loss: sum
batch_size: 2
crop_size: null
crops: 1
pool: 1
flips: true

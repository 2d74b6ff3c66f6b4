# @package _global_
# The paper's experiment with the small network at 45 views and 40 dB. Needs init= of small_x16's stage1.ckpt.
init: required
operator:
  views: 45
noise:
  snr_db: 40
  jitter_probability: 0.2
schedule:
  epochs: [3, 2, 1]
  images: 192
  lr: [[2e-3, 2e-5], [1.3e-3, 6e-4], [6e-4, 5e-6]]
  # Under rmse, a nearly exact identity sample pulls as hard as a noisy one, and the network unlearns faint noise.
  loss: [rmse, rmse, mse]

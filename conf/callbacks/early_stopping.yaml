# End the whole training, not just the stage, once the score has stopped rising.
stop:
  _target_: lightning.pytorch.callbacks.EarlyStopping
  monitor: val_snr  # or, with validation.rpgd=true, val_rpgd_snr
  mode: max
  patience: 3

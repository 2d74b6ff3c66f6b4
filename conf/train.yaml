# Train a projector for RPGD, in stages. See docs/training.md.
#
#   projnet-train data.root=DIR output_dir=OUT
#   projnet-train data.root=DIR output_dir=OUT resume=auto operator.views=144 trainer.devices=4 logger=wandb
#   projnet-train input=scan.h5 output_dir=OUT
#   projnet-train experiment=paper_x16 data.root=DIR output_dir=OUT
defaults:
  - _self_
  - operator: auto
  - scan: default
  - data: default
  - noise: default
  - variety: none
  - network: small
  - schedule: default
  - trainer: default
  - logger: csv
  - callbacks: null
  - optimizer: null
  - loss: null
  - experiment: null

input: null  # a measured scan, or a list of them, to fine-tune on with no true image. `scan` and `operator` say how to read it
output_dir: null  # gets checkpoints/, metrics.csv and config.yaml; null: a new folder under outputs/
seed: 0  # of the first weights, the order, the crops and the noise
resume: null  # a checkpoint to carry on from exactly, or auto: the latest in output_dir, if it has any
init: null  # a checkpoint whose weights, and nothing else, start a new run; or shipped, or clinical: projnet's own models
passes: {}  # a conditioned network's iteration rule, where it differs from projnet.models.recipe.IterationRule
refuse_sinograms: true  # false trains on data.root even if its images look like sinograms

# Validation always scores the network, applied once to the FBP.
validation:
  rpgd: false  # also score RPGD, which then picks best.ckpt and ranks a sweep
  gamma: null  # null: as projnet-reconstruct has it. Its other rpgd keys may be added here
  C: null
  max_iterations: null

# Your own parts, each a _target_ with its arguments. So may network, operator and logger be.
callbacks: {}  # Lightning callbacks, under names of your choice: +callbacks.NAME._target_=
optimizer: {}  # in place of schedule.optimizer; its lr, if you give one, becomes the peak of schedule.lr
loss: {}  # in place of schedule.loss: a function of an estimate and its target

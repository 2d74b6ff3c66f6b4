# Train a projector for RPGD, in stages. See docs/training.md.
#
#   projnet-train data.root=DIR output_dir=OUT
#   projnet-train data.root=DIR output_dir=OUT resume=auto operator.views=144 trainer.devices=4 logger=wandb
#   projnet-train experiment=paper_x16 data.root=DIR output_dir=OUT
defaults:
  - _self_
  - operator: auto
  - data: default
  - noise: default
  - variety: none
  - network: small
  - schedule: default
  - trainer: default
  - logger: csv
  - experiment: null

output_dir: null  # gets checkpoints/, metrics.csv and config.yaml; null: a new folder under outputs/
seed: 0  # of the first weights, the order, the crops and the noise
resume: null  # a checkpoint to carry on from exactly, or auto: the latest in output_dir, if it has any
init: null  # a checkpoint whose weights, and nothing else, start a new run; shipped: the model that comes with projnet

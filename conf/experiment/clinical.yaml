# @package _global_
# Train the small clinical model, part 3 of 3: on long RPGD runs, with faint spots. Needs init= of general.
defaults:
  - shipped

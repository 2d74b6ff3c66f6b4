# @package _global_
# Tune RPGD on the validation split, or on held-out measurements of input=FILE. rpgd.gamma=a,b or rpgd.C=a,b on the command line replaces that list.
method: rpgd
split: val
tune: true
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      rpgd.gamma: 0.5,1,1.5,2,3
      rpgd.C: 0.5,0.8,0.99

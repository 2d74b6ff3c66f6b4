# Compare FBP, TV, FBPconv and RPGD over view counts and noise levels: tune on val, score on test, write a report.
#
#   projnet-evaluate data.root=DIR output_dir=OUT                # FBP and TV
#   projnet-evaluate data.root=DIR output_dir=OUT models=RUNS    # all four, reusing what OUT already holds
#   projnet-evaluate data.root=DIR checkpoint=FILE views=60 'snr_db=[null,40]'
#   projnet-evaluate data.root=DIR preset=wide                   # many objects, doses and arcs
defaults:
  - operator: auto
  - data: default
  - noise: default
  - logger: csv
  - _self_
  - preset: null

output_dir: null  # an earlier run's folder continues or extends it; null: a new folder under outputs/

# The conditions: each number of views at each noise level.
views: [45, 144]
snr_db: [null, 70, 45, 40, 35]  # Gaussian noise; null: none
photons: []                     # Poisson noise, as further levels
conditions: null                # in place of those three, a list such as [{views: 120, arc: 120, photons: 1e5}]
# For MRI and blur there are no views, and an entry holds any keys of `operator`: [{acceleration: 4}, {acceleration: 8}]
fineness: 1                     # simulate on a grid this many times finer than the image's
groups: []                      # names of folders within the splits, whose images are tuned for and scored apart
group_slices: null              # test slices of each group, taken from its subfolders in turn; null: all

# From fbp, rl (Richardson-Lucy), tv, tv_oracle (lambda chosen against each test slice's ground truth), fbpconv and rpgd.
methods: null             # null: fbp, tv, and those that have a network
models: null              # a folder of training runs: x16 (45 views), x5 (144), and x16_40db, x5_40db (under 55 dB, or Poisson)
checkpoint: null          # one network for RPGD in every condition, such as shipped; wins over models. A list compares them
fbpconv_checkpoint: null  # likewise for FBPconv
own: {}                   # your own methods, each a function of y and H: +own.NAME._target_=my.method
network: {}               # for checkpoints of your own network, its class again: +network._target_=my.Net

# `tuned` is searched for on val in each condition; a number is used as it is. The other keys are projnet-reconstruct's.
rpgd:
  gamma: tuned  # or auto
  C: tuned      # or auto
  step: filtered
  max_iterations: 20  # or auto. Enough for the filtered step; the plain one needs about 100
  tol: 1e-3
  warm_start: auto
  conditioning: auto
  turns: auto
  finish: auto
  guard: true
  sharpness: 0
tv:
  lam: tuned  # or auto
  iterations: null
  solver: pdhg
fbp:
  window: ram-lak

# Slices are evenly spaced in their split; null: all.
tune:
  slices: 3          # of val, the same for every method
  trials: 5          # for each method and condition; more only while the best trial lies at an edge
  oracle_trials: 20  # for each test slice, for tv_oracle
convergence:         # RPGD beside unrelaxed PGD, in the first condition
  slices: 3          # of test; 0: no figure
  iterations: 40
ablation:            # RPGD with each stage's network, in the first condition; needs models
  slices: 5          # of test; 0: no ablation

picture:
  slice: null             # which test slice, from 0; null: the middle one
  window_hu: [-300, 300]  # black and white
  zoom: [0.5, 0.5, 0.25]  # the zoom's centre down and across, and its width, as fractions of the image

data:  # null: as the networks were trained, so that their training images stay out of val and test
  group_by: null
  val_fraction: null
  test_fraction: null
  seed: null

seed: 0          # of the jitter and the noise
device: auto     # auto | cpu | cuda | cuda:1
precision: auto  # of the networks: float32, bfloat16, or auto: bfloat16 where the hardware has it
batch_size: 1    # slices reconstructed together; raise it on a GPU

# Reconstruct a measurement or, with no `input`, simulate measurements of known images and score the results.
#
#   projnet-reconstruct input=scan.h5 output=volume.tif checkpoint=OUT/checkpoints/last.ckpt
#   projnet-reconstruct input=kspace.h5 operator=mri output=image.npy
#   projnet-reconstruct input=blurred.tif operator=blur operator.psf=psf.tif output=sharp.tif
#   projnet-reconstruct checkpoint=OUT/checkpoints/last.ckpt data.root=DIR output_dir=scores
#   projnet-reconstruct checkpoint=OUT/checkpoints/last.ckpt data.root=DIR sweep=gamma_c
#   projnet-reconstruct input=scan.h5 sweep=gamma_c output_dir=tuning
defaults:
  - operator: auto
  - scan: default
  - data: default
  - noise: default
  - logger: csv
  - _self_
  - preset: null
  - sweep: null

input: null       # the measurement: a file, or a folder of projections
sinogram: null    # another name for input
output: null      # the image or volume to write, in the format that its suffix names, or slices/{index}.tif.
                  # With {name} in it, each file that input matches gets its own: 'input=scans/*.h5' 'output=out/{name}.tif'
dtype: float32    # of the output: float32, uint16 or uint8
window: null      # [low,high]: the values that those integers span; null: all values, or in 8 bits all but 0.01 % at each end
region: null      # [top,left,rows,columns]: write only this part of each image
overwrite: false  # replace a file that projnet did not write, unless it is an input
jobs: 1           # share a CT volume among so many jobs of launcher=joblib (the default) or slurm
output_dir: null  # for scores and sweeps; null: a new folder under outputs/

# rpgd | auto (RPGD, TV or a blend, as held-out measurements favour) | fbpconv (the network, once, on the FBP) | tv |
# rl (Richardson-Lucy) | fbp (the direct inverse)
method: rpgd
check: auto       # test the method on held-out measurements: true, false, or auto: as far as it does not triple the time
checkpoint: null  # the network, and the geometry where neither you nor the scan give it; null: the shipped model
network: {}       # for a checkpoint of your own network, its class again: +network._target_=my.Net
device: auto      # auto | cpu | cuda | cuda:1
precision: auto   # of the network: float32, bfloat16, or auto: bfloat16 where the hardware has it
tune: false       # with input: only score the settings on a few slices' held-out measurements, unless output= is given too
error_map: false  # also write the expected size of each pixel's error, as image.error.npy. It takes four more reconstructions
batch_size: 4     # slices reconstructed together. On a CPU, large ones go one to a core
rl_iterations: auto  # for method=rl; auto: until the misfit is down to the noise, 200 at most

rpgd:
  sharpness: 0         # from -2 (smoother) to 2 (sharper, and noisier)
  guard: true          # a last data-consistency step, which puts back what the network erased of the measurements
  # Below, auto means what suits the model. docs/algorithm.md has the formulas, and a result's record the values.
  gamma: auto          # size of the gradient step, in any geometry or unit
  C: auto              # each move is at most C times the one before; or a list, one per iteration, whose last repeats
  step: filtered       # filtered (ramp-weighted) | plain (the paper's, with which the network sees the image alone)
  max_iterations: auto
  tol: 1e-3            # a slice stops once its move is this small, relative to the image
  alpha: 1.0           # the first relaxation: how far an iterate moves towards the network's output
  relax: true          # false holds alpha fixed: PGD at alpha=1, averaged PGD below
  warm_start: auto     # iterations of TV to start from; 0 starts from the direct inverse
  conditioning: auto   # the network also sees the step, the noise and how much the scan covers
  turns: auto          # or self_ensemble: each iteration shows the network another of 8 orientations
  finish: auto         # end a clean slice with one more gradient step

tv:
  lam: auto         # weight of the total variation; auto: the one that best predicts held-out views
  iterations: null  # null: the solver's own default
  solver: pdhg      # pdhg | admm (the paper's)

fbp:
  window: ram-lak  # for method=fbp: ram-lak | shepp-logan | cosine | hamming | hann

# Scoring only.
split: test  # train | val | test. Tune on val
seed: 0      # of the jitter and the noise
data:        # null: as the checkpoint was trained, so that its training images stay out of val and test
  group_by: null
  val_fraction: null
  test_fraction: null
  seed: null

# The first three lists have one entry for each stage. There are as many stages as `epochs` has entries; 0 skips one.
epochs: [5, 2, 1]
# An epoch perturbs every image once for each name: identity, fbp, dynamic or trajectory. A name may repeat.
# live, or on_policy, stands alone: each of `scanners` keeps `pool` reconstructions going, and a step takes one's next iteration.
ensembles: [[fbp], [fbp, dynamic], [identity, fbp, dynamic]]
# The learning rate at a stage's first and last step. Stage 1 anneals fully, so that it is a converged FBPconv.
lr: [[4e-3, 2e-5], [1.3e-3, 6e-4], [6e-4, 5e-6]]
decay: linear  # the way from first to last: linear, cosine or log
warmup_steps: 100  # the rate ramps up over each stage's first steps, and over a tenth of them at most

optimizer: muon  # adamw, which wants about a fifth of the rates above, or sgd
momentum: 0.9  # for adamw, its beta1
weight_decay: 0.02
clip: 1.0  # the gradient's largest norm; for sgd, the most that a weight moves in a step; null: no limit
# Of a sample. rmse: root mean square; mse: mean square; sum: sum of squares on the network's value scale;
# log: the mean square's logarithm, to which a decibel is worth as much in a good scan as in a poor one.
loss: rmse  # or a list, with one for each stage
clamp: false  # a negative output in empty air is no error, as the projector sets it to zero

images: null  # drawn anew for each epoch; null: all. Short epochs refresh the frozen network more often
averaging: 0  # freeze the running mean of the weights over about this many steps; 0 freezes the weights themselves
run_lengths: [4, 8, 12, 20, 36]  # a trajectory's RPGD run takes one of these numbers of iterations; or a list for each stage
leap: 0  # extrapolation: after 12 iterations, and then every 8, a trajectory jumps this many ahead along its drift; 15 at most
batch_size: 4  # over all devices together
crop_size: 128  # pixels; null, or more than the image has, trains on whole images
crops: 8  # samples taken from each perturbed image; or a list, with one number for each stage
pool: 4  # perturbed images that each slot of the batch holds and crops in turn
flips: true  # mirror each image at random, both ways, before measuring it
head_start: 0.0  # the probability that an on-policy run follows the iteration rule, with its warm start from TV and its length
scanners: 4  # in an on-policy step of CT. Samples that share one run as a batch. There is at least one for each device
long_runs: 0.0  # the probability that an on-policy run lasts 30 to 100 iterations, so that the iteration learns to settle

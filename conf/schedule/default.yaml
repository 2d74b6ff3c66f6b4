# The first three lists have one entry for each stage. There are as many stages as `epochs` has entries; 0 skips one.
epochs: [6, 2, 1]
# An epoch perturbs every image once for each name: identity, fbp or dynamic. A name may repeat.
ensembles: [[fbp], [fbp, dynamic], [identity, fbp, dynamic]]
# The learning rate at a stage's first and last step. Stage 1 anneals fully, so that it is a converged FBPconv.
lr: [[1e-3, 1e-5], [4e-4, 1.7e-4], [1.7e-4, 1e-6]]
decay: linear  # the way from first to last: linear, cosine or log
warmup_steps: 100  # the rate ramps up over each stage's first steps, and over a tenth of them at most

optimizer: adamw  # or sgd
momentum: 0.9  # beta1 of adamw
weight_decay: 0.0
clip: 1.0  # adamw: the gradient's largest norm; sgd: the most that a weight moves in a step; null: no limit
loss: rmse  # of a sample. rmse: root mean square; mse: mean square; sum: sum of squares on the network's value scale

batch_size: 4  # over all devices together
crop_size: 128  # pixels; null, or more than the image has, trains on whole images
crops: 8  # samples taken from each perturbed image
pool: 4  # perturbed images that each slot of the batch holds and crops in turn
flips: true  # mirror each image at random, both ways, before measuring it

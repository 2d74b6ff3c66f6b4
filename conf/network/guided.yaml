# The small U-net with one more level, conditioned on the gradient step, the noise and how much the scan covers.
# It learns to use them only from on-policy training.
name: guided
widths: [32, 48, 64, 96, 128]  # channels at each level; each level halves the resolution
patch: 2  # the side of the pixel squares that enter the first level as channels
blocks: 1  # residual blocks at each level, on the way down and again on the way up

# The paper's residual U-net: convolution, normalisation and ReLU, with four poolings.
name: paper
widths: [64, 128, 256, 512, 1024]  # channels at each level; each level halves the resolution
value_scale: 116.67  # the network sees attenuation times this, so dense bone (3 x water) is the paper's 350

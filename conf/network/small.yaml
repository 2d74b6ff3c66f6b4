# A residual U-net without bias or normalisation, so that the image's unit does not matter.
name: small
widths: [16, 32, 64, 96, 128]  # channels at each level; each level halves the resolution
patch: 1  # the side of the pixel squares that enter the first level as channels

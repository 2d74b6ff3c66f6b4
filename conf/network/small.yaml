# A residual U-net without bias or normalisation, so that the image's unit does not matter.
name: small
widths: [32, 48, 64, 96]  # channels at each level; each level halves the resolution
patch: 2  # the side of the pixel squares that enter the first level as channels
blocks: 1  # residual blocks at each level, on the way down and again on the way up

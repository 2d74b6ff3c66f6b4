# The conditioned network for complex images, whose real and imaginary parts it corrects together.
defaults:
  - guided
  - _self_

name: complex

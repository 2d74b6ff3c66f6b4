"""What an uncorrected scanner adds to an object's image, however many views it takes."""

import numpy as np
import torch
from scipy.ndimage import gaussian_filter

from projnet.problems.ct.tomography import ParallelBeam

_VIEWS, _SMOOTHING = 180, 2.0  # enough views for an error that is smoothed over this many pixels
_HARDENING = 0.25  # the most that the darkest ray loses
_OFFSET = 0.02  # the largest flat-field error, relative to the darkest ray


def hazy(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A (size, size) image with the cupping and the bands of beam hardening, and a wrong flat field's offset.

    The only faint things around a patient are cloth and foam, so a network that has not seen this haze turns it
    into streaks.
    """
    size = len(image)
    H = ParallelBeam(size, _VIEWS, size, support="circle")
    y = H(torch.from_numpy(image))
    darkest = float(y.max()) or 1.0
    error = rng.uniform(0, _OFFSET) * darkest - rng.uniform(0, _HARDENING) * y**2 / darkest
    return np.maximum(image + gaussian_filter(H.fbp(error).numpy(), _SMOOTHING), 0)

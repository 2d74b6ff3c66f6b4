"""Noise at the frequencies that a PSF stops.

Differences between neighbours show only the finest noise. A camera's is stronger at middle frequencies, where the PSF's
own errors act as noise too.
"""

import math

import torch
from torch import Tensor

_RINGS = ((0.22, 0.3), (0.3, 0.4))  # cycles per pixel. Below, a picture's power drowns the estimate
_SMALLEST, _LARGEST = 64, 512  # sides: with less there are too few frequencies, and more adds only time
_STOPPED = 8  # a ring's stopband is one part in so many
_FALL = 2.5  # the power of the frequency at which a picture's power falls
_LEAK = 1.5  # times the signal that should pass the stopband is allowed for, as pictures differ by direction
_OPEN = 0.5  # with a larger leak the PSF stops too little, and fine texture would pass for noise
_CHANCE = 1.1  # the excess that white noise reaches
_MOST = 16.0  # noise that is smoothed by a Gaussian of one pixel has an excess of about 10


def excess(plane: Tensor, psf: Tensor, white: float) -> float:
    """How many times stronger the noise is in the stopband than white noise of this standard deviation. At least 1."""
    top, left = (max(side - _LARGEST, 0) // 2 for side in plane.shape)
    plane = plane[top : top + _LARGEST, left : left + _LARGEST].double().cpu()
    if not white or any(side < max(_SMALLEST, 2 * reach) for side, reach in zip(plane.shape, psf.shape, strict=True)):
        return 1.0
    window = torch.outer(*(torch.hann_window(side, dtype=plane.dtype).sqrt() for side in plane.shape))
    found = torch.fft.rfft2((plane - plane.mean()) * window).abs().square() / window.square().sum()
    of_window, of_psf = (
        torch.fft.irfft2(torch.fft.rfft2(each, plane.shape).abs().square(), plane.shape)
        for each in (window, psf.double())
    )
    radius = torch.hypot(torch.fft.fftfreq(plane.shape[0])[:, None], torch.fft.rfftfreq(plane.shape[1]))
    passed = torch.fft.rfft2(of_psf * of_window / of_window[0, 0]).real.abs() / radius**_FALL  # as the window smears it
    powers = []
    for low, high in _RINGS:
        ring = (radius >= low) & (radius < high)
        gains, order = passed[ring].sort()
        values, stop, rest = found[ring][order], slice(len(order) // _STOPPED), slice(len(order) // 2, None)
        leak = _LEAK * float(gains[stop].mean() / gains[rest].mean().clamp_min(1e-300))
        powers.append(max(float(values[stop].mean() - leak * values[rest].mean()), 0.0) if leak < _OPEN else 0.0)
    return min(max(math.sqrt(sum(powers) / len(powers)) / white / _CHANCE, 1.0), _MOST)

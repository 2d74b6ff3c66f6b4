"""Coil images without calibration lines, by nonlinear inversion (Uecker et al., Magn Reson Med 60:674, 2008).

An image and smooth sensitivities are fitted together, by Gauss-Newton steps whose damping halves each time.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from projnet.solvers.cg import conjugate_gradients

_NEWTON_STEPS, _CG_STEPS = 11, 12
_WIDTH = 17.0  # cycles per field of view, in the Sobolev weight of the sensitivities
_SCALE = 100.0  # the norm that the data are given. These are the authors' values


def coil_images(gridded: Tensor, normal: Callable[[Tensor], Tensor]) -> Tensor:
    """For `gridded = A^H y`, (coils, size, size), and `normal = A^H A`, whose eigenvalues lie between 0 and 1."""
    unit, size = gridded.norm().clamp_min(1e-30) / _SCALE, gridded.shape[-1]
    cycles = torch.fft.fftfreq(size, 1 / size, device=gridded.device)
    weights = (1 + (cycles**2 + cycles[:, None] ** 2) / _WIDTH**2) ** -16

    def maps_of(unknowns: Tensor) -> Tensor:
        return torch.fft.ifft2(unknowns[1:] * weights, norm="ortho")

    # The image, and then each sensitivity's weighted spectrum.
    now = start = torch.cat([torch.ones_like(gridded[:1]), torch.zeros_like(gridded)])
    for number in range(_NEWTON_STEPS):
        image, maps, damping = now[0], maps_of(now), 0.5**number

        def back(residual: Tensor, image: Tensor = image, maps: Tensor = maps) -> Tensor:
            of_maps = torch.fft.fft2(image.conj() * residual, norm="ortho") * weights
            return torch.cat([(maps.conj() * residual).sum(0, keepdim=True), of_maps])

        def damped(step: Tensor, image: Tensor = image, maps: Tensor = maps, damping: float = damping) -> Tensor:
            return back(normal(step[0, 0] * maps + image * maps_of(step[0]))) + damping * step

        target = back(gridded / unit - normal(image * maps)) + damping * (start - now)
        now = now + conjugate_gradients(damped, target[None], None, _CG_STEPS)[0]
    return now[0] * maps_of(now) * unit

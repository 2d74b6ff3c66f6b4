"""The blur of a Z stack, in which each plane holds light from the others."""

import copy
from collections.abc import Sequence
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from projnet.errors import InputError
from projnet.operators.interface import Adapted, Operator
from projnet.operators.noise_model import NoiseModel
from projnet.problems.blur.convolving import BLACK, Blur
from projnet.problems.blur.flat_noise import picture_noise
from projnet.problems.blur.psfs import checked_psf
from projnet.solvers.cg import conjugate_gradients
from projnet.tensors import per_item

_AXES = (-3, -2, -1)
_ERROR = 1.0  # the damping is the noise's variance over the square of this many times the stack's contrast
_DAMPINGS = (1e-4, 0.1)
_CG_STEPS = 4
_FAINT = 0.05  # of the PSF's light may wrap round the margin


class StackBlur(Operator):
    """From volumes (..., *image_shape) to stacks (..., planes, rows, columns), by convolution with a 3D PSF.

    The object goes on beyond the stack, so a volume has a margin all round, which `picture` takes off.

    Args:
        shape: of the stack.
        psf: (planes, rows, columns), in the stack's voxels, with its middle at `psf.shape // 2`. Its sum is made 1.
    """

    problem_name = "blur"
    pixelated = False
    damping = 0.01
    stride, edges, settings = 1, "open", None
    _levelled = False

    def __init__(self, shape: Sequence[int], psf: Tensor | ArrayLike) -> None:
        from scipy.fft import next_fast_len  # slow to import

        if len(shape) != 3:
            raise InputError(f"StackBlur takes the shape of one stack, (planes, rows, columns), not {shape!r}.")
        self.psf, self.measurement_shape = checked_psf(psf, [2 * side + 1 for side in shape]), tuple(shape)
        sides = zip(shape, _reaches(self.psf), self.psf.shape, strict=True)
        self.image_shape = tuple(next_fast_len(max(side + 2 * reach, own), True) for side, reach, own in sides)
        firsts = [(whole - side) // 2 for whole, side in zip(self.image_shape, shape, strict=True)]
        self._inside: Any = (..., *(slice(first, first + side) for first, side in zip(firsts, shape, strict=True)))
        kernel = torch.zeros(self.image_shape)
        kernel[tuple(map(slice, self.psf.shape))] = self.psf
        self._spectrum = torch.fft.rfftn(kernel.roll([-(side // 2) for side in self.psf.shape], _AXES))
        self._gram, self._norm = self._spectrum.abs().square(), 1.0
        self._seen = self.adjoint(torch.ones(self.measurement_shape)).clamp_min(1e-3)
        focus = self.psf[len(self.psf) // 2].clamp_min(0)
        self.section = Blur(
            [max(pair) for pair in zip(shape[1:], focus.shape, strict=True)], focus / focus.sum(), 1, "open"
        )

    def __call__(self, x: Tensor) -> Tensor:
        return self.picture(self._filtered(x, self._spectrum))

    def adjoint(self, y: Tensor) -> Tensor:
        return self._filtered(self._embedded(y), self._spectrum.conj())

    def picture(self, x: Tensor) -> Tensor:
        return x[self._inside]

    def fbp(self, y: Tensor) -> Tensor:
        """Wiener's filter, whose noise-to-signal ratio is `damping`."""
        return self.descent(y, "filtered")

    def descent(self, residual: Tensor, step: str = "plain", trust: Tensor | None = None) -> Tensor:
        """As `Blur`'s: a smooth volume that continues the residual, and the damped solution of what that leaves."""
        if step != "filtered":
            return super().descent(residual, step)
        smooth = self.adjoint(residual) / self._seen.to(residual.device)
        left = (residual - self(smooth)).reshape(-1, *self.measurement_shape)
        dampings = (
            self.damping if trust is None else self.damping / trust.expand_as(residual).reshape(left.shape).square()
        )
        inverse, unit = 1 / (self._gram + self.damping), per_item(left.abs().flatten(1).amax(1).clamp_min(1e-30), left)

        def filtered(values: Tensor, spectrum: Tensor) -> Tensor:
            return self.picture(self._filtered(self._embedded(values), spectrum))

        solved = conjugate_gradients(
            lambda u: filtered(u, self._gram) + dampings * u,
            left / unit,
            None,
            _CG_STEPS,
            lambda r: filtered(r, inverse),
        )
        return smooth + self.adjoint((solved * unit).reshape(residual.shape))

    def noise_model(self, y: Tensor) -> NoiseModel:
        return NoiseModel(y, 3, picture_noise(y.flatten(-3, -2)).reshape(y.shape))

    def suited_to(self, y: Tensor) -> "StackBlur":
        """A copy with the damping for one stack's noise."""
        H, contrast = copy.copy(self), float(y.double().std())
        ratio = float(self.noise_model(y).std.mean()) / (_ERROR * contrast) if contrast else 1.0
        H.damping = min(max(ratio**2, _DAMPINGS[0]), _DAMPINGS[1])
        H.section = copy.copy(self.section)
        H.section.damping = max(H.damping, 0.01)
        return H

    def adapted(self, y: Tensor, for_network: bool) -> Adapted | None:
        """The damping follows the noise, and a network sees no offset."""
        if self._levelled or not for_network:
            return None
        H, black = self.suited_to(y), float(y.flatten()[:: y.numel() // 2**16 + 1].quantile(BLACK))
        H._levelled, H.floor = True, -black
        return Adapted(H, y - black, lambda x: x + black, lambda x: x - black)

    def _embedded(self, y: Tensor) -> Tensor:
        x = y.new_zeros(*y.shape[:-3], *self.image_shape)
        x[self._inside] = y
        return x

    def _filtered(self, x: Tensor, spectrum: Tensor) -> Tensor:
        return torch.fft.irfftn(torch.fft.rfftn(x, dim=_AXES) * spectrum.to(x.device), self.image_shape, _AXES)


def _reaches(psf: Tensor) -> list[int]:
    """Along each axis, the distance from the middle that holds nearly all of the light."""
    found = []
    for axis, side in enumerate(psf.shape):
        light = torch.bincount((torch.arange(side) - side // 2).abs(), psf.abs().movedim(axis, 0).flatten(1).sum(1))
        found.append(int((light.cumsum(0) < (1 - _FAINT) * light.sum()).sum()) + 1)
    return found

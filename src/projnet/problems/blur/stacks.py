"""The blur of a Z stack, in which each plane holds light from the others."""

import copy
from collections.abc import Sequence
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from projnet.errors import InputError
from projnet.operators.interface import Adapted
from projnet.operators.noise_model import NoiseModel
from projnet.problems.blur.convolving import Blur
from projnet.problems.blur.damped import MOST_DAMPING, DampedBlur, Damping
from projnet.problems.blur.flat_noise import picture_noise
from projnet.problems.blur.psfs import checked_psf

_AXES = (-3, -2, -1)
# In units of the PSF's energy, as a wide field's stack has far less contrast than its object. Tuned by z_stacks.py.
_DAMPING = Damping(0.09, 2.4, 15)
_FAINT = 0.05  # of the PSF's light may wrap round the margin


class StackBlur(DampedBlur):
    """From volumes (..., *image_shape) to stacks (..., planes, rows, columns), by convolution with a 3D PSF.

    The object goes on beyond the stack, so a volume has a margin all round, which `picture` takes off.

    Args:
        shape: of the stack.
        psf: (planes, rows, columns), in the stack's voxels, with its middle at `psf.shape // 2`. Its sum is made 1.
    """

    edges = "open"
    _cg_steps = 4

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

    @classmethod
    def within(cls, size: int, psf: ArrayLike) -> "StackBlur":
        """The blur whose volumes, with their margin, are cubes of at least this size."""
        return cls([size - 2 * reach for reach in _reaches(torch.as_tensor(psf))], psf)

    def __call__(self, x: Tensor) -> Tensor:
        return self.picture(self._filtered(x, self._spectrum))

    def adjoint(self, y: Tensor) -> Tensor:
        return self._filtered(self._embedded(y), self._spectrum.conj())

    def picture(self, x: Tensor) -> Tensor:
        return x[self._inside]

    def noise_model(self, y: Tensor) -> NoiseModel:
        return NoiseModel(y, 3, picture_noise(y.flatten(-3, -2)).reshape(y.shape), self.valid)

    def suited_to(self, y: Tensor) -> "StackBlur":
        """A copy with the damping for one stack's noise."""
        energy = float(self.psf.square().sum())
        least, most = (min(bound * energy, MOST_DAMPING) for bound in _DAMPING[1:])
        H = self._damped(y, Damping(_DAMPING.error / energy**0.5, least, most))
        H.section = copy.copy(self.section)
        H.section.damping = max(H.damping, 0.01)
        return H

    def adapted(self, y: Tensor, for_network: bool) -> Adapted | None:
        """The damping follows the noise, and a network sees no offset."""
        if self._levelled or not for_network:
            return None
        H = self.suited_to(y)
        black = H._level(y, for_network)
        return Adapted(H, y - black, lambda x: x + black, lambda x: x - black)

    def _smooth(self, y: Tensor) -> Tensor:
        return self.adjoint(y) / self._seen.to(y.device)

    def _gram_of(self, u: Tensor) -> Tensor:
        return self._filtered_measurement(u, self._gram)

    def _filtered_measurement(self, values: Tensor, spectrum: Tensor) -> Tensor:
        return self.picture(self._filtered(self._embedded(values), spectrum))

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

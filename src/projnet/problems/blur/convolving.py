"""The operator of a blur, with or without a stride."""

import math
from collections.abc import Sequence
from typing import Literal

import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.nn import functional

from projnet.errors import InputError
from projnet.limits import MAX_SIZE, check_range
from projnet.operators.interface import Adapted
from projnet.operators.noise_model import NoiseModel
from projnet.problems.blur.damped import MOST_DAMPING, DampedBlur, Damping
from projnet.problems.blur.flat_noise import picture_noise
from projnet.problems.blur.psfs import checked_psf
from projnet.problems.blur.stopband import excess
from projnet.settings import check
from projnet.tensors import norm

Edges = Literal["mirror", "open"]
MAX_STRIDE = 16
_SMOOTHING = 1.5  # measured pixels over which the coarse part of a step falls to 1 / e


_WIENER = Damping(0.4, 0.03, MOST_DAMPING)  # the least dampings count the PSF's energy
# A step may leave more noise than Wiener's filter does, as the network takes it out. But it must go gently where the
# PSF passes little: a measured PSF's errors come back there as ripples, which the network would take for stripes.
_STEP = Damping(0.6, 0.4, MOST_DAMPING)


class Blur(DampedBlur):
    """A blur, from images (..., *image_shape) to pictures (..., ceil(rows / stride), ceil(columns / stride)):

        y = convolve(x, psf)[::stride, ::stride]

    Args:
        shape: (rows, columns) of the sharp image, without any margin.
        psf: (height, width), in the sharp image's pixels, with its middle at `psf.shape // 2`. Its sum is made 1.
        stride: sharp pixels along each measured one, from 1 to 16.
        edges: what lies beyond the picture. "mirror": its mirror image. "open": more unknown pixels, as in a real
            photograph. Images then have a `margin` around `shape`, which `picture` takes off.
    """

    def __init__(self, shape: Sequence[int], psf: Tensor | ArrayLike, stride: int = 1, edges: str = "mirror") -> None:
        from scipy.fft import next_fast_len  # slow to import

        if not isinstance(shape, Sequence) or len(shape) != 2:
            raise InputError(f"Blur takes the shape of one plane, (rows, columns), not {shape!r}.")
        for side in shape:
            check_range("Each side of the image", side, 1, MAX_SIZE, integer=True)
        check_range("operator.stride", stride, 1, MAX_STRIDE, integer=True)
        shape = (int(shape[0]), int(shape[1]))
        self.shape, self.stride, self.edges = shape, int(stride), check("edges", edges, Edges)
        self.psf = checked_psf(psf, shape)
        self._reach = top, bottom, left, right = reach_of(self.psf)
        self._extended = (top + shape[0] + bottom, left + shape[1] + right)
        self.image_shape, self.margin = (self._extended, self._reach) if edges == "open" else (shape, (0, 0, 0, 0))
        self.measurement_shape = tuple(math.ceil(side / stride) for side in shape)

        # The transforms are circular, on a grid with room enough that nothing wraps round.
        self._coarse_grid = tuple(next_fast_len(math.ceil(side / stride) + 8, True) for side in self._extended)
        self._grid = tuple(stride * side for side in self._coarse_grid)
        row, column = (side // 2 for side in self.psf.shape)
        kernel = self.psf[row - bottom : row + top + 1, column - right : column + left + 1]
        kernel = functional.pad(kernel, (0, self._grid[1] - kernel.shape[1], 0, self._grid[0] - kernel.shape[0]))
        self._spectrum = torch.fft.rfft2(kernel.roll((-top - bottom, -left - right), (0, 1)))
        autocorrelation = torch.fft.irfft2(self._spectrum.abs().square(), self._grid)[::stride, ::stride]
        self._gram = torch.fft.rfft2(autocorrelation).real.clamp_min(0)  # the spectrum of H H^T, with open edges
        down, across = (torch.fft.fftfreq(side) * side / (stride * _SMOOTHING) for side in self._grid)
        self._smoothing = torch.fft.rfft2(torch.exp(-torch.hypot(down[:, None], across))).real * self._spectrum.conj()
        seen = self._back_project(torch.ones(self.measurement_shape), self._smoothing)
        self._seen = seen.clamp_min(1e-4 * float(seen.max()))
        self._norm = math.sqrt(self._gram.max()) if edges == "open" else None  # a close bound

    def __call__(self, x: Tensor) -> Tensor:
        for axis in (-2, -1) if self.edges == "mirror" else ():
            x = x.index_select(axis, self._mirrored(axis, x.device))
        blurred = _filtered(x, self._spectrum, self._grid)
        return blurred[..., : self.shape[0] : self.stride, : self.shape[1] : self.stride]

    def adjoint(self, y: Tensor) -> Tensor:
        x = self._back_project(y, self._spectrum.conj())
        for axis in (-2, -1) if self.edges == "mirror" else ():
            folded = torch.zeros_like(x.narrow(axis, 0, self.shape[axis]))
            x = folded.index_add(axis, self._mirrored(axis, x.device), x)
        return x

    def noise_model(self, y: Tensor) -> NoiseModel:
        std = picture_noise(y)
        if self.stride > 1:  # which folds signal into the stopband
            return NoiseModel(y, 2, std, self.valid)
        planes, whites = (each.reshape(-1, *y.shape[-2:]) for each in (y, std))
        levels = (norm(whites.double()) / math.sqrt(whites[0].numel())).tolist()
        factors = [excess(plane, self.psf, level) for plane, level in zip(planes, levels, strict=True)]
        colour = std.new_tensor(factors).reshape(y.shape[:-2])
        return NoiseModel(y, 2, std * colour[..., None, None], self.valid, colour)

    def adapted(self, y: Tensor, for_network: bool) -> Adapted | None:
        """The damping follows the noise, and edges that the picture contradicts open. A network sees no offset."""
        if self._levelled or not (for_network or self.edges == "mirror"):
            return None
        H = self.suited_to(y, _STEP if for_network else _WIENER)
        black = H._level(y, for_network)
        if H.edges == self.edges:
            return Adapted(H, y - black, lambda x: x + black, lambda x: x - black)
        top, bottom, left, right = H.margin

        def extended(x: Tensor) -> Tensor:
            planes = functional.pad(x.reshape(-1, *self.shape), (left, right, top, bottom), mode="replicate")
            return planes.reshape(*x.shape[:-2], *H.image_shape) - black

        return Adapted(H, y - black, lambda x: H.picture(x) + black, extended)

    def suited_to(self, y: Tensor, rule: Damping = _WIENER) -> "Blur":
        """A copy with the damping for one picture's noise, and with open edges if mirrored ones explain it worse."""
        H = self._damped(y, rule._replace(least=rule.least * float(self.psf.square().sum())))
        if self.edges == "open" or not (peak := float((y - y.mean()).abs().max())):
            return H
        opened = Blur(self.shape, self.psf, self.stride, "open")
        opened.damping, opened.valid = H.damping, H.valid
        return opened if H._surprise(y / peak) > opened._surprise(y / peak) else H

    def _surprise(self, y: Tensor) -> float:
        """The least cost, in detail and misfit, at which an image explains `y`."""
        left = y - self(self._smooth(y))
        return float((left * self._whitened(left, None)).sum())

    @property
    def _cg_steps(self) -> int:
        return min(max(round(0.35 / math.sqrt(self.damping)), 4), 12)  # more gained under 0.05 dB on dead leaves

    def _gram_of(self, u: Tensor) -> Tensor:
        return self._filtered_measurement(u, self._gram) if self.edges == "open" else self(self.adjoint(u))

    def _filtered_measurement(self, values: Tensor, spectrum: Tensor) -> Tensor:
        return _filtered(values, spectrum, self._coarse_grid)[..., : values.shape[-2], : values.shape[-1]]

    def _smooth(self, y: Tensor) -> Tensor:
        x = self._back_project(y, self._smoothing) / self._seen.to(y.device)
        top, _, left, _ = self._reach
        return x if self.edges == "open" else x[..., top : top + self.shape[0], left : left + self.shape[1]]

    def _back_project(self, y: Tensor, spectrum: Tensor) -> Tensor:
        """From the measured pixels, through a filter, to the image with its margin."""
        if self.stride > 1:
            spaced = y.new_zeros(*y.shape[:-2], *self.shape)
            spaced[..., :: self.stride, :: self.stride] = y
            y = spaced
        return _filtered(y, spectrum, self._grid)[..., : self._extended[0], : self._extended[1]]

    def _mirrored(self, axis: int, device: torch.device) -> Tensor:
        side, before = self.shape[axis], self._reach[2 * (axis + 2)]
        places = (torch.arange(self._extended[axis], device=device) - before) % (2 * side)
        return torch.minimum(places, 2 * side - 1 - places)


def reach_of(psf: Tensor) -> tuple[int, int, int, int]:
    """How far above, below, left and right of a pixel lie those that the PSF blurs into it."""
    reach = []
    for side, used in zip(psf.shape, (psf.any(1), psf.any(0)), strict=True):
        first, last = used.nonzero()[[0, -1], 0].tolist()
        reach += [max(last - side // 2, 0), max(side // 2 - first, 0)]
    return reach[0], reach[1], reach[2], reach[3]


def _filtered(x: Tensor, spectrum: Tensor, grid: tuple[int, ...]) -> Tensor:
    return torch.fft.irfft2(torch.fft.rfft2(x, grid) * spectrum.to(x.device), grid)

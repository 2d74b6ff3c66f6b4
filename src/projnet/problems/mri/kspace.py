"""K-space as a file gives it, and the checks that tell it from what is not."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from projnet.errors import InputError
from projnet.io.containers.stored import Stored
from projnet.problems.mri.fourier import to_images
from projnet.tensors import power

_OFF_CENTRE = 0.1  # of a side: how far from the middle the peak may lie

Fetch = Callable[[int], np.ndarray]  # a slice's (coils, rows, columns), zero where unmeasured


@dataclass
class KSpace:
    """Slices that stay on disk until they are asked for."""

    name: str
    leading: dict[str, int]  # the axes that the slices make, by their letters in scan.axes
    fetch: Fetch
    layout: str  # how the file was understood
    files: list[Path] = field(default_factory=list)
    shown: tuple[int, int] | None = None  # the image's size without its oversampling
    spacing: tuple[float, float] | None = None  # of pixels and of slices, in mm
    matrix: tuple[int, int] | None = None  # that k-space is padded to, which makes the pixels square
    readout: int = -2  # the axis along which each line was measured whole
    reference: Fetch | None = None  # a scan for the coil maps alone
    trajectory: Fetch | None = None  # (spokes, samples, 2) in cycles per pixel. Its slices are (coils, spokes, samples)
    directions: list[list[float]] | None = None  # as for `Volume.directions`
    axes: str | None = None  # of the stored array
    beside: dict[str, Stored] = field(default_factory=dict)  # the file's other arrays
    guessed: bool = False  # nothing said which axis is which

    @property
    def count(self) -> int:
        return math.prod(self.leading.values())

    def slice(self, position: int, fetch: Fetch | None = None) -> Tensor:
        values = np.array((fetch or self.fetch)(position), np.complex64, order="C")
        if not np.isfinite(values).all():
            raise InputError(f"{self.name} contains NaN or infinity. Set samples that were not measured to zero.")
        return torch.from_numpy(values)


def sampled_in(kspace: Tensor) -> Tensor:
    """The mask of a slice. A zero on a measured line is a measured value, as whole numbers have many."""
    sampled, parts = (kspace != 0).any(0), torch.view_as_real(kspace.resolve_conj())
    lines = sampled.any(0) & sampled.any(1, keepdim=True)
    return lines if 1 < sampled.sum() >= (0.6 if parts.equal(parts.round()) else 0.98) * lines.sum() else sampled


def check_kspace(kspace: Tensor, name: str) -> None:
    """Refuse a slice that is blank, in the image domain, or not centred."""
    if not kspace.any():
        raise InputError(f"{name} is all zeros.")
    kspace = kspace / kspace.abs().max()
    if extent(kspace) > extent(to_images(kspace)):
        raise InputError(
            f"{name} looks like coil images, not k-space: its energy is more spread out than its Fourier transform's. "
            "Transform it first, as fftshift(fft2(ifftshift(images))), or check scan.axes."
        )
    peak, middle = echo_of(kspace), tuple(side // 2 for side in kspace.shape[1:])
    if any(abs(at - centre) > max(2 * _OFF_CENTRE * centre, 2) for at, centre in zip(peak, middle, strict=True)):
        raise InputError(
            f"The k-space of {name} is not centred: its peak is at {peak}, and not near {middle}. If it lies at an "
            "edge, apply fftshift to that axis. Pad a partial echo with zeros, or check scan.axes."
        )


def echo_of(kspace: Tensor) -> tuple[int, int]:
    """The row and the column of a slice's peak."""
    return divmod(int(power(kspace / kspace.abs().max()).sum(0).argmax()), kspace.shape[-1])


def extent(values: Tensor) -> float:
    """The number of samples that effectively hold the energy of (coils, rows, columns)."""
    energy = values.abs().double().square().sum(0)
    return float(energy.sum().square() / energy.square().sum())

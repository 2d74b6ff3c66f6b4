"""K-space as a file gives it, and the checks that tell it from what is not."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from projnet.errors import InputError
from projnet.problems.mri.fourier import to_images
from projnet.tensors import power

_OFF_CENTRE = 0.1  # of a side: how far from the middle the peak may lie


@dataclass
class KSpace:
    """Slices that stay on disk until they are asked for."""

    name: str
    count: int
    fetch: Callable[[int], np.ndarray]  # (coils, rows, columns), zero where unmeasured
    layout: str  # how the file was understood
    files: list[Path] = field(default_factory=list)
    shown: tuple[int, int] | None = None  # the image's size without its oversampling
    spacing: tuple[float, float] | None = None  # of pixels and of slices, in mm

    def slice(self, position: int) -> Tensor:
        values = np.array(self.fetch(position), np.complex64, order="C")
        if not np.isfinite(values).all():
            raise InputError(f"{self.name} contains NaN or infinity. Set samples that were not measured to zero.")
        return torch.from_numpy(values)


def sampled_in(kspace: Tensor) -> Tensor:
    """The mask of a slice. A lone zero on a measured line is a measured value, as integer data have them."""
    sampled = (kspace != 0).any(0)
    if 1 < sampled.sum() >= 0.98 * (lines := sampled.any(0) & sampled.any(1, keepdim=True)).sum():
        return lines
    return sampled


def check_kspace(kspace: Tensor, name: str) -> None:
    """Refuse a slice that is blank, in the image domain, or not centred."""
    if not kspace.any():
        raise InputError(f"{name} is all zeros.")
    kspace = kspace / kspace.abs().max()
    energy = power(kspace).sum(0)
    if _extent(energy) > _extent(power(to_images(kspace)).sum(0)):
        raise InputError(
            f"{name} looks like coil images, not k-space: its energy is more spread out than its Fourier transform's. "
            "Transform it first, as fftshift(fft2(ifftshift(images))), or check scan.axes."
        )
    peak, middle = divmod(int(energy.argmax()), energy.shape[1]), tuple(side // 2 for side in energy.shape)
    if any(abs(at - centre) > max(2 * _OFF_CENTRE * centre, 2) for at, centre in zip(peak, middle, strict=True)):
        raise InputError(
            f"The k-space of {name} is not centred: its peak is at {peak}, and not near {middle}. If it lies at an "
            "edge, apply fftshift to that axis. Pad a partial echo with zeros, or check scan.axes."
        )


def _extent(energy: Tensor) -> float:
    """The number of samples that effectively hold the energy."""
    return float(energy.double().sum().square() / energy.double().square().sum())

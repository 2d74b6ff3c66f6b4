"""Coil maps from the calibration region, by ESPIRiT (Uecker et al., Magn Reson Med 71:990, 2014).

The eigenvectors are smooth, so they are found on a coarse grid and interpolated.
"""

import math

import torch
from torch import Tensor

from projnet.errors import InputError
from projnet.problems.mri.fourier import centred, tapered
from projnet.problems.mri.kspace import echo_of
from projnet.tensors import power

_WIDEST, NARROWEST = 32, 6  # samples along a side of the calibration region
_KERNEL = 6
# Maps from a separate scan must also unfold the bright middle of k-space, so they need more detail. On `val`, such
# scans gained 0.1 to 2 dB with this kernel, and others nothing.
REFERENCE_KERNEL = 8
_THRESHOLD = 0.015  # of the largest singular value
_ABOVE_NOISE = 1.3  # times the largest singular value that noise alone would give
_CROPS = (0.7, 0.85)  # a set's map is zero where its eigenvalue is lower
_SURE = 0.96  # where a second eigenvalue is above this, the object may fold over
_FOLDED = 3e-4  # the fraction of the calibration region's energy that a second set must explain, to be used
_GRID = (40, 96)  # the fewest and the most points along a side; between them, one for three pixels
_VIRTUAL_COILS = 16  # more are compressed to these principal components


def calibration_shape(sampled: Tensor) -> tuple[int, int]:
    """The largest fully sampled rectangle around the centre of a mask, up to the size that ESPIRiT can use."""
    shape, most = [0, 0], [min(side, _WIDEST) for side in sampled.shape]
    if sampled[sampled.shape[0] // 2, sampled.shape[1] // 2]:
        shape, growing = [1, 1], [0, 1]
        while growing:
            axis = growing.pop(0)
            wider = tuple(side + (each == axis) for each, side in enumerate(shape))
            if wider[axis] <= most[axis] and centred(sampled, wider).all():
                shape, growing = list(wider), [*growing, axis]
    return shape[0], shape[1]


def to_centre(kspace: Tensor, sampled: Tensor) -> tuple[int, int]:
    """The roll that brings the calibration region to the middle, if it lies around an echo that is beside it."""
    if not kspace.any():
        return 0, 0
    (row, column), (rows, columns) = echo_of(kspace), sampled.shape
    shift = rows // 2 - row, columns // 2 - column
    larger = math.prod(calibration_shape(sampled.roll(shift, (0, 1)))) > 1.2 * math.prod(calibration_shape(sampled))
    return shift if larger else (0, 0)


def check_calibration(sampled: Tensor) -> tuple[int, int]:
    """The calibration region's shape, or an error if it is too small."""
    rows, columns = calibration_shape(sampled)
    if min(rows, columns) < NARROWEST:
        raise InputError(
            f"There are no calibration lines: only {rows} x {columns} samples around the centre of k-space are all "
            f"measured, and coil maps need {NARROWEST} x {NARROWEST}, or better 24 x 24. Give a reference scan as "
            "operator.calibration, or the maps as operator.maps. method=fbp needs none."
        )
    return rows, columns


def espirit(kspace: Tensor, sampled: Tensor, noise: float, sets: int | None = None, kernel: int = _KERNEL) -> Tensor:
    """Orthonormal maps (sets, coils, rows, columns) of k-space (coils, rows, columns). Their phase is arbitrary.

    Without `sets`, there is a second one if the object folds over. `kernel` is a patch's longest side.
    """
    shape = kspace.shape[-2:]
    if len(kspace) == 1:
        return torch.ones_like(kspace)[None]
    region = centred(kspace, check_calibration(sampled))
    basis = torch.linalg.svd(region.flatten(1), full_matrices=False).U[:, :_VIRTUAL_COILS]
    region = torch.einsum("cv,crs->vrs", basis.conj(), region)
    grid = [min(max(side // 3, _GRID[0]), _GRID[1], side) for side in shape]
    values, vectors = torch.linalg.eigh(_pixel_matrices(_signal_projector(region, noise, kernel), grid))
    values, vectors = values.flip(-1)[..., :2].permute(2, 0, 1), vectors.flip(-1)[..., :2].permute(3, 2, 0, 1)
    if sets is None:
        # With so few coils, a second set would leave nothing to unfold the aliasing with.
        sets = (
            2 if len(kspace) > 3 and _energy_fraction_along(region, vectors[1] * (values[1] > _SURE)) > _FOLDED else 1
        )
    values, maps = values[:sets, None], vectors[:sets]
    for axis in (-2, -1):
        values, maps = _refined(values, shape[axis], axis), _refined(maps, shape[axis], axis)
    maps = _normalised(maps)
    if sets == 2:
        maps[1] = _normalised(maps[1] - maps[0] * (maps[0].conj() * maps[1]).sum(0))
    # A slice of noise alone may have no eigenvalue that high, and is then not cropped.
    crops = values.new_tensor(_CROPS[:sets])[:, None, None, None]
    return torch.einsum("cv,mvrs->mcrs", basis, maps * ((values > crops) | (values.max() <= crops[0])))


def _signal_projector(region: Tensor, noise: float, kernel: int) -> Tensor:
    """Onto the span of the region's patches, as (coils, height, width, coils, height, width)."""
    height, width = (min(kernel, side // 4 + 2) for side in region.shape[1:])
    patches = region.unfold(1, height, 1).unfold(2, width, 1).permute(0, 3, 4, 1, 2).flatten(3).flatten(0, 2)
    scale = float(patches.abs().max()) or 1.0
    patches = patches / scale
    vectors, values, _ = torch.linalg.svd(patches, full_matrices=False)
    largest = float(values[0])
    of_noise = _ABOVE_NOISE * noise / scale * sum(map(math.sqrt, patches.shape))
    kept = vectors[:, values >= min(max(_THRESHOLD * largest, of_noise), 0.2 * largest)]
    return (kept @ kept.mH).reshape(len(region), height, width, len(region), height, width)


def _pixel_matrices(projector: Tensor, grid: list[int]) -> Tensor:
    """The projector's mean over all patches is a convolution. In the image it is a matrix at each point."""
    coils, height, width = projector.shape[:3]
    kernel = projector.new_zeros(coils, 2 * height - 1, 2 * width - 1, coils)
    for row in range(height):
        for column in range(width):
            top, left = height - 1 - row, width - 1 - column
            kernel[:, top : top + height, left : left + width] += projector[..., row, column]
    down, across = (_waves(points, side, kernel) for points, side in zip(grid, kernel.shape[1:3], strict=True))
    return torch.einsum("rh,chsd->rscd", down, torch.einsum("sw,chwd->chsd", across, kernel)) / (height * width)


def _waves(points: int, frequencies: int, like: Tensor) -> Tensor:
    """The inverse transform of the middle frequencies, at points across the field of view."""
    places, cycles = (torch.arange(count) - count // 2 for count in (points, frequencies))
    return torch.exp(2j * math.pi * torch.outer(places / points, cycles)).to(like)


def _energy_fraction_along(region: Tensor, maps: Tensor) -> float:
    down, across = (_waves(*sides, region) for sides in zip(maps.shape[1:], region.shape[1:], strict=True))
    images = down @ tapered(region / region.abs().max()) @ across.T
    return float(power((maps.conj() * images).sum(0)).sum() / power(images).sum())


def _refined(values: Tensor, size: int, axis: int) -> Tensor:
    """Periodic linear interpolation of (sets, coils, rows, columns). Complex neighbours first get the same phase."""
    points = values.shape[axis]
    if points == size:
        return values
    following = values.roll(-1, axis)
    if values.is_complex():
        following = following * (following.conj() * values).sum(1, keepdim=True).sgn()
    places = (torch.arange(size, device=values.device) - size // 2) * (points / size) + points // 2
    below, fraction = places.floor().long() % points, (places % 1).reshape(-1, *[1] * (-1 - axis))
    return values.index_select(axis, below) * (1 - fraction) + following.index_select(axis, below) * fraction


def _normalised(maps: Tensor) -> Tensor:
    return maps / power(maps).sum(-3, keepdim=True).sqrt().clamp_min(1e-12)

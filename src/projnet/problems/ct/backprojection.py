"""FBP's back projection in plain torch, on any device, with its transpose. ASTRA has none with a fan's weights."""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn import functional

from projnet.problems.ct.geometry import Geometry

_VALUES = {"cpu": 2**21, "cuda": 2**26}  # that are interpolated at a time
_BILINEAR, _ZEROS = 0, 0  # torch's codes


def backproject(sinograms: Tensor, geometry: Geometry) -> Tensor:
    """(batch, size, size): the sum over the views of each pixel's shadow, over its relative depth squared."""
    views = sinograms.transpose(0, 1)[:, :, None]
    images = sinograms.new_zeros(len(sinograms), geometry.size, geometry.size)
    for part, grid, weights in _shadows(geometry, sinograms):
        images += functional.grid_sample(views[part], grid, align_corners=False).mul_(weights).sum(0)
    return images


def backproject_transposed(images: Tensor, geometry: Geometry) -> Tensor:
    """(batch, views, detectors), which is that map's gradient."""
    views = images.new_zeros(geometry.views, len(images), 1, geometry.detectors)
    parts = [
        torch.ops.aten.grid_sampler_2d_backward(images * weights, views[part], grid, _BILINEAR, _ZEROS, False, [1, 0])
        for part, grid, weights in _shadows(geometry, images)
    ]
    return torch.cat([part[0] for part in parts])[:, :, 0].transpose(0, 1)


def _shadows(geometry: Geometry, batch: Tensor) -> Iterator[tuple[slice, Tensor, Tensor]]:
    """For some views at a time: where each pixel falls on the detector, from -1 to 1, and its weight."""
    cameras = torch.from_numpy(geometry.cameras()).to(batch)[..., None, None]
    pixels = torch.arange(geometry.size).to(batch)
    together = max(1, _VALUES[batch.device.type] // (max(len(batch), 1) * geometry.size**2))
    for first in range(0, geometry.views, together):
        camera = cameras[first : first + together]
        n, depth = (camera[:, :, 0] * pixels + (camera[:, :, 1] * pixels[:, None] + camera[:, :, 2])).unbind(1)
        across = (2 * n / depth + 1) / geometry.detectors - 1
        yield slice(first, first + together), functional.pad(across[..., None], (0, 1)), depth[:, None] ** -2

"""The cone beam on ASTRA's 3D projectors, which need CUDA. This has not run on a GPU."""

import functools

import numpy as np
import torch
from torch import Tensor

from projnet.errors import InputError
from projnet.problems.ct.astra_backend import compare, samples_of, usable_astra
from projnet.problems.ct.astra_volumes import AstraVolumes, Rays
from projnet.problems.ct.cone.native_cone import NativeCone
from projnet.problems.ct.cone.orbit import ConeGeometry
from projnet.problems.ct.geometry import Geometry


class AstraCone:
    """Works on contiguous float32 batches on one GPU."""

    def __init__(self, geometry: ConeGeometry, device: torch.device, mask: Tensor | None) -> None:
        if device.type != "cuda":  # ASTRA would end the process
            raise InputError("ASTRA's cone beam needs a GPU. On the CPU, set operator.backend=native or auto.")
        fan = geometry.fan
        self._astra = AstraVolumes(usable_astra(device), device, samples_of(fan))
        self._rays = Rays("cone_vec", geometry.rows, fan.detectors, _cone_vectors(geometry))
        self._shape = geometry.slices, fan.size, fan.size
        self._scale = fan.pixel_size * (1.0 if mask is None else mask.to(device))  # ASTRA works in voxels

    def project(self, volumes: Tensor) -> Tensor:
        return torch.stack([self._astra.project(x * self._scale, self._rays).transpose(0, 1) for x in volumes])

    def adjoint(self, y: Tensor) -> Tensor:
        volumes = [self._astra.adjoint(each.transpose(0, 1), self._rays, self._shape) for each in y]
        return (volumes[0][None] if len(y) == 1 else torch.stack(volumes)).mul_(self._scale)


@functools.cache
def self_test_cone(device: torch.device) -> None:
    """Compare a small projection and back projection with the native ones, as a failed CUDA call can return quietly."""
    geometry = ConeGeometry(Geometry(32, (0.1, 0.9, 2.0), 64, 30.3, 1.0, 1.2, 80.0, 120.0), 24, 11.5, 48, 22.2, 1.2)
    slices, rows, columns = torch.meshgrid(*(torch.arange(float(side)) for side in (24, 32, 32)), indexing="ij")
    volume = torch.exp(-((slices - 8) ** 2 + (rows - 12) ** 2 + (columns - 19) ** 2) / 30)[None]
    compare(AstraCone(geometry, device, None), NativeCone(geometry, None), volume, device)


def _cone_vectors(geometry: ConeGeometry) -> np.ndarray:
    """Per view: the source, the detector's middle, and its steps to the next column and row.

    They are (column, row, slice) in voxels from the volume's middle, which is how ASTRA's 3D arrays lie.
    """
    fan, matrices = geometry.fan, geometry.matrices()
    inverse = np.linalg.inv(matrices[..., :3])
    source = -(inverse @ matrices[..., 3:])[..., 0] - (np.array([fan.size, fan.size, geometry.slices]) - 1) / 2
    to_detector = inverse * fan.detector_pitch / fan.ray_spacing  # its depth is the magnification
    middle = source + to_detector @ [(fan.detectors - 1) / 2, (geometry.rows - 1) / 2, 1]
    return np.hstack([source, middle, to_detector[..., 0], to_detector[..., 1]])

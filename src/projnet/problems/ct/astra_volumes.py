"""ASTRA's 3D projectors, which need CUDA. They serve cones, and stacks of slices. This has not run on a GPU.

`projector3d.direct_FP` and `direct_BP` return zeros when they fail, as on a full GPU. The composite calls raise.
"""

import weakref
from contextlib import ExitStack
from types import ModuleType
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from projnet.errors import ProjnetError

_HALVINGS = 4  # a call that fails is tried in up to 16 parts


class Rays(NamedTuple):
    """ASTRA's vector geometry, in voxels from the volume's middle. Its projections are (rows, views, detectors)."""

    beam: str  # cone_vec or parallel3d_vec
    rows: int
    detectors: int
    vectors: np.ndarray  # (views, 12): the source or the rays' direction, the detector's middle, and its two steps

    def lowered(self, slices: float | np.ndarray) -> "Rays":
        """Moved along the axis, by one distance or by one for each view."""
        vectors = self.vectors.copy()
        vectors[:, [2, 5] if self.beam == "cone_vec" else [5]] -= np.reshape(slices, (-1, 1))
        return self._replace(vectors=vectors)


class AstraVolumes:
    """Any rays through any volume (slices, rows, columns) on one GPU. The back projection takes `samples`**3 points."""

    def __init__(self, astra: ModuleType, device: torch.device, samples: int = 1) -> None:
        self._astra, self._device = astra, device
        # The composite calls take the geometry from their data, and only the options from the projector.
        unit = Rays("parallel3d_vec", 1, 1, np.array([[0.0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]])), (1, 1, 1)
        with torch.cuda.device(device):
            self._id = astra.create_projector("cuda3d", *self._geometries(*unit), {"VoxelSuperSampling": samples})
        weakref.finalize(self, astra.projector3d.delete, self._id)

    def project(self, volume: Tensor, rays: Rays, halvings: int = _HALVINGS) -> Tensor:
        """ASTRA copies its input, so a call that fails is made again on each half of the slices."""
        y = volume.new_empty(rays.rows, len(rays.vectors), rays.detectors)
        if self._succeeds("FP", volume.contiguous(), y, rays, final=not halvings or len(volume) < 2):
            return y
        low, high = volume.chunk(2)
        del y
        y = self.project(low, rays.lowered(-len(high) / 2), halvings - 1)
        return y.add_(self.project(high, rays.lowered(len(low) / 2), halvings - 1))

    def adjoint(self, y: Tensor, rays: Rays, shape: tuple[int, ...], halvings: int = _HALVINGS) -> Tensor:
        """Likewise, on each half of the views."""
        volume = y.new_empty(shape)
        if self._succeeds("BP", volume, y.contiguous(), rays, final=not halvings or len(rays.vectors) < 2):
            return volume
        del volume
        halves = zip(y.chunk(2, 1), np.array_split(rays.vectors, 2), strict=True)
        first, second = (self.adjoint(part, rays._replace(vectors=own), shape, halvings - 1) for part, own in halves)
        return first.add_(second)

    def _succeeds(self, direction: str, volume: Tensor, y: Tensor, rays: Rays, final: bool) -> bool:
        astra = self._astra
        with torch.cuda.device(self._device), ExitStack() as stack:
            ids = []
            for kind, geometry, data in zip(
                ("-sino", "-vol"), self._geometries(rays, volume.shape), (y, volume), strict=True
            ):
                ids.append(astra.data3d.link(kind, geometry, data))
                stack.callback(astra.data3d.delete, ids[-1])
            for _ in range(2):
                torch.cuda.synchronize()  # ASTRA has streams of its own, which do not wait for torch's
                try:
                    getattr(astra.experimental, f"do_composite_{direction}")(self._id, ids[1:], ids[:1])
                except astra.log.AstraError as error:
                    reason = " ".join(str(error).split())
                    torch.cuda.empty_cache()  # ASTRA allocates outside torch's cache
                else:
                    torch.cuda.synchronize()
                    return True
        if final:
            raise failure(self._device, f" It says: {reason}")
        return False

    def _geometries(self, rays: Rays, shape: tuple[int, ...]) -> tuple[dict, dict]:
        return self._astra.create_proj_geom(*rays), self._astra.create_vol_geom(*shape[1:], shape[0])


def failure(device: torch.device, detail: str = "") -> ProjnetError:
    return ProjnetError(
        f"ASTRA failed on {device}, most likely for lack of memory there. "
        f"Lower the batch size or scan.memory_gb, or set operator.backend=native.{detail}"
    )

"""ASTRA's projectors on torch tensors: its CUDA ones on the tensor's own GPU, its CPU ones otherwise.

Tensors pass through DLPack, with no copy to the host. The CUDA side has not run on a GPU.
"""

import contextlib
import functools
import logging
import math
import weakref
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
import torch
from torch import Tensor

from projnet.errors import InputError, ProjnetError
from projnet.problems.ct.astra_volumes import AstraVolumes, Rays, failure
from projnet.problems.ct.backprojection import backproject
from projnet.problems.ct.geometry import Geometry

log = logging.getLogger(__name__)


def import_astra() -> ModuleType:
    try:
        import astra
        import astra.experimental
    except ImportError as error:
        raise InputError(
            f"astra-toolbox cannot be imported ({error}). Install it, or set operator.backend=native."
        ) from error
    return astra


def runs_on(device: torch.device) -> bool:
    """Whether ASTRA is installed, and can use this GPU."""
    try:
        with _on(device):
            return bool(import_astra().use_cuda())
    except InputError:
        return False


@functools.cache
def serves(device: torch.device) -> bool:
    """Whether `backend=auto` means ASTRA on this device."""
    if device.type == "cuda" and not runs_on(device):
        log.warning(
            "ASTRA is missing or cannot use %s, so projections run on the CPU, which is slower. Networks still use the "
            "GPU. To mend that, install an astra-toolbox that suits the driver.",
            device,
        )
        return False
    return device.type == "cuda"


def _on(device: torch.device) -> contextlib.AbstractContextManager:
    """ASTRA works on the current GPU, whichever the tensors are on."""
    return torch.cuda.device(device) if device.type == "cuda" else contextlib.nullcontext()


def usable_astra(device: torch.device) -> ModuleType:
    astra = import_astra()
    if device.type == "cuda" and not runs_on(device):
        raise InputError(
            "This ASTRA cannot use CUDA. Install a build that suits the driver, or set operator.backend=native."
        )
    return astra


def samples_of(geometry: Geometry) -> int:
    """Along a pixel's side. CUDA's back projection samples a pixel once, and would skip the rays beside that point."""
    return max(math.ceil(geometry.pixel_size / geometry.ray_spacing - 1e-6), 1)


class AstraBackend:
    """Works on contiguous float32 batches on one device: (batch, size, size) and (batch, views, detectors).

    ASTRA works in pixels, since its projectors differ in how they scale. On a GPU, a batch of parallel slices is one
    call, as a volume. Fans go slice by slice, and so do wide pixels, whose samples would stray into the next slice.
    """

    def __init__(self, geometry: Geometry, device: torch.device) -> None:
        self._astra, self._geometry, self._device = usable_astra(device), geometry, device
        self._on_gpu, self._vectors = device.type == "cuda", _vectors(geometry, np.asarray(geometry.angles))
        self._stacks = self._on_gpu and geometry.beam == "parallel" and samples_of(geometry) == 1

    def project(self, images: Tensor) -> Tensor:
        geometry = self._geometry
        if self._stacks and len(images):
            y = self._volumes.project(images, self._in_planes(self._vectors, len(images)))
        else:
            y = self._by_slices(self._astra.projector.direct_FP, images, (geometry.views, geometry.detectors))
        return y.mul_(geometry.pixel_size)

    def adjoint(self, sinograms: Tensor) -> Tensor:
        count, shape = len(sinograms), (self._geometry.size, self._geometry.size)
        if self._stacks and count:
            x = self._volumes.adjoint(sinograms, self._in_planes(self._vectors, count), (count, *shape))
        else:
            x = self._by_slices(self._astra.projector.direct_BP, sinograms, shape)
        return x.mul_(self._geometry.pixel_size)

    def backproject(self, sinograms: Tensor) -> Tensor:
        """FBP's. In a parallel beam, CUDA's back projection is just that: it interpolates at each pixel's shadow."""
        geometry = self._geometry
        if self._on_gpu and geometry.beam == "parallel":
            return self.adjoint(sinograms).mul_(geometry.ray_spacing / geometry.pixel_size**2)
        return backproject(sinograms, geometry)

    def project_at(self, images: Tensor, angles: np.ndarray) -> Tensor:
        """On a GPU, each image at its own angles (batch, views). Every view is one row, in its image's plane."""
        count, views = angles.shape
        rays = self._in_planes(_vectors(self._geometry, angles.ravel()), 1)
        y = self._volumes.project(images, rays.lowered(np.repeat((count - 1) / 2 - np.arange(count), views)))
        return y.mul_(self._geometry.pixel_size).reshape(count, views, -1)

    def _in_planes(self, vectors: np.ndarray, rows: int) -> Rays:
        """In 3D, ASTRA's y grows with the image's row, where in 2D it falls."""
        spatial = np.zeros((len(vectors), 4, 3))
        spatial[:, :3, :2], spatial[:, 3, 2] = vectors.reshape(-1, 3, 2) * [1, -1], 1
        beam = "parallel3d_vec" if self._geometry.beam == "parallel" else "cone_vec"
        return Rays(beam, rows, self._geometry.detectors, spatial.reshape(-1, 12))

    @functools.cached_property
    def _volumes(self) -> AstraVolumes:
        return AstraVolumes(self._astra, self._device)

    @functools.cached_property
    def _id(self) -> int:
        astra, geometry = self._astra, self._geometry
        kind, beam = ("linear", "parallel_vec") if geometry.beam == "parallel" else ("line_fanflat", "fanflat_vec")
        kind, options = ("cuda", {"VoxelSuperSampling": samples_of(geometry)}) if self._on_gpu else (kind, None)
        rays = astra.create_proj_geom(beam, geometry.detectors, self._vectors)
        with _on(self._device):
            number = astra.create_projector(kind, rays, astra.create_vol_geom(geometry.size, geometry.size), options)
        weakref.finalize(self, astra.projector.delete, number)
        return number

    def _by_slices(self, call: Callable[..., object], inputs: Tensor, shape: tuple[int, ...]) -> Tensor:
        """A failed 2D call shows only by leaving its output untouched."""
        outputs = inputs.new_full((len(inputs), *shape), math.nan)
        with _on(self._device):
            for _ in range(1 + self._on_gpu):
                if self._on_gpu:  # ASTRA has streams of its own, which do not wait for torch's, nor torch's for them
                    torch.cuda.synchronize()
                for source, target in zip(inputs, outputs, strict=True):
                    call(self._id, source, out=target)
                if self._on_gpu:
                    torch.cuda.synchronize()
                if not (outputs.isnan().flatten(1).all(1) & inputs.isfinite().flatten(1).all(1)).any():
                    return outputs
                if self._on_gpu:
                    torch.cuda.empty_cache()  # ASTRA allocates outside torch's cache
        raise failure(self._device)


@functools.cache
def self_test(device: torch.device, beam: str) -> None:
    """Compare a small projection and back projection with the CPU's, since a failed CUDA call can return quietly."""
    distances = (None, None) if beam == "parallel" else (80.0, 120.0)
    rows, columns = torch.meshgrid(torch.arange(32.0), torch.arange(32.0), indexing="ij")
    blob = torch.exp(-((rows - 12) ** 2 + (columns - 19) ** 2) / 40)
    for pitch in (1.1, 0.6):  # with narrow pixels and with wide ones, which take different calls
        geometry = Geometry(32, (0.1, 0.9, 2.0), 96, 46.3, 1.0, pitch, *distances)
        tested, reference = AstraBackend(geometry, device), AstraBackend(geometry, torch.device("cpu"))
        compare(tested, reference, torch.stack([blob, blob.T]), device)


def compare(tested: Any, reference: Any, image: Tensor, device: torch.device) -> None:
    """Raise unless a back end on `device` agrees with one on the CPU."""
    sinogram = reference.project(image)
    for name, result, expected in [
        ("projection", tested.project(image.to(device)), sinogram),
        ("back projection", tested.adjoint(sinogram.to(device)), reference.adjoint(sinogram)),
    ]:
        error = float((result.cpu() - expected).norm() / expected.norm())
        if not error < 0.25:  # CUDA interpolates differently, most of all in its back projection
            raise ProjnetError(
                f"ASTRA's {name} on {device} differs from the CPU's by {error:.0%}. "
                "Check that ASTRA's CUDA version suits the driver, or set operator.backend=native."
            )


def _vectors(geometry: Geometry, angles: np.ndarray) -> np.ndarray:
    """Per view, in pixels: the ray's direction or the source, the detector's middle, and the step between detectors."""
    cos, sin = np.cos(angles), np.sin(angles)
    to_source = np.stack([sin, -cos], axis=1)
    step = np.stack([cos, sin], axis=1) * geometry.detector_pitch / geometry.pixel_size
    middle = ((geometry.detectors - 1) / 2 - geometry.center) * step
    if geometry.source_to_axis is None or geometry.source_to_detector is None:
        return np.hstack([to_source, middle, step])
    source = to_source * geometry.source_to_axis / geometry.pixel_size
    return np.hstack([source, source + middle - to_source * geometry.source_to_detector / geometry.pixel_size, step])

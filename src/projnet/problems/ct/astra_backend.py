"""ASTRA's projectors on torch tensors: its CUDA ones on the tensor's own GPU, its CPU ones otherwise.

Both take the same calls, through DLPack, with no copy to the host. The CUDA side has not run on a GPU.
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
from projnet.problems.ct.geometry import Geometry

log = logging.getLogger(__name__)


def import_astra() -> ModuleType:
    try:
        import astra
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


class AstraProjector:
    """One of ASTRA's projectors on one device. ASTRA works in pixels, since its projectors differ in how they scale."""

    def __init__(self, geometry: Geometry, device: torch.device) -> None:
        self._astra, self._geometry, self._device = import_astra(), geometry, device
        if device.type == "cuda" and not runs_on(device):
            raise InputError(
                "This ASTRA cannot use CUDA. Install a build that suits the driver, or set operator.backend=native."
            )

    def _create(self, kind: str, rays: dict, grid: dict, delete: Callable[[int], object]) -> None:
        # CUDA's back projection samples each pixel once, and would skip the other rays that cross a wide pixel.
        samples = max(math.ceil(self._geometry.pixel_size / self._geometry.ray_spacing - 1e-6), 1)
        options = {"VoxelSuperSampling": samples} if self._device.type == "cuda" else None
        with _on(self._device):
            self._id = self._astra.create_projector(kind, rays, grid, options)
        weakref.finalize(self, delete, self._id)

    def _apply(self, call: Callable[..., object], inputs: Tensor, shape: tuple[int, ...]) -> Tensor:
        outputs = self._attempt(call, inputs, shape)
        if outputs is None and self._device.type == "cuda":
            with _on(self._device):
                torch.cuda.empty_cache()  # ASTRA allocates outside torch's cache
            outputs = self._attempt(call, inputs, shape)
        if outputs is None:
            raise ProjnetError(
                f"ASTRA failed on {self._device}, most likely for lack of memory there. "
                "Lower the batch size, or set operator.backend=native."
            )
        return outputs.mul_(self._geometry.pixel_size)

    def _attempt(self, call: Callable[..., object], inputs: Tensor, shape: tuple[int, ...]) -> Tensor | None:
        """None if a call failed, which ASTRA shows only by leaving its output untouched."""
        outputs, on_gpu = inputs.new_full((len(inputs), *shape), math.nan), self._device.type == "cuda"
        with _on(self._device):
            if on_gpu:  # ASTRA has streams of its own, which do not wait for torch's, nor torch's for them.
                torch.cuda.synchronize()
            for source, target in zip(inputs, outputs, strict=True):
                call(self._id, source, out=target)
            if on_gpu:
                torch.cuda.synchronize()
        untouched = outputs.isnan().flatten(1).all(1) & inputs.isfinite().flatten(1).all(1)
        return None if untouched.any() else outputs


class AstraBackend(AstraProjector):
    """Works on contiguous float32 batches on one device: (batch, size, size) and (batch, views, detectors)."""

    def __init__(self, geometry: Geometry, device: torch.device) -> None:
        super().__init__(geometry, device)
        kind, beam = ("linear", "parallel_vec") if geometry.beam == "parallel" else ("line_fanflat", "fanflat_vec")
        rays = self._astra.create_proj_geom(beam, geometry.detectors, _vectors(geometry))
        grid = self._astra.create_vol_geom(geometry.size, geometry.size)
        self._create("cuda" if device.type == "cuda" else kind, rays, grid, self._astra.projector.delete)

    def project(self, images: Tensor) -> Tensor:
        return self._apply(self._astra.projector.direct_FP, images, (self._geometry.views, self._geometry.detectors))

    def adjoint(self, sinograms: Tensor) -> Tensor:
        return self._apply(self._astra.projector.direct_BP, sinograms, (self._geometry.size, self._geometry.size))

    def backproject(self, sinograms: Tensor) -> Tensor:
        return backproject(sinograms, self._geometry)


@functools.cache
def self_test(device: torch.device, beam: str) -> None:
    """Compare a small projection and back projection with the CPU's, since a failed CUDA call can return quietly."""
    distances = (None, None) if beam == "parallel" else (80.0, 120.0)
    geometry = Geometry(32, (0.1, 0.9, 2.0), 64, 30.3, 1.0, 1.2, *distances)
    tested, reference = AstraBackend(geometry, device), AstraBackend(geometry, torch.device("cpu"))
    rows, columns = torch.meshgrid(torch.arange(32.0), torch.arange(32.0), indexing="ij")
    compare(tested, reference, torch.exp(-((rows - 12) ** 2 + (columns - 19) ** 2) / 40)[None], device)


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


def backproject(sinograms: Tensor, geometry: Geometry) -> Tensor:
    """FBP's back projection in plain torch: differentiable, on any device. ASTRA has none with a fan's weights."""
    cameras = torch.from_numpy(geometry.cameras()).to(sinograms)
    pixels = torch.arange(geometry.size).to(sinograms)
    padded = torch.nn.functional.pad(sinograms, (1, 2))
    images = sinograms.new_zeros((len(sinograms), geometry.size, geometry.size))
    for view, camera in enumerate(cameras[..., None, None]):
        n, depth = camera[:, 0] * pixels + camera[:, 1] * pixels[:, None] + camera[:, 2]
        shadow = (n / depth + 1).clamp(0, geometry.detectors + 1)
        left = shadow.long()
        images = images + torch.lerp(padded[:, view, left], padded[:, view, left + 1], shadow - left) / depth**2
    return images


def _vectors(geometry: Geometry) -> np.ndarray:
    """Per view, in pixels: the ray's direction or the source, the detector's middle, and the step between detectors."""
    cos, sin = np.cos(geometry.angles), np.sin(geometry.angles)
    to_source = np.stack([sin, -cos], axis=1)
    step = np.stack([cos, sin], axis=1) * geometry.detector_pitch / geometry.pixel_size
    middle = ((geometry.detectors - 1) / 2 - geometry.center) * step
    if geometry.source_to_axis is None or geometry.source_to_detector is None:
        return np.hstack([to_source, middle, step])
    source = to_source * geometry.source_to_axis / geometry.pixel_size
    return np.hstack([source, source + middle - to_source * geometry.source_to_detector / geometry.pixel_size, step])

"""The X-ray operators: parallel and fan beam, on either back end."""

import copy
import logging
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.nn import functional

from projnet import limits
from projnet.errors import InputError
from projnet.limits import check_range
from projnet.operators.interface import Operator, Part, Step
from projnet.operators.linear import Linear
from projnet.problems.ct import astra_backend, filters
from projnet.problems.ct.backprojection import backproject_transposed
from projnet.problems.ct.geometry import Geometry, covering_detectors, is_full_turn, magnification
from projnet.problems.ct.wider_detector import WiderDetector
from projnet.settings import check
from projnet.tensors import as_tensor

log = logging.getLogger(__name__)

_FOURIER_SIZE, _FOURIER_VIEWS = 768, 384  # from which the Fourier pair is the faster, even beside AVX-512 kernels
_SPARSE_RAYS = 1.4  # pixels between rays, from which the adjoint leaves gaps along the diagonals

Support = Literal["square", "circle"]
BackendName = Literal["auto", "astra", "native", "fourier"]


class XRay(Operator):
    """What fans and cones have in common: views along the first measurement axis, and a back end on each device."""

    problem_name = "ct"
    _cache: dict[tuple, Any]

    @abstractmethod
    def at_views(self, views: Sequence[int]) -> Self:
        """The same scanner with only these views."""

    @abstractmethod
    def _make_backend(self, device: torch.device) -> Any: ...

    def split(self, views: Sequence[int]) -> tuple[Part, Part]:
        """These views, and the others."""
        count, *detector = self.measurement_shape

        def part(chosen: list[int]) -> Part:
            index: Any = (..., chosen, *[slice(None)] * len(detector))
            return Part(self.at_views(chosen), lambda y: y[index])

        return part(sorted(views)), part(sorted(set(range(count)) - set(views)))

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_cache": {}}  # ASTRA's ids mean nothing in another process

    def _backend(self, device: torch.device) -> Any:
        if ("backend", device) not in self._cache:
            self._cache["backend", device] = self._make_backend(device)
        return self._cache["backend", device]


class Tomography(XRay):
    """Line integrals of images (..., size, size) along the rays of a geometry, as (..., views, detectors).

    Results are float32, on the input's device, and differentiable.

    Args:
        support: "circle" ignores the pixels outside the circle that every view covers, and leaves them zero.
        backend: "astra", "native", "fourier", or "auto": ASTRA on CUDA, and on the CPU the faster of the others.
    """

    rays = True  # a released flag, which nothing reads

    def __init__(self, geometry: Geometry, support: str = "square", backend: str = "auto") -> None:
        check("operator.support", support, Support)
        check("operator.backend", backend, BackendName)
        if backend == "astra":
            astra_backend.import_astra()
        if backend == "fourier" and geometry.beam != "parallel":
            raise InputError("operator.backend=fourier is for parallel beams.")
        self.geometry, self.support, self.backend = geometry, support, backend
        self.image_shape = (geometry.size, geometry.size)
        self.measurement_shape = (geometry.views, geometry.detectors)
        if support == "circle":
            offsets = (torch.arange(geometry.size) - (geometry.size - 1) / 2) * geometry.pixel_size
            self.mask = (torch.hypot(offsets, offsets[:, None]) <= geometry.field_radius).float()
        self._cache = {}

    def __call__(self, x: Tensor) -> Tensor:
        x = self._masked(checked(x, self.image_shape, "image", "rows, columns"))
        backend = self._backend(x.device)
        y = Linear.apply(x.reshape(-1, *self.image_shape), backend.project, backend.adjoint)
        return y.reshape(*x.shape[:-2], *self.measurement_shape)

    def adjoint(self, y: Tensor) -> Tensor:
        y = self._sinogram(y)
        backend = self._backend(y.device)
        x = Linear.apply(y.reshape(-1, *self.measurement_shape), backend.adjoint, backend.project)
        return self._masked(x.reshape(*y.shape[:-2], *self.image_shape))

    def project_at(self, images: Tensor, angles: np.ndarray) -> Tensor:
        """Each image of a batch at its own angles (batch, views), with no gradient."""
        if images.is_cuda and self.uses_astra(images.device):
            return self._backend(images.device).project_at(self._masked(images.detach().float()), angles)
        return torch.stack([self.with_angles(own)(image) for image, own in zip(images.detach(), angles, strict=True)])

    def filter(self, y: Tensor, window: str = "ram-lak") -> Tensor:
        """FBP's first half: weight the rays and views, and apply the windowed ramp."""
        return self._wider()[0].crop(self._filtered(y, window))

    def filter_views(self, y: Tensor, views: slice, window: str) -> tuple[Tensor, Geometry]:
        """The same for some of the views, on a detector that holds the ramp's tails, and that detector's geometry."""
        geometry, wider = self.geometry, self._wider()[0]
        weights = self._constant(
            "weights", y, lambda: filters.ray_weights(geometry) * filters.view_weights(geometry)[:, None]
        )
        ramp = self._constant(f"ramp {window}", y, lambda: filters.ramp(wider.geometry, window))
        return filters.convolve(wider.extend(y * weights[views]), ramp), wider.geometry

    def fbp(self, y: Tensor, window: str = "ram-lak") -> Tensor:
        """Filtered back projection, in sinogram units per unit length. `window` is one of `filters.WINDOWS`."""
        filtered, whole = self._filtered(y, window), self._wider()[1]
        batch = filtered.reshape(-1, *whole.measurement_shape)
        backend, transposed = whole._backend(batch.device), partial(backproject_transposed, geometry=whole.geometry)
        x = Linear.apply(batch, backend.backproject, getattr(backend, "backproject_transposed", transposed))
        return self._masked(x.reshape(*filtered.shape[:-2], *self.image_shape))

    def precondition(self, residual: Tensor, step: str = "plain") -> Tensor:
        """Multiply by `views / norm()**2` ("plain"), or apply FBP's filter, capped at that number ("filtered")."""
        check("step", step, Step)
        residual, geometry = self._sinogram(residual), self.geometry
        wider, whole = self._wider()
        cap = geometry.views / whole.norm(residual.device) ** 2  # a part of the rays would understate one view's norm
        if step == "plain":
            return residual * cap

        def spectrum() -> np.ndarray:
            # The adjoint is FBP's back projection times pixel_size**2 / ray_spacing.
            weights = filters.view_weights(geometry) * geometry.ray_spacing / geometry.pixel_size**2
            # Views that repeat one another share the cap, or together they would overshoot.
            shared = cap / filters.crowding(geometry)[:, None]
            return np.minimum(weights[:, None] * filters.ramp(whole.geometry), shared)

        # Half the ray weight on each side keeps P symmetric, so the step descends a weighted data term.
        root = self._constant("root weights", residual, lambda: np.sqrt(filters.ray_weights(geometry)))
        ramp = self._constant("capped ramp", residual, spectrum)
        return root * wider.fold(filters.convolve(wider.extend(root * residual), ramp))

    def descent(self, residual: Tensor, step: str = "plain", trust: Tensor | None = None) -> Tensor:
        """Rays far apart miss the pixels between them, and would draw stripes. So the filtered step interpolates."""
        rays = self.geometry.ray_spacing / self.geometry.pixel_size
        if rays < _SPARSE_RAYS or step == "plain":
            return super().descent(residual, step, trust)
        weights, rays = 1 if trust is None else trust.to(residual.device), math.ceil(rays)
        if ("finer",) not in self._cache:
            self._cache["finer",] = Tomography(self.geometry.refined(1, rays), backend=self.backend)
        filtered = weights * self.precondition(weights * residual, step)
        between = functional.interpolate(filtered.reshape(-1, *self.measurement_shape), None, rays, "linear")
        return self._masked(self._cache["finer",].adjoint(between.reshape(*filtered.shape[:-1], -1))) / rays

    def dual_filter(self) -> Tensor:
        """A ramp up to the frequency at which neighbouring views stop overlapping, and flat above it."""
        views, detectors = self.measurement_shape
        width = self.geometry.size * (self.geometry.pixel_size / self.geometry.ray_spacing)
        return (torch.fft.rfftfreq(detectors) * math.pi * width / views).clamp(1 / views, 1)

    def noise_gain(self, y: Tensor) -> float:
        geometry = self.geometry
        return geometry.pixel_size * math.sqrt(geometry.views * (geometry.pixel_size / geometry.ray_spacing))

    def alternation(self) -> Tensor:
        """Every other view, by direction."""
        period = math.pi if self.geometry.beam == "parallel" else 2 * math.pi
        places = np.argsort(np.argsort(np.mod(self.geometry.angles, period), kind="stable"))
        return torch.from_numpy(1 - places % 2 * 2).float()[:, None]

    def hold_out(self, fold: int = 0) -> tuple[Part, Part]:
        return self.split(self.held_views(fold))[::-1]

    def held_views(self, fold: int = 0) -> list[int]:
        """Every fifth by angle."""
        if self.geometry.views < 5 or self.geometry.detectors < 3:
            raise InputError("Holding views out, as tv.lam=auto does, needs at least 5 views and 3 detectors.")
        return np.argsort(self.geometry.angles, kind="stable")[(2 + fold) % 5 :: 5].tolist()

    def at_views(self, views: Sequence[int]) -> Self:
        other = self.with_angles([self.geometry.angles[view] for view in views])
        other.valid = None if self.valid is None else self.valid.expand(self.measurement_shape)[list(views)]
        return other

    def with_angles(self, angles: ArrayLike) -> Self:
        """The same scanner at other angles, in radians."""
        other = copy.copy(self)
        other.geometry = replace(self.geometry, angles=_angle_tuple(angles))
        other.measurement_shape, other._norm = (other.geometry.views, other.geometry.detectors), None
        return other

    def widened(self, joined: bool, margin: int = 0) -> Self:
        """The same scanner, for an object that is wider than its detector. `Geometry` explains the arguments."""
        other = copy.copy(self)
        Tomography.__init__(other, replace(self.geometry, joined=joined, margin=margin), self.support, self.backend)
        other._norm = None
        return other

    def uses_astra(self, device: torch.device) -> bool:
        if device.type not in ("cpu", "cuda"):
            raise InputError(f"operator.backend={self.backend} cannot run on {device}. Use the CPU or CUDA.")
        return self.backend == "astra" or (self.backend == "auto" and astra_backend.serves(device))

    def uses_fourier(self, device: torch.device) -> bool:
        geometry = self.geometry
        large = geometry.size >= _FOURIER_SIZE and geometry.views >= _FOURIER_VIEWS
        suits = large and geometry.beam == "parallel" and geometry.ray_spacing < _SPARSE_RAYS * geometry.pixel_size
        return self.backend == "fourier" or (self.backend == "auto" and suits and not self.uses_astra(device))

    def norm(self, device: torch.device | str = "cpu") -> float:
        """A large scan's is found on a binned copy, as the image that it enlarges most is smooth."""
        factor = min(self.geometry.size, self.geometry.detectors) // 128
        if self._norm is None and factor > 1 and self.uses_fourier(torch.device(device)):
            self._norm = Tomography(self.geometry.binned(factor), self.support, "fourier").norm() / math.sqrt(factor)
        return super().norm(device)

    def __repr__(self) -> str:
        geometry = self.geometry
        return f"{type(self).__name__}(size={geometry.size}, views={geometry.views}, detectors={geometry.detectors})"

    def _sinogram(self, y: Tensor) -> Tensor:
        return checked(y, self.measurement_shape, "sinogram", "views, detectors")

    def _wider(self) -> tuple[WiderDetector, "Tomography"]:
        """The detector that holds whole views, and its operator: this one, unless views are joined or truncated."""
        if ("wider",) not in self._cache:
            wider = WiderDetector(self.geometry)
            whole = Tomography(wider.geometry, backend=self.backend) if any(wider.padding) else None
            self._cache["wider",] = wider, whole
        wider, whole = self._cache["wider",]
        return wider, whole or self

    def _filtered(self, y: Tensor, window: str) -> Tensor:
        return self.filter_views(self._sinogram(y), slice(None), window)[0]

    def _masked(self, x: Tensor) -> Tensor:
        return x if self.mask is None else x * self._constant("mask", x, lambda: self.mask)

    def _constant(self, name: str, like: Tensor, make: Callable[[], Any]) -> Tensor:
        if (name, like.device) not in self._cache:
            with torch.inference_mode(False):  # so that autograd may use it later
                self._cache[name, like.device] = torch.as_tensor(make()).to(like.device, torch.float32)
        return self._cache[name, like.device]

    def _make_backend(self, device: torch.device) -> Any:
        if self.uses_fourier(device):
            from projnet.problems.ct.fourier_slice import FourierBackend  # FINUFFT and SciPy take a while to import

            return FourierBackend(self.geometry)
        if not self.uses_astra(device):
            from projnet.problems.ct.native import NativeBackend  # Numba takes a while to import

            return NativeBackend(self.geometry)
        if device.type == "cuda":
            astra_backend.self_test(device, self.geometry.beam)
        return astra_backend.AstraBackend(self.geometry, device)


class ParallelBeam(Tomography):
    """The Radon transform, from images (..., size, size) to sinograms (..., views, detectors):

        y[v, d] = integral of x along the line  X cos(angle_v) + Y sin(angle_v) = (d - center) * detector_pitch

    X points right and Y up, from the image's middle. The sum is Joseph's (IEEE Trans Med Imaging 1:192, 1982).
    Lengths share any one unit, and x is attenuation per that unit.

    Args:
        size: pixels along the image's side.
        views: the number of equal steps over `arc`.
        detectors: by default, enough to see the whole image.
        angles: (views,), in radians, in place of `views` and `arc`.
        arc: in radians; by default pi.
        endpoint: whether the last view lies on the arc's end.
        center: the 0-based detector column of the rotation axis; by default the middle, `(detectors - 1) / 2`.
            In a full turn, an axis in the detector's outer third makes a half acquisition, whose views are joined.
        pixel_size: a length.
        detector_pitch: a length; by default `pixel_size`.
        support: "square", or "circle" to ignore the pixels outside the circle that every view covers.
        backend: "astra", "native", "fourier", or "auto": ASTRA on CUDA, and on the CPU the faster of the others.
    """

    def __init__(
        self,
        size: int,
        views: int | None = None,
        detectors: int | None = None,
        *,
        angles: ArrayLike | None = None,
        arc: float | None = None,
        endpoint: bool = False,
        center: float | None = None,
        pixel_size: float = 1.0,
        detector_pitch: float | None = None,
        support: str = "square",
        backend: str = "auto",
    ) -> None:
        steps = _angles(views, angles, math.pi if arc is None else arc, endpoint)
        super().__init__(_geometry(size, steps, detectors, center, pixel_size, detector_pitch), support, backend)


class FanBeam(Tomography):
    """Rays from a point to a flat detector, from images (..., size, size) to sinograms (..., views, detectors):

        y[v, d] = integral of x from  S = source_to_axis * e  to  S - source_to_detector * e + u_d * t
        e = (sin(angle_v), -cos(angle_v)),  t = (cos(angle_v), sin(angle_v)),  u_d = (d - center) * detector_pitch

    The axes, the unit and the other arguments are as for `ParallelBeam`.

    Args:
        source_to_axis: a length, which must put the source outside the image's corners.
        source_to_detector: a length, counted from the source.
        arc: in radians; by default a full turn.
        detector_pitch: a length on the detector; by default that of a pixel's shadow.
    """

    def __init__(
        self,
        size: int,
        views: int | None = None,
        detectors: int | None = None,
        *,
        source_to_axis: float,
        source_to_detector: float,
        angles: ArrayLike | None = None,
        arc: float | None = None,
        endpoint: bool = False,
        center: float | None = None,
        pixel_size: float = 1.0,
        detector_pitch: float | None = None,
        support: str = "square",
        backend: str = "auto",
    ) -> None:
        check_range("operator.source_to_axis", source_to_axis, 0, above=True)
        check_range("operator.source_to_detector (counted from the source)", source_to_detector, source_to_axis)
        steps = _angles(views, angles, 2 * math.pi if arc is None else arc, endpoint)
        distances = float(source_to_axis), float(source_to_detector)
        super().__init__(
            _geometry(size, steps, detectors, center, pixel_size, detector_pitch, *distances), support, backend
        )


def _geometry(
    size: int,
    angles: tuple[float, ...],
    detectors: int | None,
    center: float | None,
    pixel_size: float,
    pitch: float | None,
    source_to_axis: float | None = None,
    source_to_detector: float | None = None,
) -> Geometry:
    """Fill in the defaults."""
    zoom = magnification(source_to_axis, source_to_detector)
    check_range("operator.size", size, 1, limits.MAX_SIZE, integer=True)
    check_range("operator.pixel_size", pixel_size, 0, above=True)
    pitch = pixel_size * zoom if pitch is None else pitch
    check_range("operator.detector_pitch", pitch, 0, above=True)
    if detectors is None:
        detectors = covering_detectors(size, pixel_size, pitch / zoom, source_to_axis)
    check_range("operator.detectors", detectors, 1, limits.MAX_DETECTORS, integer=True)
    center = (detectors - 1) / 2 if center is None else center
    check_range("operator.center", center, -0.5, detectors - 0.5)
    lengths = float(pixel_size), float(pitch), source_to_axis, source_to_detector
    geometry = Geometry(int(size), angles, int(detectors), float(center), *lengths)
    near, far = geometry.arms
    # An axis in the outer third of the detector is there on purpose, if the image is wider than the near side sees.
    joined = far > 2 * near and size * pixel_size > 2 * geometry.field_radius and is_full_turn(angles)
    return replace(geometry, joined=joined)


def _angles(views: int | None, angles: ArrayLike | None, arc: float, endpoint: bool) -> tuple[float, ...]:
    if angles is None:
        check_range("operator.views", views, 1, limits.MAX_VIEWS, integer=True)
        check_range("arc (radians)", arc, -8 * math.pi, 8 * math.pi)
        if arc == 0:
            raise InputError("The arc is 0, so every view would be the same. Give the angle that the scan covers.")
        return _angle_tuple(np.linspace(0, arc, views or 0, endpoint=endpoint))
    given = _angle_tuple(angles)
    if views is not None and views != len(given):
        raise InputError(f"views is {views}, but {len(given)} angles were given.")
    if len(given) > 1 and np.ptp(given) > 8 * math.pi and np.median(np.abs(np.diff(given))) > 0.04:
        log.warning(
            "The angles span %.0f radians. If they are degrees, convert them with numpy.radians.", np.ptp(given)
        )
    return given


def _angle_tuple(angles: ArrayLike) -> tuple[float, ...]:
    array = np.asarray(angles.tolist() if isinstance(angles, Tensor) else angles, dtype=np.float64)
    if array.ndim != 1:
        raise InputError(f"The angles must be one list of numbers, not an array of shape {array.shape}.")
    return tuple(array.tolist())


def checked(array: Tensor | np.ndarray, shape: tuple[int, ...], name: str, axes: str) -> Tensor:
    """The values as float32, if they are real and end in this shape."""
    array = as_tensor(array)
    if array.is_complex():
        raise InputError(f"The {name} is complex. X-ray operators take real values.")
    if array.shape[-len(shape) :] != shape:
        hint = " It looks transposed." if sorted(array.shape[-len(shape) :]) == sorted(shape) else ""
        raise InputError(f"The {name} has shape {tuple(array.shape)}, but the operator needs ({axes}) = {shape}.{hint}")
    return array.float()

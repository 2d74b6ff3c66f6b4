"""From a file's pictures to a Measurement: plane by plane, or with a 3D PSF stack by stack, and in tiles if large."""

import logging
import math
from collections.abc import Sequence
from contextlib import ExitStack
from functools import lru_cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from projnet.errors import InputError
from projnet.operators.interface import Operator
from projnet.problems.blur.bad_pixels import Repair, repaired
from projnet.problems.blur.convolving import Blur
from projnet.problems.blur.optics import BlurSettings
from projnet.problems.blur.picture_files import TABLES, Planes, open_planes
from projnet.problems.blur.psf_preparation import prepared
from projnet.problems.blur.psfs import width_of
from projnet.problems.blur.stacks import StackBlur
from projnet.problems.measured import Measurement, Own
from projnet.problems.mosaic import Mosaic
from projnet.problems.selection import Selection

log = logging.getLogger(__name__)

_WHOLE_SIDE = 4096  # a larger image would need over 4 GB, and is solved in tiles of half this side
_MARGIN = 32  # pixels at a tile's edge that the network sees too little around, beside those that the PSF reaches
_STACK_VOXELS, _STACK_MARGIN = 3.2e6, 12  # likewise for a stack, with the planes beyond its ends


def read_pictures(
    source: Path | np.ndarray, given: BlurSettings | Operator, selection: Selection, line: str
) -> Measurement:
    """`line` describes the PSF."""
    with ExitStack() as stack:
        planes = open_planes(source, selection, stack)
        name, shape, files, mosaic = planes.array.name, planes.shape[-2:], list(planes.files), None
        if isinstance(given, Operator):
            assert isinstance(given, Blur | StackBlur)
            kernels, stride = [given.psf.numpy()], given.stride
        else:
            (kernels, done), stride = _kernels(given, planes), given.stride or 1
            line, files = ", ".join([line, *done]), [*files, *filter(None, [given.file])]
        in_depth = kernels[0].ndim == 3
        axes, sides = _grouped(planes, in_depth)
        positions = selection.positions(math.prod(sides))
        leading, depth = selection.leading(sides, positions), planes.sizes[planes.axes.index("z")] if in_depth else 0
        if isinstance(given, Operator):
            operators: list[Blur | StackBlur] = [given]
            if (whole := (*[depth] * in_depth, *shape)) != given.measurement_shape:
                raise InputError(f"{name} has planes of {whole}, but the operator needs {given.measurement_shape}.")
        else:
            mosaic = _mosaic(leading, shape, depth, kernels[0].shape, stride)
            shape = mosaic.tile if mosaic else shape
            operators = [
                StackBlur((depth, *shape), each)
                if in_depth
                else Blur([side * stride for side in shape], each, stride, given.edges or "open")
                for each in kernels
            ]
        pictures = _Pictures(planes, axes, sides, kernels, stride == 1 and not isinstance(given, Operator))
        tiles = len(mosaic.places) if mosaic else 1

        def located(position: int) -> tuple[int, tuple]:
            return (
                (positions[position // tiles], (..., *mosaic.places[position % tiles]))
                if mosaic
                else (position, (...,))
            )

        def read(wanted: Sequence[int]) -> np.ndarray:
            return np.stack([pictures[picture].values[place] for picture, place in map(located, wanted)])

        def valid(wanted: Sequence[int]) -> np.ndarray:
            found = ((pictures[picture], place) for picture, place in map(located, wanted))
            return np.stack([each.values[place] < (each.ceiling or np.inf) for each, place in found])

        def own(position: int) -> Own | None:
            picture, place = located(position)
            H, inside = operators[pictures.channel(picture)], pictures[picture].inside
            if inside is None:
                return None if H is operators[0] else Own(H)
            kept = torch.zeros(planes.shape[-2:], dtype=torch.bool)
            kept[inside] = True
            return Own(H, lambda x: _only(x, H, kept[place]))

        H, colours = operators[0], ", each colour by itself" * (planes.is_colour and not in_depth)
        assumed = {  # part of a stopped run's fingerprint, so rewording a line would make that run start again
            "picture": " x ".join(map(str, planes.shape)) + colours,
            "PSF": f"{line}; {' x '.join(map(str, H.psf.shape))}, with a spread of {width_of(H.psf):.2g} pixels",
            "edges": "the scene goes on beyond them" if H.edges == "open" else "mirrored",
            **planes.remarks(),
        }
        if mosaic:
            assumed["tiles"] = f"{tiles} of {shape[0]} x {shape[1]}, which overlap and count as slices"
        record = {"axes": axes + "z" * in_depth + "yx"} if selection.slices is None and planes.is_named else {}
        if planes.array.dtype in (np.uint8, np.uint16) and (planes.is_colour or not sides) and not in_depth:
            record["white"] = planes.white  # type: ignore[assignment]
        return Measurement(
            name,
            H,
            read,
            range(len(positions) * tiles) if mosaic else positions,
            (*leading, tiles) if mosaic else leading,
            assumed,
            record,
            files,
            present=H.picture,
            spacing=(planes.pixel[1] / H.stride, float(planes.depth or planes.pixel[1])),
            length_unit=planes.unit,
            files=stack.pop_all(),
            mosaic=mosaic,
            own=own,
            valid=valid,
        )


def _only(x: Tensor, H: Operator, kept: Tensor) -> Tensor:
    """A rim that was never measured stays empty."""
    H.picture(x := x.clone()).mul_(kept.to(x.device))
    return x


def _grouped(planes: Planes, in_depth: bool) -> tuple[str, tuple[int, ...]]:
    """The letters and the lengths of the axes along which the pictures, or the stacks, lie."""
    if in_depth and "z" not in planes.axes:
        raise InputError(
            f"The PSF has several planes, but {planes.array.name} has no Z axis. Name one z in scan.axes, give the "
            "PSF's plane in focus, or for one PSF to a channel, save it with a channel axis."
        )
    kept = [at for at, axis in enumerate(planes.axes) if not (in_depth and axis == "z")]
    return "".join(planes.axes[at] for at in kept), tuple(planes.sizes[at] for at in kept)


def _kernels(settings: BlurSettings, planes: Planes) -> tuple[list[np.ndarray], list[str]]:
    """One PSF, or one for each channel, and what was done to them."""
    stride, zoom = settings.stride or 1, np.ones(3)
    if settings.sigma and 4 * settings.sigma > stride * min(planes.shape[-2:]):
        raise InputError(
            f"operator.sigma={settings.sigma:g} is too wide for a picture of {planes.shape[-2:]}. It counts pixels."
        )
    if settings.aperture:
        return _from_objective(settings, planes)
    if settings.file is None or settings.file.suffix.lower() in TABLES:
        kernels = [settings.kernel()]
    else:
        with ExitStack() as stack:
            psf = open_planes(settings.file, Selection(), stack)
            values = np.stack([psf.plane(at) for at in range(math.prod(psf.sizes))]).reshape(psf.shape)
        channels = planes.sizes[planes.axes.index("c")] if "c" in planes.axes else 1
        axis = psf.axes.find("c") if psf.is_named or "z" in planes.axes else 0 if psf.sizes[:1] == (channels,) else -1
        if psf.is_colour and (channels != 3 or np.ptp(values, axis=0).max() == 0):
            values, axis = values.mean(0), -1
        kernels = [
            each.squeeze() if each.ndim > 2 else each
            for each in (np.moveaxis(values, axis, 0) if axis >= 0 else [values])
        ]
        if len(kernels) not in (1, channels):
            raise InputError(f"{settings.file} has {len(kernels)} channels, and {planes.array.name} has {channels}.")
        if psf.in_micrometres and planes.in_micrometres:
            zoom = np.nan_to_num(np.divide(psf.in_micrometres, planes.in_micrometres) * [1, stride, stride], nan=1)
    if settings.psf in (None, "bicubic") or kernels[0].ndim not in (2, 3):
        return kernels, []
    most = (planes.sizes[planes.axes.find("z")] if planes.sizes else 1, *(stride * side for side in planes.shape[-2:]))
    # An array is taken as it is given, and with a stride, a PSF's place says where the samples lie.
    found = [
        prepared(each, zoom[-each.ndim :], most[-each.ndim :], stride == 1) if settings.file else (each, [])
        for each in kernels
    ]
    done = list(dict.fromkeys(words for _, each in found for words in each))
    return [each for each, _ in found], done + ["one for each channel"] * (len(kernels) > 1)


def _from_objective(settings: BlurSettings, planes: Planes) -> tuple[list[np.ndarray], list[str]]:
    sizes, name = dict(zip(planes.axes, planes.sizes, strict=True)), planes.array.name
    depth, *pixel = planes.in_micrometres or (math.nan,) * 3
    depth, pixel = settings.plane_um or depth, [settings.pixel_um] * 2 if settings.pixel_um else pixel
    if math.isnan(pixel[0]):
        raise InputError(f"{name} does not state its pixel size in the sample. Give operator.pixel_um.")
    voxel = [size / (settings.stride or 1) for size in pixel]
    most = [side * (settings.stride or 1) for side in planes.shape[-2:]]
    if sizes.get("z", 1) > 1:
        if math.isnan(depth):
            raise InputError(
                f"{name} does not state how far apart its planes are. Give operator.plane_um, or if they are separate "
                "pictures, name their axis t in scan.axes."
            )
        voxel, most = [depth, *voxel], [sizes["z"], *most]
    if len(kernels := settings.objective_psfs(voxel, most)) not in (1, channels := sizes.get("c", 1)):
        raise InputError(f"operator.wavelength_nm has {len(kernels)} values, and {name} has {channels} channel(s).")
    return kernels, [f"sampled at {' x '.join(f'{size:.3g}' for size in voxel)} micrometres"]


def _mosaic(
    leading: tuple[int, ...], shape: tuple[int, ...], depth: int, psf: tuple[int, ...], stride: int
) -> Mosaic | None:
    if depth:
        if stride > 1:
            raise InputError("operator.stride is for planes. A 3D PSF needs a stride of 1.")
        side, margin = int(math.sqrt(_STACK_VOXELS / (depth + psf[0]))), _STACK_MARGIN
        return (
            Mosaic((*leading, depth), shape, max(side, 8 * margin), margin, depth=depth)
            if math.prod(shape) > side**2
            else None
        )
    margin = _MARGIN + max(psf) // (2 * stride)
    large = math.prod(shape) * stride**2 > _WHOLE_SIDE**2
    return Mosaic(leading, shape, max(_WHOLE_SIDE // (2 * stride), 8 * margin), margin, stride) if large else None


class _Pictures:
    """Each picture or stack of a file, after its repair. A trouble is told once."""

    def __init__(
        self, planes: Planes, axes: str, sides: tuple[int, ...], kernels: list[np.ndarray], mend: bool
    ) -> None:
        self._planes, self._axes, self._sides, self._kernels, self._mend = planes, axes, sides, kernels, mend
        self._told: set[str] = set()
        self._cached = lru_cache(max(1, min(16, 2**22 // math.prod(planes.shape[-2:]))) if kernels[0].ndim == 2 else 1)(
            self._made
        )

    def __getitem__(self, picture: int) -> Repair:
        return self._cached(picture)

    def channel(self, picture: int) -> int:
        return int(np.unravel_index(picture, self._sides)[self._axes.index("c")]) if len(self._kernels) > 1 else 0

    def _made(self, picture: int) -> Repair:
        planes, psf = self._planes, self._kernels[self.channel(picture)]
        if psf.ndim == 2:
            return self._plane(picture, psf)
        numbers = np.moveaxis(np.arange(math.prod(planes.sizes)).reshape(planes.sizes), planes.axes.index("z"), -1)
        values = np.empty((numbers.shape[-1], *planes.shape[-2:]), np.float32)
        ceiling = 0.0
        for plane, number in zip(values, numbers.reshape(-1, len(values))[picture].tolist(), strict=True):
            repair = self._plane(number, psf[len(psf) // 2])
            plane[:], ceiling = repair.values, max(ceiling, repair.ceiling or 0)
        return Repair(values, None, 0, ceiling or None)

    def _plane(self, number: int, psf: np.ndarray) -> Repair:
        name, values = self._planes.array.name, self._planes.plane(number)
        if not np.isfinite(values).all():
            raise InputError(f"{name} contains NaN or infinity. Repair or remove those values first.")
        repair = repaired(values, psf) if self._mend else Repair(values, None, 0, None)
        troubles = {
            "hot pixels, which are filled in from their neighbours": repair.hot,
            "a rim of zeros, which counts as not measured and stays empty": repair.inside,
            "saturated pixels, which get no weight. The brightness there is a guess": repair.ceiling,
        }
        for trouble in [words for words, found in troubles.items() if found and words not in self._told]:
            self._told.add(trouble)
            log.warning("%s has %s.", name, trouble)
        return repair

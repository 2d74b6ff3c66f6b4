"""From a file's k-space to a Measurement, in which each slice has its own mask and its own source of coil maps."""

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
from projnet.operators.interface import Operator, Part
from projnet.problems.measured import Measurement, Own
from projnet.problems.mri.encoding import MRI, CoilSampling, with_phase
from projnet.problems.mri.espirit import NARROWEST, calibration_shape, to_centre
from projnet.problems.mri.fourier import centred, root_sum_of_squares, to_images, to_kspace
from projnet.problems.mri.kspace import KSpace, check_kspace
from projnet.problems.mri.kspace_files import open_beside, open_kspace
from projnet.problems.mri.mending import Mended
from projnet.problems.mri.protocol import MRISettings
from projnet.problems.mri.spokes import Spokes
from projnet.problems.selection import Selection

log = logging.getLogger(__name__)

_WIDER = 1.3
_FEW_COILS = 4  # an array of coils seldom has fewer


def read_kspace(source: Path | np.ndarray, given: MRISettings | Operator, selection: Selection) -> Measurement:
    settings = given if isinstance(given, MRISettings) else MRISettings()
    with ExitStack() as stack:
        kspace = open_kspace(source, selection, stack, settings.trajectory, settings.calibration)
        positions = selection.positions(kspace.count)
        outwards = sorted(positions, key=lambda at: abs(at - positions[len(positions) // 2]))
        typical = next((at for at in outwards if kspace.slice(at).any()), outwards[0])
        leading = selection.leading(tuple(kspace.leading.values()), positions)
        if isinstance(given, Operator):
            measurement = _with_operator(kspace, typical, given, positions, leading)
        elif kspace.trajectory:
            measurement = _non_cartesian(kspace, typical, settings, positions, leading)
        else:
            measurement = _self_calibrating(kspace, typical, settings, positions, leading, stack)
        measurement.assumed = {"k-space": kspace.layout} | measurement.assumed
        measurement.example = measurement.pick(torch.from_numpy(measurement.read([typical])))[0].numpy()
        measurement.inputs, measurement.files = kspace.files, stack.pop_all()
    if selection.slices is None and set(kspace.leading) - {"s"}:
        measurement.record["axes"] = "".join(kspace.leading).replace("s", "z") + "yx"
    if kspace.directions and selection.slices is None:
        measurement.record["directions"] = kspace.directions
    if kspace.spacing:
        measurement.spacing, measurement.length_unit = kspace.spacing, "mm"
    return measurement


def _with_operator(
    kspace: KSpace, typical: int, H: Operator, positions: Sequence[int], leading: tuple[int, ...]
) -> Measurement:
    assert isinstance(H, MRI | CoilSampling)
    check_kspace(values := kspace.slice(typical), kspace.name)
    if values.shape != H.measurement_shape:
        raise InputError(
            f"{kspace.name} has slices of {tuple(values.shape)}; the operator needs {H.measurement_shape}."
        )

    def read(wanted: Sequence[int]) -> np.ndarray:
        return torch.stack([kspace.slice(position) * H.sampled for position in wanted]).numpy()

    return Measurement(kspace.name, H, read, positions, leading)


def _refuse_keys(settings: MRISettings, keys: Sequence[str], reason: str) -> None:
    for key in keys:
        if getattr(settings, key) is not None:
            raise InputError(f"operator.{key} {reason}")


def _non_cartesian(
    kspace: KSpace, typical: int, settings: MRISettings, positions: Sequence[int], leading: tuple[int, ...]
) -> Measurement:
    _refuse_keys(
        settings, ("coils", "fold", "mask", "center_lines", "maps", "calibration"), "is for Cartesian k-space."
    )
    assert kspace.trajectory is not None
    trajectory, (coils, spokes, _) = kspace.trajectory, kspace.slice(typical).shape
    size = settings.size or (kspace.matrix and max(kspace.matrix))
    if not size:
        raise InputError(
            f"The trajectory of {kspace.name} does not say how many pixels it resolves. Set operator.size."
        )
    used = torch.arange(spokes) % round(settings.acceleration or 1) == 0

    solved = size

    def operator(position: int, chosen: Tensor = used) -> Spokes:
        H = Spokes(torch.from_numpy(trajectory(position))[chosen], solved, coils, settings.sets)
        H.settings = settings
        return H

    def own(position: int) -> Own | None:
        if np.array_equal(trajectory(position), trajectory(typical)):
            return None
        return Own(operator(position), left_out=left_out(position))

    def left_out(position: int) -> Part | None:
        return None if used.all() else Part(operator(position, ~used), lambda y: y[..., ~used, :])

    def read(wanted: Sequence[int]) -> np.ndarray:
        return torch.stack([kspace.slice(position) for position in wanted]).numpy()

    if (H := operator(typical)).is_too_small_for(kspace.slice(typical)[:, used]):  # what lies outside would streak
        solved = 32 * math.ceil(_WIDER * size / 32)
        H = operator(typical)
    measurement = Measurement(kspace.name, H, read, positions, leading, own=own)
    shown = tuple(min(side, size) for side in kspace.shown or (size, size))
    measurement.present = lambda images: _shown(images, settings, shown, None) * (size / solved)
    if solved > size:
        measurement.assumed["image"] = f"the middle of {solved} x {solved} pixels, as the object reaches its edge"
    measurement.assumed["coil maps"] = f"by ESPIRiT from the gridded middle of k-space; the image is {size} x {size}"
    if not used.all():
        measurement.pick = lambda y: y[..., used, :]
        measurement.left_out = left_out(typical)
        measurement.extent = f" on {int(used.sum())} spokes", " on those left out"
    return measurement


def _self_calibrating(
    kspace: KSpace,
    typical: int,
    settings: MRISettings,
    positions: Sequence[int],
    leading: tuple[int, ...],
    stack: ExitStack,
) -> Measurement:
    _refuse_keys(settings, ("size", "coils", "fold"), "is for simulated scans. A file's k-space has its own.")
    mended = Mended(kspace, typical)
    values, found = mended.slice(typical)
    thinned = any(value is not None for value in (settings.mask, settings.acceleration, settings.center_lines))
    kept = torch.ones_like(found)
    if thinned:  # a pattern leaves columns out
        kept = settings.pattern(found.shape[::-1]).T if kspace.readout == -1 else settings.pattern(found.shape)
    maps = open_beside(settings.maps, "maps", kspace, stack) if settings.maps is not None else None
    origin = "given by operator.maps" if maps else "by ESPIRiT from the reference scan" if kspace.reference else ""
    frames = kspace.leading.get("t", 1)
    region = calibration_shape((found & kept).roll(to_centre(values, found & kept), (0, 1)))
    averaged = not origin and frames > 1 and min(region) < NARROWEST

    @lru_cache(4)
    def mean_over_frames(place: int) -> Tensor:
        slices, masks = zip(*(mended.slice(place + at * kspace.count // frames) for at in range(frames)), strict=True)
        return torch.stack(slices).sum(0) / torch.stack(masks).sum(0).clamp_min(1)

    def operator(position: int, sampled: Tensor) -> CoilSampling:
        H = CoilSampling(sampled, len(values), settings.sets)
        H.settings, H.reference = settings, mended.reference(position, found.shape)
        H.reference = mean_over_frames(position % (kspace.count // frames)) if averaged else H.reference
        H.maps = maps and kspace.slice(position, maps)
        if H.maps is not None and H.maps.shape != values.shape:
            raise InputError(f"The coil maps are {tuple(H.maps.shape)}, and the k-space {tuple(values.shape)}.")
        return H

    def own(position: int) -> Own | None:
        sampled = mended.mask(position)
        alike = sampled.equal(found) and not (origin or averaged)
        if position == typical or alike or not sampled.any():
            return None
        return Own(operator(position, sampled & kept), left_out=left_out(sampled))

    def left_out(sampled: Tensor) -> Part | None:
        rest = sampled & ~kept
        return Part(CoilSampling(rest, len(values)), lambda y: y * rest.to(y.device)) if rest.any() else None

    def read(wanted: Sequence[int]) -> np.ndarray:
        slices = [mended.slice(position)[0] for position in wanted]
        if any(each.shape != values.shape for each in slices):
            raise InputError(f"The slices of {kspace.name} differ in their coils. Choose some by scan.slices=.")
        return torch.stack(slices).numpy()

    H = operator(typical, found & kept)
    measurement = Measurement(kspace.name, H, read, positions, leading, mended.assumed, own=own)
    measurement.present = lambda images: _shown(images, settings, kspace.shown, kspace.matrix)
    how = f"kept by the {settings.filled().mask} mask" if thinned else "found in the data"
    measurement.assumed["mask"] = f"{100 * float(H.sampled.float().mean()):.3g} % of the samples, {how}"
    if len(values) > 1:
        sets = f"{settings.sets} set(s)" if settings.sets else "a second set where the object folds over"
        middle = "the mean of the frames" if averaged else "the middle {} x {} samples".format(*region)
        measurement.assumed["coil maps"] = origin if maps else f"{origin or f'by ESPIRiT from {middle}'}; {sets}"
    _warn_of_doubts(kspace, len(values), region, bool(kspace.reference and not maps))
    if kspace.shown and kspace.shown != found.shape:
        cut = "cut" if kspace.matrix in (None, found.shape) else "interpolated and cut"
        measurement.assumed["image"] = f"{cut} to {kspace.shown[0]} x {kspace.shown[1]}, as the header says"
    if rest := left_out(found):
        measurement.pick = lambda y: y * kept.to(y.device)
        measurement.left_out = rest
        measurement.extent = " on the samples in use", " on those left out"
    return measurement


def _warn_of_doubts(kspace: KSpace, coils: int, region: tuple[int, int], apart: bool) -> None:
    if coils == 1 and min(region) < NARROWEST / 2:
        log.warning(
            "One coil, with gaps at the centre of k-space, cannot undo the aliasing. Expect the object to fold."
        )
    if coils > 1 and min(region) < NARROWEST and apart:
        log.warning(
            "The middle of k-space has gaps, and the reference (operator.calibration) gives only the coil maps. "
            "The image is noisier for that. If the reference has the scan's own contrast, put its lines into the gaps."
        )
    if kspace.guessed and 1 < coils < _FEW_COILS and not kspace.leading:
        log.warning(
            "%s is read as %d coils of one slice. If these are slices of one coil, name that axis s in scan.axes, as "
            "in scan.axes=syx. Naming it c silences this.",
            *(kspace.name, coils),
        )


def _shown(
    images: Tensor, settings: MRISettings, shown: tuple[int, ...] | None, matrix: tuple[int, int] | None
) -> Tensor:
    """A batch of coil images as the user gets them."""
    if matrix and matrix != images.shape[-2:]:
        images = to_images(centred(to_kspace(images), matrix))
    pictures = torch.stack([with_phase(each) for each in images]) if settings.complex else root_sum_of_squares(images)
    return centred(pictures, tuple(map(min, shown or pictures.shape[-2:], pictures.shape[-2:])))

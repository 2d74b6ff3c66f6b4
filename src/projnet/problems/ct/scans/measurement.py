"""From a scanner's file to a Measurement."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
from torch import Tensor

from projnet.datasets.sources import evenly_spaced
from projnet.errors import InputError
from projnet.operators import Operator
from projnet.problems.base import Problem
from projnet.problems.ct.cone.cone_beam import ConeBeam
from projnet.problems.ct.cone.slabbing import ConeSlabs
from projnet.problems.ct.geometry import Geometry
from projnet.problems.ct.scanner import ConeSettings, OperatorSettings
from projnet.problems.ct.scans.acquisition import check_typed, scan_operator
from projnet.problems.ct.scans.cone_scan import Alignment, central_sinogram, stated_row
from projnet.problems.ct.scans.corrections.paganin import retrieved
from projnet.problems.ct.scans.corrections.steps import hardening
from projnet.problems.ct.scans.guessing.alignment import Overview
from projnet.problems.ct.scans.guessing.axes import are_neighbours, check_slices, check_transposed
from projnet.problems.ct.scans.guessing.center import binned
from projnet.problems.ct.scans.guessing.flatness import find_hardening
from projnet.problems.ct.scans.layout import CONVENTION
from projnet.problems.ct.scans.options import ScanSettings
from projnet.problems.ct.scans.phase import mixed_slices, retrieval_of
from projnet.problems.ct.scans.posed_scan import posed_operator
from projnet.problems.ct.scans.reader import Scan
from projnet.problems.ct.scans.series import warn_of_many_turns
from projnet.problems.ct.scans.series_geometry import series_operator, views_by_time
from projnet.problems.ct.scans.survey import Survey, survey
from projnet.problems.ct.scans.vendors import warn_of_other_vendors
from projnet.problems.ct.tomography import Tomography
from projnet.problems.measured import Measurement

_READ_TOGETHER = 2**22  # values
_MANY_SLICES = 32  # fewer gain little from being solved together


def read_scan(
    source: Path | np.ndarray,
    typed: OperatorSettings,
    settings: ScanSettings,
    problem: Problem,
    trained: OperatorSettings | None,
    estimate_center: bool,
    cone: ConeSettings,
    beam: str | None,
) -> Measurement:
    """A scan with the geometry that was typed, that its file gives, that a network knows, or that its values show."""
    beam = beam or ("cone" if cone.vectors is not None else None)
    known = [one for one in (typed, trained) if one]
    with ExitStack() as stack:

        def opened(beside: Callable[[Scan], Iterable[int]]) -> Scan:
            expected, posed = (
                [(one.views, one.detectors) for one in known],
                bool(cone.helix or cone.lean or cone.vectors),
            )
            return Scan(source, settings, stack, expected, beam=beam, posed=posed, beside=beside)

        scan, surveyed = _with_witnesses(opened, typed) if settings.slices is not None else (None, None)
        scan = scan or opened(partial(mixed_slices, typed=typed))
        check_typed(scan, typed)
        if not scan.cone and (given := list(cone.given())):
            raise InputError(f"operator.{given[0]} is for a cone beam. Add operator=cone, or leave it out.")
        overview = Overview(len(scan.kept), len(scan.slices), scan.detectors) if scan.cone else None
        surveyed = surveyed or survey(scan, overview.add if overview else None)
        if not (beam or typed.source_to_axis or scan.cone):
            warn_of_other_vendors(scan.file.container)
        if cone.vectors is not None or scan.file.vectors is not None:
            H: Tomography | ConeBeam = posed_operator(scan, typed, cone)
            plane = H.section
            size, rays = plane.geometry.size, plane.geometry
        else:
            H, plane, size, rays, surveyed = _settled(scan, surveyed, overview, typed, trained, cone, estimate_center)
        used = np.flatnonzero(scan.kept % settings.every == 0).tolist()
        example = _harden(scan, surveyed.example, rays)
        if retrieval := retrieval_of(scan, typed):
            scan.retrieval, scan.assumed["phase"] = retrieval, retrieval.line
            example = retrieved(example[None], retrieval.lengths)[0]
        times = views_by_time(scan, used) if scan.views_per_volume else []
        example = binned(example[times[0] if times else used], settings.bin)
        measurement = _measurement(scan, H, problem, example, stack, (plane.geometry.size - size) // 2)
    if size < plane.geometry.size:
        measurement.record["operator"] |= {"size": size, "solved_size": plane.geometry.size}
    if times:
        measurement.times = [H.split(views)[0] for views in times]
        measurement.operator, measurement.pick = measurement.times[0]
    elif settings.every > 1:
        (measurement.operator, measurement.pick), measurement.left_out = H.split(used)
    if len(scan.slices) < len(scan.readable) or (retrieval and not overview):
        measurement.example = None  # the survey's slice may be another, or is not filtered in full
    if isinstance(H, ConeBeam):
        _in_slabs(measurement, H, used, settings.bin)
    else:
        measurement.adjacent = _are_adjacent(measurement, settings)
    return measurement


def _settled(
    scan: Scan,
    surveyed: Survey,
    overview: Overview | None,
    typed: OperatorSettings,
    trained: OperatorSettings | None,
    cone: ConeSettings,
    estimate_center: bool,
) -> tuple[Tomography | ConeBeam, Tomography, int, Geometry, Survey]:
    """The operator, its plane, the size to cut from its image, its rays before binning, and that plane's survey."""
    is_frames = scan.file.container.format == "folder"
    if scan.layout_reason == CONVENTION and not (is_frames or scan.views_per_volume or scan.posed):
        check_transposed(scan.name, scan.layout, surveyed.example)
        check_slices(
            scan.name, scan.layout, surveyed.outlines, [one.arc for one in (typed, trained) if one and one.arc]
        )
    alignment = None
    if overview:  # a checkpoint's scanner is never a cone
        surveyed = replace(surveyed, example=central_sinogram(scan, overview, stated_row(scan, cone)))
        alignment = Alignment(scan, overview, typed, cone, surveyed.example)
        typed, trained = typed.changed(beam="fan"), None
    if scan.views_per_volume:
        plane, size, rays, assumed = series_operator(scan, surveyed, typed, trained, estimate_center)
    else:
        plane, size, rays, assumed = scan_operator(
            scan, surveyed, typed, trained, estimate_center=estimate_center, cone=alignment
        )
        listed = scan.angles is not None or typed.arc is not None
        if (listed or not surveyed.truncated) and not scan.posed:
            warn_of_many_turns(np.array(rays.angles), surveyed.example, listed)
    scan.assumed |= assumed
    return alignment.operator(plane, rays) if alignment else plane, plane, size, rays, surveyed


def _with_witnesses(opened: Callable[..., Scan], typed: OperatorSettings) -> tuple[Scan | None, Survey | None]:
    """A few chosen slices may show too little. Slices from the whole scan then settle its geometry and corrections."""

    def beside(scan: Scan) -> list[int]:
        if scan.cone or len(scan.slices) >= _MANY_SLICES:
            raise InputError("They need no others.")
        return [*evenly_spaced(list(range(scan.layout["s"])), _MANY_SLICES), *mixed_slices(scan, typed)]

    try:
        return (scan := opened(beside)), survey(scan)
    except InputError:  # the user may have left those slices out for a reason
        return None, None


def read_for_operator(source: Path | np.ndarray, H: Operator, settings: ScanSettings, problem: Problem) -> Measurement:
    """A user's own operator need not be a scanner, so nothing about its measurements is guessed."""
    if len(H.measurement_shape) != 2 and not isinstance(H, ConeBeam):
        raise InputError("With this operator, give the measured values as an array, or its settings in its place.")
    for key in (
        "every",
        "bin",
        "angles",
        "reverse",
        "drop",
        "hardening",
        "join",
        "extend",
        "paganin",
        "views_per_volume",
    ):
        if getattr(settings, key) not in (getattr(ScanSettings(), key), False):
            raise InputError(f"scan.{key} needs the operator's settings, not your own operator or operator._target_.")
    raw = settings.values == "intensity" or settings.flat is not None or settings.dark is not None
    views, *rows, detectors = H.measurement_shape
    if rows and settings.slices is not None:
        raise InputError("scan.slices needs the operator's settings. A ConeBeam of your own has its slices already.")
    with ExitStack() as stack:
        # These corrections judge by what a tomographic scan looks like.
        stated = settings.changed(bad_views=False, zingers=settings.zingers is True, level=False)
        stated = stated.changed(values="intensity" if raw else "line_integrals")
        scan = Scan(source, stated, stack, [(views, detectors)], guess=False, beam="cone" if rows else None)
        if (views, detectors) != (scan.views, scan.detectors) or rows not in ([], [len(scan.slices)]):
            raise InputError(f"{scan.name} is {scan.layout.shape}, but the operator measures {H.measurement_shape}.")
        example, scan.settings = survey(scan).example, settings
        measurement = _measurement(scan, H, problem, example, stack)
    if isinstance(H, ConeBeam):
        _in_slabs(measurement, H, list(range(views)), 1)
    return measurement


def _harden(scan: Scan, example: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Add the correction for beam hardening, if it is asked for, and return the example after it."""
    if not (strength := scan.settings.hardening):
        return example
    step = hardening(*((find_hardening(example, geometry), "estimated") if strength == "auto" else (strength, "typed")))
    scan.steps.append(step)
    scan.assumed[step.heading] = step.line()
    return step.apply(example, [])


def _measurement(
    scan: Scan, H: Operator, problem: Problem, example: np.ndarray, stack: ExitStack, border: int = 0
) -> Measurement:
    """`border` pixels on each side of the solver's image are cut off."""

    def present(images: Tensor) -> Tensor:
        images = images[..., border:-border, border:-border] if border else images
        images = images.flip(-2) if scan.cone and scan.file.flipped else images
        return images.flip(-1) if settings.mirror else images

    def corrected(slices: Sequence[int]) -> np.ndarray:
        return (
            scan.retrieval.read(slices, scan.readable, scan.read, scan.files) if scan.retrieval else scan.read(slices)
        )

    def reopen(wanted: range, files: ExitStack) -> None:
        around = scan.retrieval.reach if scan.retrieval else 0
        own = (range(first - around, first + together + around) for first in positions[wanted.start : wanted.stop])
        scan.reopen(scan.readable if scan.cone else chain(*own), files)

    def read(positions: Sequence[int]) -> np.ndarray:
        if settings.bin == 1:
            return corrected(positions)
        sinograms = (corrected(range(first, first + together)).mean(0) for first in positions)
        return np.stack([binned(sinogram, settings.bin) for sinogram in sinograms])

    def valid(positions: Sequence[int]) -> np.ndarray:
        if settings.bin == 1:
            return scan.valid(positions)
        masks = (scan.valid(range(first, first + together)).mean(0) for first in positions)
        return np.stack([binned(mask, settings.bin) > 0.5 for mask in masks])

    settings, (pixel, row) = scan.settings, problem.spacing(H)
    air = scan.open_beam_noise  # photon noise, which grows as the root of the transmission falls
    steps = set(np.abs(np.diff(scan.slices)).tolist())
    together = settings.bin if steps == {1} and scan.slices[0] + settings.bin <= scan.slices[-1] + 1 else 1
    positions, row = scan.slices[: len(scan.slices) - together + 1 : together], row * together / settings.bin
    scan.files = stack.pop_all()
    return Measurement(
        scan.name,
        H,
        read,
        positions,
        (len(positions),) if scan.is_volume else (),
        scan.assumed,
        {"scan": settings.identity(), **problem.record(H)},
        scan.inputs,
        extent=(f" on {len(example)} views", f" on the {len(scan.kept) - len(example)} left out"),
        example=example,
        present=present,
        spacing=(pixel, row * ((steps.pop() or 1) if len(steps) == 1 else 1)),
        length_unit=settings.length_unit or scan.file.length_unit,
        files=scan.files,
        reopen=reopen,
        valid=valid if any(scan.repaired.values()) else None,
        calibrated_std=None if air is None else lambda y: air * (y / 2).exp() / (settings.bin * together) ** 0.5,
        memory=None if isinstance(settings.memory_gb, str) else 1e9 * settings.memory_gb,
    )


def _in_slabs(measurement: Measurement, H: ConeBeam, used: list[int], binning: int) -> None:
    """Make one volume of a measurement whose positions are the rows of a cone's detector."""
    positions, read, valid = measurement.positions, measurement.read, measurement.valid
    together = max(1, _READ_TOGETHER // (H.measurement_shape[0] * H.measurement_shape[2]))

    def rows(wanted: range, read: Callable[[Sequence[int]], np.ndarray] = read, dtype: type = np.float32) -> np.ndarray:
        y: np.ndarray = np.empty((H.measurement_shape[0], len(wanted), H.measurement_shape[2]), dtype)
        for at in range(0, len(wanted), together):
            y[:, at : at + together] = read([positions[row] for row in wanted[at : at + together]]).swapaxes(0, 1)
        return y

    measurement.read, measurement.positions, measurement.leading = lambda _: rows(range(len(positions)))[None], [0], ()
    measurement.slabs = partial(ConeSlabs, H, rows, used, binning, valid and partial(rows, read=valid, dtype=bool))
    measurement.valid = None
    measurement.spacing = (H.geometry.fan.pixel_size,) * 2


def _are_adjacent(measurement: Measurement, settings: ScanSettings) -> bool | None:
    """None if the slices seem to be neighbouring planes of one object, about a pixel apart."""
    if settings.volume != "auto":
        return bool(settings.volume)
    positions, (pixel, spacing) = measurement.positions, measurement.spacing
    if len(positions) < _MANY_SLICES or len(set(np.diff(positions))) > 1 or not 0.5 <= spacing / pixel <= 2:
        return False
    pairs = (measurement.read(positions[len(positions) * i // 6 :][:2]) for i in range(1, 6))
    return None if all(are_neighbours(*pair) for pair in pairs) else False

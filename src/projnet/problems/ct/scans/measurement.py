"""From a scanner's file to a Measurement."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from projnet.errors import InputError
from projnet.operators import Operator
from projnet.problems.base import Measurement, Problem
from projnet.problems.ct.scanner import OperatorSettings
from projnet.problems.ct.scans.acquisition import check_typed, scan_operator
from projnet.problems.ct.scans.axis_check import check_axes
from projnet.problems.ct.scans.options import ScanSettings
from projnet.problems.ct.scans.reader import Scan
from projnet.problems.ct.scans.survey import survey


def read_scan(
    source: Path | np.ndarray,
    typed: OperatorSettings,
    settings: ScanSettings,
    problem: Problem,
    trained: OperatorSettings | None,
    estimate_center: bool,
) -> Measurement:
    """A scan with the geometry that was typed, that its file gives, that a network knows, or that its values show."""
    known = [one for one in (typed, trained) if one]
    with ExitStack() as stack:
        scan = Scan(source, settings, stack, [(one.views, one.detectors) for one in known])
        check_typed(scan, typed)
        surveyed = survey(scan)
        check_axes(scan, surveyed, [one.arc for one in known if one.arc])
        H, assumed = scan_operator(scan, surveyed, typed, trained, estimate_center=estimate_center)
        scan.assumed |= assumed
        measurement = _measurement(scan, H, problem, surveyed.example[:: settings.every], stack)
    if settings.every > 1:
        (measurement.operator, measurement.pick), measurement.left_out = H.split(range(0, scan.views, settings.every))
    return measurement


def read_for_operator(source: Path | np.ndarray, H: Operator, settings: ScanSettings, problem: Problem) -> Measurement:
    """A user's own operator need not be a scanner, so nothing about its measurements is guessed."""
    if settings.every != 1 or settings.angles or settings.reverse:
        raise InputError(
            "scan.every, scan.angles and scan.reverse need the operator's settings, not operator._target_."
        )
    raw = settings.values == "intensity" or settings.flat is not None or settings.dark is not None
    views, detectors = H.measurement_shape
    with ExitStack() as stack:
        scan = Scan(
            source, settings.changed(values="intensity" if raw else "line_integrals"), stack, [(views, detectors)]
        )
        if (views, detectors) != (scan.views, scan.detectors):
            raise InputError(f"{scan.name} is {scan.layout.shape}, but the operator measures {H.measurement_shape}.")
        example, scan.settings = survey(scan).example, settings
        return _measurement(scan, H, problem, example, stack)


def _measurement(scan: Scan, H: Operator, problem: Problem, example: np.ndarray, stack: ExitStack) -> Measurement:
    settings, (pixel, row) = scan.settings, problem.spacing(H)
    steps = set(np.abs(np.diff(scan.slices)).tolist())
    return Measurement(
        scan.name,
        H,
        scan.read,
        scan.slices,
        (len(scan.slices),) if scan.is_volume else (),
        scan.assumed,
        {"scan": settings.identity(), **problem.record(H)},
        scan.inputs,
        extent=(f" on {len(example)} views", f" on the {scan.views - len(example)} left out"),
        example=example,
        present=lambda images: images.flip(-1) if settings.mirror else images,
        spacing=(pixel, row * ((steps.pop() or 1) if len(steps) == 1 else 1)),
        length_unit=settings.length_unit or scan.file.length_unit,
        files=stack.pop_all(),
    )

"""From a scanner's file to a Measurement."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
from torch import Tensor

from projnet.errors import InputError
from projnet.operators import Operator
from projnet.problems.base import Measurement, Problem
from projnet.problems.ct.geometry import Geometry
from projnet.problems.ct.scanner import OperatorSettings
from projnet.problems.ct.scans.acquisition import check_typed, scan_operator
from projnet.problems.ct.scans.corrections.steps import hardening
from projnet.problems.ct.scans.guessing.axes import check_slices, check_transposed
from projnet.problems.ct.scans.guessing.flatness import find_hardening
from projnet.problems.ct.scans.layout import CONVENTION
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
        if scan.layout_reason == CONVENTION and scan.file.container.format != "folder":
            check_transposed(scan.name, scan.layout, surveyed.example)
            check_slices(scan.name, scan.layout, surveyed.outlines, [one.arc for one in known if one.arc])
        H, size, assumed = scan_operator(scan, surveyed, typed, trained, estimate_center=estimate_center)
        scan.assumed |= assumed
        used = np.flatnonzero(scan.kept % settings.every == 0)
        example = _harden(scan, surveyed.example, H.geometry)[used]
        measurement = _measurement(scan, H, problem, example, stack, (H.geometry.size - size) // 2)
    if size < H.geometry.size:
        measurement.record["operator"] |= {"size": size, "solved_size": H.geometry.size}
    if settings.every > 1:
        (measurement.operator, measurement.pick), measurement.left_out = H.split(used.tolist())
    return measurement


def read_for_operator(source: Path | np.ndarray, H: Operator, settings: ScanSettings, problem: Problem) -> Measurement:
    """A user's own operator need not be a scanner, so nothing about its measurements is guessed."""
    for key in ("every", "angles", "reverse", "drop", "hardening", "join", "extend"):
        if getattr(settings, key) not in (getattr(ScanSettings(), key), False):
            raise InputError(f"scan.{key} needs the operator's settings, not your own operator or operator._target_.")
    raw = settings.values == "intensity" or settings.flat is not None or settings.dark is not None
    views, detectors = H.measurement_shape
    with ExitStack() as stack:
        stated = settings.changed(values="intensity" if raw else "line_integrals")
        scan = Scan(source, stated, stack, [(views, detectors)], guess=False)
        if (views, detectors) != (scan.views, scan.detectors):
            raise InputError(f"{scan.name} is {scan.layout.shape}, but the operator measures {H.measurement_shape}.")
        example, scan.settings = survey(scan).example, settings
        return _measurement(scan, H, problem, example, stack)


def _harden(scan: Scan, example: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Add the correction for beam hardening, if it is asked for, and return the example after it."""
    if not (strength := scan.settings.hardening):
        return example
    step = (
        hardening(find_hardening(example, geometry), "estimated")
        if strength == "auto"
        else hardening(strength, "typed")
    )
    scan.steps.append(step)
    scan.assumed[step.heading] = step.line()
    return step.apply(example, [])


def _measurement(
    scan: Scan, H: Operator, problem: Problem, example: np.ndarray, stack: ExitStack, border: int = 0
) -> Measurement:
    """`border` pixels on each side of the solver's image are cut off."""

    def present(images: Tensor) -> Tensor:
        images = images[..., border:-border, border:-border] if border else images
        return images.flip(-1) if settings.mirror else images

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
        extent=(f" on {len(example)} views", f" on the {len(scan.kept) - len(example)} left out"),
        example=example,
        present=present,
        spacing=(pixel, row * ((steps.pop() or 1) if len(steps) == 1 else 1)),
        length_unit=settings.length_unit or scan.file.length_unit,
        files=stack.pop_all(),
    )

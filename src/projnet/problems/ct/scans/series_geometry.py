"""The geometry of a time series, and the views of each of its volumes."""

import copy
import logging
from dataclasses import replace

import numpy as np

from projnet.errors import InputError
from projnet.problems.ct.geometry import Geometry
from projnet.problems.ct.scanner import OperatorSettings
from projnet.problems.ct.scans.acquisition import scan_operator
from projnet.problems.ct.scans.reader import Scan
from projnet.problems.ct.scans.series import assumed_angles
from projnet.problems.ct.scans.survey import Survey
from projnet.problems.ct.tomography import Tomography

log = logging.getLogger(__name__)


def series_operator(
    scan: Scan, surveyed: Survey, typed: OperatorSettings, trained: OperatorSettings | None, estimate_center: bool
) -> tuple[Tomography, int, Geometry, dict[str, str]]:
    """As `scan_operator`, by the first volume's views. The object may change, and then fits no single geometry."""
    count, first = scan.views_per_volume or 0, copy.copy(scan)
    if scan.cone or scan.settings.hardening == "auto" or count > scan.views:
        raise InputError(
            f"A time series needs slices that are measured apart, a typed scan.hardening if any, and at least "
            f"scan.views_per_volume={count} views. {scan.name} has {scan.views}."
        )
    if scan.angles is None or typed.arc is not None:
        arc = typed.arc or (360.0 if typed.source_to_axis or "source_to_axis" in scan.file.lengths else 180.0)
        scan.angles = assumed_angles(scan.views, count, arc, scan.restarts, bool(typed.endpoint))
    vars(first).update(vars(scan), kept=scan.kept[scan.kept < count])
    part = slice(len(first.kept))
    seen = replace(surveyed, example=surveyed.example[part], shadow=surveyed.shadow[part] | surveyed.shadow.any(0))
    typed = typed.changed(arc=None, endpoint=None)
    plane, size, rays, assumed = scan_operator(first, seen, typed, trained, estimate_center=estimate_center)
    angles = scan.angles.radians(scan.settings.angle_unit)[0][scan.kept]
    assumed["times"] = f"{scan.views // count} volumes of {count} views"
    if scan.views % count:
        log.warning("The last %d views make no whole volume, and are left out.", scan.views % count)
    return plane.with_angles(-angles if scan.settings.reverse else angles), size, rays, assumed


def views_by_time(scan: Scan, used: list[int]) -> list[list[int]]:
    """Each volume's views, out of the kept ones."""
    volumes = scan.kept[used] // (count := scan.views_per_volume or 1)
    times = [np.array(used)[volumes == time].tolist() for time in range(scan.views // count)]
    if min(map(len, times)) < 2:
        raise InputError("A volume of the series has under two views left. Check scan.every and scan.drop.")
    return times

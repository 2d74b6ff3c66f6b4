"""From a scan's central plane to its cone: the rows, the tilt and the volume."""

import math
from dataclasses import replace

import numpy as np

from projnet.errors import InputError
from projnet.problems.ct.cone.cone_beam import ConeBeam
from projnet.problems.ct.cone.orbit import ConeGeometry
from projnet.problems.ct.geometry import Geometry
from projnet.problems.ct.scanner import ConeSettings
from projnet.problems.ct.scans.guessing.alignment import Overview, find_axis, find_center_row
from projnet.problems.ct.scans.options import select_range
from projnet.problems.ct.scans.reader import Scan
from projnet.problems.ct.tomography import Tomography

_SLIGHT = 0.5  # columns at the detector's end: a tilt that moves the axis less does not repay the interpolation


def stated_row(scan: Scan, typed: ConeSettings) -> float:
    """The central ray's row among those in use, before any estimate."""
    rows = [typed.center_row] if isinstance(typed.center_row, int | float) else scan.file.center_rows
    return (rows[0] if rows else (scan.layout["s"] - 1) / 2) - scan.slices[0]


def central_sinogram(scan: Scan, overview: Overview, row: float) -> np.ndarray:
    """The mean of a few rows, as near to the source's plane as the object shows."""
    contrast = overview.contrast()
    shown = np.flatnonzero(contrast >= 0.5 * np.percentile(contrast, 90))
    nearest, half = int(shown[np.abs(shown - row).argmin()]), min(len(contrast) // 128, 4)
    return scan.read(scan.slices[max(nearest - half, 0) : nearest + half + 1]).mean(0)


def cone_operator(
    scan: Scan, overview: Overview, typed: ConeSettings, section: Tomography, rays: Geometry, free_center: bool
) -> ConeBeam:
    """`section` is the central plane's operator, and `rays` its geometry before any binning."""
    if typed.rows not in (None, scan.layout["s"]):
        raise InputError(f"operator.rows is {typed.rows}, but {scan.name} has {scan.layout['s']}. Check scan.axes.")
    file, rows = scan.file, len(scan.slices)
    pitch = typed.row_pitch or rays.detector_pitch * file.row_aspect
    shifts = () if file.shifts is None else tuple(map(tuple, file.shifts[scan.kept].tolist()))
    geometry = ConeGeometry(rays, 1, 0.0, rows, stated_row(scan, typed), pitch, 0.0, shifts)
    geometry, about_tilt = _leaning(scan, overview, typed, geometry, free_center)
    geometry, about_row = _levelled(scan, overview, typed, geometry)
    scan.assumed["centre"] = f"column {geometry.fan.center:.2f}, {scan.assumed['centre'].partition(', ')[2]}"
    scan.assumed["rows"] = (
        f"{rows} of pitch {pitch:.6g}; the source faces row {geometry.center_row + scan.slices[0]:.1f}, {about_row}"
    )
    scan.assumed["tilt"] = f"{math.degrees(geometry.tilt):.3g} degrees, {about_tilt}"

    geometry = geometry.binned(scan.settings.bin)
    fan = replace(section.geometry, center=geometry.fan.center)
    per_row = geometry.row_spacing / fan.pixel_size
    count = typed.slices or max(1, round(geometry.rows * per_row))
    # Unless their number is typed, the slices lie level with the rows.
    source = (count - 1) / 2 + (0 if typed.slices else (geometry.center_row - (geometry.rows - 1) / 2) * per_row)
    chosen = select_range("slices", scan.settings.slices, count, "slices")
    geometry = replace(geometry, fan=fan, slices=count, source_slice=source).of_slices(chosen)
    part = f"slices {chosen[0]} to {chosen[-1]} of {count}" if len(chosen) < count else f"{count} slices"
    scan.assumed["volume"] = f"{part}; the source circles in slice {source:.1f}"
    return ConeBeam.of(geometry, Tomography(fan, section.support, section.backend))


def _leaning(
    scan: Scan, overview: Overview, typed: ConeSettings, geometry: ConeGeometry, free_center: bool
) -> tuple[ConeGeometry, str]:
    if typed.tilt != "auto" and (stated := scan.file.tilt if typed.tilt is None else typed.tilt) is not None:
        return replace(geometry, tilt=math.radians(float(stated))), "from the file" if typed.tilt is None else "typed"
    if min(geometry.rows, geometry.fan.detectors, 2 * geometry.fan.views) < 32:
        if typed.tilt == "auto":
            raise InputError("This scan is too small to find the tilt of its axis. Give operator.tilt a number.")
        return geometry, "assumed"
    center, tilt, clear = find_axis(overview, geometry)
    if typed.tilt != "auto" and not (clear and abs(tilt) * geometry.rows / 2 > _SLIGHT):
        return geometry, "as the views show no clear tilt"
    fan = replace(geometry.fan, center=center) if free_center else geometry.fan
    return replace(geometry, tilt=tilt, fan=fan), "estimated"


def _levelled(scan: Scan, overview: Overview, typed: ConeSettings, geometry: ConeGeometry) -> tuple[ConeGeometry, str]:
    candidates = [row - scan.slices[0] for row in scan.file.center_rows]
    if typed.center_row == "auto":
        row, origin = find_center_row(overview, geometry), "estimated"
    elif typed.center_row is None and candidates and np.ptp(candidates) > overview.factor:
        row, origin = find_center_row(overview, geometry, candidates), "from the file, at the end that the views favour"
    else:
        return geometry, "typed" if typed.center_row is not None else "from the file" if candidates else "the middle"
    if row is None:
        return geometry, f"{'from the file' if candidates else 'the middle'}, which the views neither confirm nor deny"
    center = geometry.fan.center + math.tan(geometry.tilt) * (row - geometry.center_row)
    return replace(geometry, center_row=row, fan=replace(geometry.fan, center=center)), origin

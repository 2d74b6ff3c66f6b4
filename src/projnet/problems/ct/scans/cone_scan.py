"""From a scan's central plane to its cone: the direction, the rows, the tilt, each view's shift, and the volume."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from projnet.errors import InputError
from projnet.problems.ct.cone.cone_beam import ConeBeam
from projnet.problems.ct.cone.iterative import ITERATIONS
from projnet.problems.ct.cone.orbit import ConeGeometry
from projnet.problems.ct.cone.poses import moved
from projnet.problems.ct.geometry import Geometry, is_full_turn
from projnet.problems.ct.scanner import ConeSettings, OperatorSettings
from projnet.problems.ct.scans.guessing.alignment import Overview, find_axis
from projnet.problems.ct.scans.guessing.arc import is_closed, not_closed
from projnet.problems.ct.scans.guessing.refinement import COARSE, FINE, Pose, Reprojection, place_of
from projnet.problems.ct.scans.options import select_range
from projnet.problems.ct.scans.reader import Scan
from projnet.problems.ct.tomography import Tomography

log = logging.getLogger(__name__)

NO_FDK = f"{ITERATIONS} filtered steps, since FDK needs a circle"
_SLIGHT = 0.5  # columns at the detector's end: a tilt that moves the axis less does not repay the interpolation
_CLEARLY = 0.9  # of the worse cost. A round object on the axis gives two equal ones
_EXPLAINED = 1e-3  # of the views' variance. Sound generated scans leave about a tenth of that
_SHORT = (0.6, 0.75)  # of a turn
_ALIKE = 0.1  # of an image: the two directions' may differ so much, beyond being mirror images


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


@dataclass
class Alignment:
    """What was typed or stated of a cone, and what its views show of the rest. `refine` comes before `operator`."""

    scan: Scan
    overview: Overview
    plane: OperatorSettings
    typed: ConeSettings
    example: np.ndarray  # the central sinogram

    def __post_init__(self) -> None:
        typed, file, rows = self.typed, self.scan.file, self.scan.layout["s"]
        if typed.rows not in (None, rows):
            raise InputError(f"operator.rows is {typed.rows}, but {self.scan.name} has {rows}. Check scan.axes.")
        self.motion = typed.helix or 0.0, math.radians(typed.lean or 0)
        tilt = None if typed.tilt == "auto" else file.tilt if typed.tilt is None else typed.tilt
        self._pose = Pose(0.0, stated_row(self.scan, typed), math.radians(float(tilt or 0)))
        self._shifts = None if file.shifts is None else file.shifts[self.scan.kept]
        self._row = "typed" if typed.center_row is not None else "from the file" if file.center_rows else "the middle"
        self._tilt = None if tilt is None else "from the file" if typed.tilt is None else "typed"

    def refine(self, rays: Geometry) -> tuple[np.ndarray, str, float | None]:
        """For rays with a rough centre: their angles, a remark on those, and a centre if no sinogram would show it."""
        scan, stated, pose = self.scan, self._geometry(rays), self._pose._replace(center=rays.center)
        assumed_arc = scan.angles is None and self.plane.arc is None
        is_open = assumed_arc and not is_closed(self.example)
        too_small = min(stated.rows, rays.detectors, 2 * rays.views) < 16 or not np.ptp(self.overview.miniature)
        if is_open and (too_small or self.typed.refine is False or self.typed.helix):
            raise not_closed(scan.name)
        if too_small or self.typed.refine is False:
            if too_small and "auto" in (self.typed.tilt, self.typed.center_row):
                raise InputError("This scan is too small to find how its detector lies. Give numbers in place of auto.")
            return np.array(rays.angles), "", None
        always = ["center"] * (self.plane.center is None)
        free = ["turn"] * assumed_arc + ["tilt"] * (self._tilt is None)
        free += ["center_row"] * (self.typed.center_row == "auto" or self._row == "the middle")
        coarse = Reprojection(self.overview, stated, self.motion, COARSE)
        signs = (1.0, -1.0) if scan.settings.reverse is None else (1.0,)
        ways = sorted((coarse.fitted(pose._replace(turn=sign), always, 3) for sign in signs), key=lambda way: way[1])
        if len(ways) == 2 and ways[0][1] > _CLEARLY * ways[1][1]:  # finer views may tell
            fine = Reprojection(self.overview, stated, self.motion, FINE)
            ways = sorted((fine.fitted(way, always, 2) for way, _ in ways), key=lambda way: way[1])
        settled = len(ways) == 1 or ways[0][1] <= _CLEARLY * ways[1][1]
        start = ways[0][0] if settled else max(ways, key=lambda way: way[0].turn)[0]
        start, cost = self._counted_from_either_end(coarse, start)
        self._refuse_if_on_its_side(stated, cost)

        if assumed_arc and cost > _EXPLAINED and not any(self.motion):  # a search finds only a nearby arc
            tries = (
                coarse.fitted(start._replace(turn=sign * part), [*always, "turn"], 3)
                for sign in signs
                for part in _SHORT
            )
            if (short := min(tries, key=lambda way: way[1]))[1] < cost / 4 and abs(short[0].turn) < 0.9:
                raise not_closed(scan.name)
        pose, cost = coarse.refined(start, cost, free, always)
        shifts = coarse.shifts(start, cost)
        if is_open and (shifts[1] if shifts else cost if abs(pose.turn) != 1 else math.inf) > _EXPLAINED:
            raise not_closed(scan.name)
        if shifts:
            found = Reprojection(self.overview, stated, self.motion, FINE, all_views=True).shifts(start)
            pose = self._take_shifts(start, found[0], np.array(start.of(stated).fan.angles)) if found else start
        elif (changed := [name for name in free if getattr(pose, name) != getattr(start, name)]) or any(self.motion):
            pose = Reprojection(self.overview, stated, self.motion, FINE).fitted(pose, always + changed, 3)[0]
        self._take(pose)
        remark = "" if len(ways) == 1 else self._about_direction(coarse, pose, settled)
        if abs(pose.turn) != 1:
            remark = f", but spread over another arc, as the views show (operator.arc){remark}"
        return (
            np.array(pose.of(stated).fan.angles),
            remark,
            pose.center if always and (shifts or any(self.motion)) else None,
        )

    def operator(self, section: Tomography, rays: Geometry) -> ConeBeam:
        """`section` is the central plane's operator, and `rays` its geometry before any binning."""
        scan, typed, geometry = self.scan, self.typed, self._tilted(self._geometry(rays))
        scan.assumed["centre"] = f"column {geometry.fan.center:.2f}, {scan.assumed['centre'].partition(', ')[2]}"
        facing = f"the source faces row {geometry.center_row + scan.slices[0]:.1f}, {self._row}"
        scan.assumed["rows"] = f"{geometry.rows} of pitch {geometry.row_pitch:.6g}; {facing}"
        scan.assumed["tilt"] = f"{math.degrees(geometry.tilt):.3g} degrees, {self._tilt}"

        geometry = geometry.binned(scan.settings.bin)
        fan = replace(section.geometry, center=geometry.fan.center)
        per_row = geometry.row_spacing / fan.pixel_size
        rise = abs(self.motion[0]) * np.ptp(np.unwrap(fan.angles)) / (2 * math.pi) / fan.pixel_size
        count = typed.slices or max(1, round(geometry.rows * per_row + rise))
        # Unless their number is typed, the slices lie level with the rows.
        source = (count - 1) / 2 + (0 if typed.slices else (geometry.center_row - (geometry.rows - 1) / 2) * per_row)
        geometry = moved(replace(geometry, fan=fan, slices=count, source_slice=source), *self.motion)
        geometry, part = chosen_slices(scan, geometry)
        scan.assumed["volume"] = f"{part}; the source circles in slice {source:.1f}"
        if not geometry.is_circular:
            scan.assumed["volume"] = f"{part}; helix {self.motion[0]:g} a turn, lean {typed.lean or 0:g} degrees, typed"
            scan.assumed["inverse"] = NO_FDK
        return ConeBeam.of(geometry, Tomography(fan, section.support, section.backend))

    def _geometry(self, rays: Geometry) -> ConeGeometry:
        pitch = self.typed.row_pitch or rays.detector_pitch * self.scan.file.row_aspect
        shifts = () if self._shifts is None else tuple(map(tuple, self._shifts.tolist()))
        return ConeGeometry(rays, 1, 0.0, len(self.scan.slices), self._pose.center_row, pitch, self._pose.tilt, shifts)

    def _counted_from_either_end(self, coarse: Reprojection, pose: Pose) -> tuple[Pose, float]:
        rows = [row - self.scan.slices[0] for row in self.scan.file.center_rows]
        if self.typed.center_row is not None or len(rows) < 2 or np.ptp(rows) <= self.overview.factor:
            return pose, coarse.cost(pose)
        costs = [coarse.cost(pose._replace(center_row=row)) for row in rows]
        best = int(np.argmin(costs)) if min(costs) < 0.98 * max(costs) else None
        self._row += (
            ", which the views neither confirm nor deny" if best is None else ", at the end that the views favour"
        )
        self._pose = self._pose._replace(center_row=rows[best or 0])
        return pose._replace(center_row=rows[best or 0]), costs[best or 0]

    def _refuse_if_on_its_side(self, stated: ConeGeometry, cost: float) -> None:
        if self.scan.settings.axes or self.scan.file.axes or any(self.motion) or cost < _EXPLAINED:
            return
        fan = replace(stated.fan, detectors=stated.rows, center=(stated.rows - 1) / 2, joined=False)
        turned = replace(
            stated.upright(), fan=fan, rows=stated.fan.detectors, center_row=(stated.fan.detectors - 1) / 2
        )
        other = Reprojection(self.overview.transposed(), turned, self.motion, COARSE)
        if (
            min(other.fitted(Pose(fan.center, turned.center_row, 0.0, sign), ["center"], 3)[1] for sign in (1, -1))
            < cost / 2
        ):
            axes = self.scan.layout.axes
            raise InputError(
                f"The views of {self.scan.name} fit far better if the axis runs along their rows. Set scan.axes="
                f"{axes.translate(str.maketrans('sd', 'ds'))} for that, or scan.axes={axes} to keep them as they are."
            )

    def _take_shifts(self, pose: Pose, shifts: np.ndarray, angles: np.ndarray) -> Pose:
        """Their mean is the centre's, if that is free."""
        shifts = shifts - [1, 0] * place_of(shifts[:, 0], angles)[:, None]
        mean = shifts.mean(0) * [self.plane.center is None, 1]
        moves = np.abs(shifts - mean - (0 if self._shifts is None else self._shifts)).max(0)
        self._shifts = (shifts - mean).round(3)
        self.scan.assumed["shifts"] = (
            f"up to {moves[0]:.1f} columns and {moves[1]:.1f} rows, estimated (operator.refine)"
        )
        log.warning(
            "The views have moved by up to %.1f pixels, as when the sample drifts or the frames jitter. That is undone "
            "as far as shifting each view can. Some blur may remain, and the object may lie a little off its place.",
            moves.max(),
        )
        return pose._replace(center=pose.center + mean[0])

    def _take(self, pose: Pose) -> None:
        if pose.center_row != self._pose.center_row and self.typed.center_row is None and not any(self.motion):
            fan = self.scan.slices[0] + pose.center_row
            log.warning(
                "The views fit a source that faces row %.0f, not the middle, and that is used. An axis that leans "
                "towards the source looks the same, and would leave the volume tapered. Settle it with "
                "operator.center_row or operator.lean.",
                fan,
            )
        if pose.center_row != self._pose.center_row or self.typed.center_row == "auto":
            self._row = (
                "estimated" if pose.center_row != self._pose.center_row else "since no other fits clearly better"
            )
        self._pose = pose

    def _about_direction(self, coarse: Reprojection, pose: Pose, settled: bool) -> str:
        if settled:
            return ", reversed, as the views show" if pose.turn < 0 else ", in a direction that the views confirm"
        one, other = (coarse.explained(pose._replace(turn=sign * pose.turn))[1] for sign in (1, -1))
        if one.shape == other.shape and (one - other.flip(-2)).norm() > _ALIKE * one.norm():
            log.warning(
                "The views cannot tell the direction in which the object turned, and the two give different images. "
                "Try scan.reverse=true and false, and keep the sharper."
            )
        return ", in a direction that the views cannot confirm"

    def _tilted(self, geometry: ConeGeometry) -> ConeGeometry:
        """A full turn's symmetry shows the tilt in finer views than reprojection can afford."""
        if self._tilt is not None:
            return geometry
        center, tilt, clear = geometry.fan.center, geometry.tilt, bool(geometry.tilt)
        symmetric = is_full_turn(geometry.fan.angles) and self._shifts is None and not any(self.motion)
        if symmetric and min(geometry.rows, geometry.fan.detectors, 2 * geometry.fan.views) >= 32:
            center, tilt, clear = find_axis(self.overview, geometry)
        elif clear:
            center = self._pose.center
        if self.typed.tilt != "auto" and not (clear and abs(tilt) * geometry.rows / 2 > _SLIGHT):
            self._tilt = "as the views show no clear tilt"
            return replace(geometry, tilt=0.0)
        self._tilt = "estimated"
        return replace(
            geometry, tilt=tilt, fan=replace(geometry.fan, center=center) if self.plane.center is None else geometry.fan
        )


def chosen_slices(scan: Scan, geometry: ConeGeometry) -> tuple[ConeGeometry, str]:
    """With only the slices that scan.slices chooses, and those in words."""
    chosen = select_range("slices", scan.settings.slices, count := geometry.slices, "slices")
    words = f"slices {chosen[0]} to {chosen[-1]} of {count}" if len(chosen) < count else f"{count} slices"
    return geometry.of_slices(chosen), words

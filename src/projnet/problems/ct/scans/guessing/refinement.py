"""A cone's geometry, refined by reprojection: with the right one, a small volume explains a miniature of the scan."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from projnet.problems.ct.cone.cone_beam import ConeBeam
from projnet.problems.ct.cone.orbit import MAX_TILT, ConeGeometry
from projnet.problems.ct.cone.poses import moved
from projnet.problems.ct.cone.warping import Warp
from projnet.problems.ct.scans.guessing.alignment import BETTER, Overview, gauss_newton
from projnet.problems.ct.tomography import Tomography

COARSE, FINE = 32, 64  # the most pixels across the views that are searched, and across those that are fitted last
_VIEWS_PER_PIXEL = 1.5
_ITERATIONS = 4
_ROUNDS = 24  # of finding each view's shift
_MUCH_BETTER = 0.5  # of the cost. On generated scans a true error gave 0.05 to 0.1, and chance 0.7


class Pose(NamedTuple):
    """How a scan differs from its stated geometry. Columns and rows are the stored ones."""

    center: float
    center_row: float
    tilt: float  # radians
    turn: float = 1.0  # the factor on the angles: negative if they turn the other way

    def of(self, stated: ConeGeometry) -> ConeGeometry:
        first, angles = stated.fan.angles[0], np.array(stated.fan.angles)
        angles = math.copysign(1, self.turn) * (first + abs(self.turn) * (angles - first))
        center = float(np.clip(self.center, 0, stated.fan.detectors - 1))
        fan = replace(stated.fan, angles=tuple((angles + 0.0).tolist()), center=center)
        return replace(stated, fan=fan, center_row=self.center_row, tilt=float(np.clip(self.tilt, -MAX_TILT, MAX_TILT)))


class Reprojection:
    """What is left unexplained of a miniature with at most `side` pixels across. `motion` is (helix, lean)."""

    def __init__(
        self, overview: Overview, stated: ConeGeometry, motion: tuple[float, float], side: int, all_views: bool = False
    ) -> None:
        from scipy.ndimage import gaussian_filter

        more = min(math.ceil(max(overview.miniature.shape[1:]) / side), *overview.miniature.shape[1:])
        turns = max(1, np.ptp(stated.fan.angles) / (2 * math.pi)) if motion[0] else 1
        step = 1 if all_views else max(1, round(stated.fan.views / (_VIEWS_PER_PIXEL * side * turns)))
        small = torch.nn.functional.avg_pool2d(torch.from_numpy(overview.miniature[::step]), more).numpy()
        # Smoothed, the views lose nothing by being interpolated, which would favour some poses.
        self._y = torch.from_numpy(gaussian_filter(small, (0, 0.8, 0.8), mode="nearest"))[None]
        self._stated, self._motion, self._views = stated, motion, range(0, stated.fan.views, step)
        self.factor, self._operators = more * overview.factor, dict[tuple, ConeBeam]()
        self._center = stated.fan.center  # of the upright detector, onto which the views are carried

    def explained(self, pose: Pose, shifts: np.ndarray | None = None) -> tuple[Tensor, Tensor, Tensor]:
        """The upright views, a volume without negative values that is made of them, and its projections."""
        real = pose.of(self._stated)
        real = real if shifts is None else replace(real, shifts=tuple(map(tuple, shifts.tolist())))
        real, H = real.of_views(self._views).binned(self.factor), self._operator(pose)
        fan = replace(real.fan, center=H.geometry.fan.center)
        y = Warp(real, replace(real.upright(), fan=fan))(self._y)
        x = H.fbp(y).clamp_min(0)
        for _ in range(_ITERATIONS):
            x = (x + H.descent(y - H(x), "filtered")).clamp_min(0)
        return y[0], x[0], H(x)[0]

    def errors(self, pose: Pose, shifts: np.ndarray | None = None) -> np.ndarray:
        y, _, explained = self.explained(pose, shifts)
        rim = y.shape[1] // 10
        return ((y - explained)[:, rim : y.shape[1] - rim] / (self._y.std() + 1e-30)).double().ravel().numpy()

    def cost(self, pose: Pose, shifts: np.ndarray | None = None) -> float:
        return float(np.square(self.errors(pose, shifts)).mean())

    def fitted(self, pose: Pose, free: Sequence[str], steps: int = 8) -> tuple[Pose, float]:
        """The best pose that differs only in these fields, and its cost."""
        if not free:
            return pose, self.cost(pose)
        rows = self._stated.rows  # a unit of each moves some shadows by about one small pixel
        units = {"center": self.factor, "center_row": rows / 4, "tilt": 2 * self.factor / rows}
        units["turn"] = 2 * self.factor / self._stated.fan.detectors / np.ptp(self._stated.fan.angles) * 2

        def changed(values: np.ndarray) -> Pose:
            return pose._replace(**dict(zip(free, values.tolist(), strict=True)))

        start, scales = np.array([getattr(pose, name) for name in free]), np.array([units[name] for name in free])
        best, errors = gauss_newton(lambda values: self.errors(changed(values)), start, scales, steps)
        return changed(best), float(np.square(errors).mean())

    def refined(self, pose: Pose, cost: float, free: Sequence[str], always: Sequence[str]) -> tuple[Pose, float]:
        """The same, but of the fields in `free` only those change that clearly lower the `cost`."""
        if self.fitted(pose, [*always, *free], 1)[1] > (1 + BETTER) / 2 * cost:
            return pose, cost
        best, lowest = self.fitted(pose, [*always, *free])
        for name in free:
            without = best._replace(**{name: getattr(pose, name)})
            if lowest > (BETTER if name == "tilt" else _MUCH_BETTER) * (raised := self.fitted(without, always, 1))[1]:
                best, lowest = raised
        return best, lowest

    def shifts(self, pose: Pose, cost: float = math.inf) -> tuple[np.ndarray, float] | None:
        """(views, 2), as for `ConeBeam`, and their cost. None unless that is far below `cost`."""
        shifts = np.array(self._stated.shifts or np.zeros((self._stated.fan.views, 2)))
        for number in range(_ROUNDS):
            y, _, explained = self.explained(pose, shifts)
            inner = (slice(None), slice(1, -1), slice(1, -1))
            slopes = torch.stack(torch.gradient((y + explained) / 2, dim=(2, 1)), -1)[inner].flatten(1, 2).double()
            residual, normal = (explained - y)[inner].flatten(1)[..., None].double(), slopes.mT @ slopes
            # Along a direction in which the object does not change, no shift shows.
            normal += 0.02 * normal.diagonal(0, 1, 2).mean() * torch.eye(2) + 1e-30 * torch.eye(2)
            move = torch.linalg.solve(normal, slopes.mT @ residual)
            if not number and cost < math.inf and (slopes @ move).square().sum() < 0.15 * residual.square().sum():
                return None
            shifts[self._views] += 1.4 * self.factor * move[..., 0].clamp(-1, 1).numpy()
            if move.abs().max() < 0.005:
                break
        lowest = self.cost(pose, shifts)
        return (shifts, lowest) if lowest < _MUCH_BETTER * cost else None

    def _operator(self, pose: Pose) -> ConeBeam:
        if (key := (pose.center_row, pose.turn)) not in self._operators:
            small = pose._replace(center=self._center, tilt=0.0).of(self._stated).binned(self.factor).upright()
            reach = 2 * small.fan.field_radius + 1.6 * small.fan.margin * small.fan.ray_spacing
            width = min(reach, 1.3 * (small.fan.source_to_axis or 0))
            pixel = max(small.fan.ray_spacing, width / (2 * max(self._y.shape[2:])))
            fan = replace(small.fan, size=max(4, int(width / pixel)), pixel_size=pixel)
            # Slices that did not stay level with the rows would favour some rows of the source.
            level = small.center_row * small.row_spacing / pixel
            geometry = moved(replace(small, fan=fan, source_slice=level), *self._motion).of_views(self._views)
            H = ConeBeam.of(geometry, Tomography(geometry.fan, "square" if fan.margin else "circle", "native"))
            self._operators[key] = H.part(geometry.slices_seen(range(small.rows), H.radius), range(small.rows))
        return self._operators[key]


def place_of(columns: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """The part of each view's sideways shift that only says where the object stands.

    No views can tell that. But an object that drifts steadily is best shown where it stood halfway through the scan.
    """
    time, waves = np.linspace(-1, 1, len(angles))[:, None], np.column_stack([np.cos(angles), np.sin(angles)])
    fits = []
    for drift in (time, time * waves):  # across the beam, or with the turning stage
        weights = np.linalg.lstsq(basis := np.hstack([waves, drift, time**0]), columns)[0]
        fits.append((np.var(columns - basis @ weights), waves @ weights[:2]))
    left, place = min(fits, key=lambda fit: fit[0])
    return place * (left < 0.1 * np.var(columns))

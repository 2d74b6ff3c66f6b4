"""What any sinogram (views, detectors) must satisfy, used to test a geometry without reconstructing.

`fan` is the detector's pitch over its distance from the source: 0 in parallel beam. Angles are radians.
"""

import numpy as np

_QUERIES = 120  # views whose opposite rays are looked up


def moment_fit(sinogram: np.ndarray, angles: np.ndarray) -> tuple[float, float]:
    """The axis's column, and a residual in columns, for an untruncated parallel beam.

    A shadow's centroid moves as a sine of the angle about the axis, and its variance as a sine of twice the angle.
    """
    values = sinogram.astype(np.float64)
    values -= np.median(values[:, [0, -1]])
    mass, columns = values.sum(1), np.arange(values.shape[1])
    if mass.min() <= 0:
        return (len(columns) - 1) / 2, np.inf
    centroid = values @ columns / mass
    variance = values @ columns**2 / mass - centroid**2

    def fit(moment: np.ndarray, phase: np.ndarray) -> tuple[float, float]:
        basis = np.stack([np.ones_like(phase), np.cos(phase), np.sin(phase)], 1)
        weights = np.linalg.lstsq(basis, moment)[0]
        return float(weights[0]), float(np.std(basis @ weights - moment))

    center, wobble = fit(centroid, angles)
    width = 2 * np.sqrt(max(variance.mean(), 1.0))
    return center, float(np.hypot(wobble, fit(variance, 2 * angles)[1] / width))


class OppositeRays:
    """A ray that is measured from both ends reads the same. Views in between measured ones are interpolated."""

    def __init__(self, sinogram: np.ndarray, angles: np.ndarray, fan: float) -> None:
        turned, order = np.unique(np.round(angles % (2 * np.pi), 6), return_index=True)
        self._sinogram, self._fan = sinogram, fan
        self._angles = np.concatenate([turned[-1:] - 2 * np.pi, turned, turned[:1] + 2 * np.pi])
        self._rows = np.concatenate([order[-1:], order, order[:1]])
        self._step = float(np.median(np.diff(self._angles)))
        self._queries = np.unique(np.linspace(1, len(turned), _QUERIES).round().astype(int))

    def share(self) -> float:
        """The share of the rays that have an opposite."""
        return float(self._pairs(self._sinogram.shape[1] - 1, 0.0)[2].mean())

    def mismatch(self, twice_center: int, slack: float = 0.0) -> float:
        """0 for a perfect match, about 1 for none. A view within `slack` steps may stand in for a missing one."""
        ours, theirs, valid = self._pairs(twice_center, slack)
        if not valid.any():
            return 1.0
        ours, theirs = ours[valid], theirs[valid]
        floor = 1e-4 * float(self._sinogram.var()) + 1e-30  # air matches air wherever the axis is
        return float((np.mean((ours - theirs) ** 2) + floor) / (ours.var() + theirs.var() + floor))

    def _pairs(self, twice_center: int, slack: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        last = self._sinogram.shape[1] - 1
        columns = np.arange(max(0, twice_center - last), min(last, twice_center) + 1)
        turn = np.pi - 2 * np.arctan((columns - twice_center / 2) * self._fan)
        wanted = (self._angles[self._queries, None] + turn) % (2 * np.pi)
        after = np.searchsorted(self._angles, wanted).clip(1, len(self._angles) - 1)
        behind, ahead = wanted - self._angles[after - 1], self._angles[after] - wanted
        bridged = behind + ahead < min(3 * self._step, 0.6)
        weight = np.where(bridged, behind / (behind + ahead + 1e-12), behind > ahead)
        before_value, after_value = (self._sinogram[self._rows[i], twice_center - columns] for i in (after - 1, after))
        ours = self._sinogram[self._rows[self._queries, None], columns]
        valid = bridged | (np.minimum(behind, ahead) < slack * self._step + 1e-5)
        return ours, before_value + weight * (after_value - before_value), valid

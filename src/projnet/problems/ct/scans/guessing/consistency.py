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


def moment_misfit(sinogram: np.ndarray, angles: np.ndarray) -> float:
    """How badly a whole parallel shadow fits these angles, at the best centre: minus twice a log likelihood.

    The moment of order k about the axis has only the harmonics k, k - 2, ... of the angle (Helgason and Ludwig).
    """
    from scipy.optimize import minimize_scalar

    values, columns, start = sinogram.astype(np.float64), np.arange(sinogram.shape[1]), moment_fit(sinogram, angles)[0]
    radius, orders = max(start, len(columns) - start) + 1, range(1, min(10, len(angles) // 3) + 1)
    phases = [np.outer(angles, np.arange(order % 2, order + 1, 2)) for order in orders]
    bases = [np.column_stack([np.cos(phase), np.sin(phase[:, phase.any(0)])]) for phase in phases]
    inverses = [np.linalg.pinv(basis, 1e-12) for basis in bases]

    def misfit(center: float) -> float:
        moments = values @ np.polynomial.legendre.legvander((columns - center) / radius, len(orders))[:, 1:]
        total = 0.0
        for moment, basis, inverse in zip(moments.T, bases, inverses, strict=True):
            # A view along a flat face aliases, so the worst tenth are left out.
            errors = np.abs(basis @ (inverse @ moment) - moment)
            total += np.log(np.mean(np.sort(errors)[: -(len(errors) // 10) or None] ** 2) + 1e-30)
        return len(angles) * total

    return float(minimize_scalar(misfit, bounds=(start - 2, start + 2), method="bounded", options={"xatol": 2e-3}).fun)


class OppositeRays:
    """A ray that is measured from both ends reads the same. Views in between measured ones are interpolated."""

    def __init__(self, sinogram: np.ndarray, angles: np.ndarray, fan: float) -> None:
        turned, order = np.unique(np.round(angles % (2 * np.pi), 6), return_index=True)
        self._sinogram, self._fan = sinogram, fan
        self._floor = 1e-4 * float(sinogram.var()) + 1e-30  # air matches air wherever the axis is
        self._angles = np.concatenate([turned[-1:] - 2 * np.pi, turned, turned[:1] + 2 * np.pi])
        self._rows = np.concatenate([order[-1:], order, order[:1]])
        self._step = float(np.median(np.diff(self._angles)))
        self._queries = np.unique(np.linspace(1, len(turned), _QUERIES).round().astype(int))

    def paired_fraction(self, slack: float = 0.0) -> float:
        """The fraction of the rays that have an opposite."""
        return float(self._pairs(self._sinogram.shape[1] - 1, slack)[2].mean())

    def mismatch(self, twice_center: int, slack: float = 0.0) -> float:
        """0 for a perfect match, about 1 for none. Views are extrapolated by up to `slack` steps."""
        ours, theirs, valid = self._pairs(twice_center, slack)
        if not valid.any():
            return 1.0
        ours, theirs = ours[valid], theirs[valid]
        return float((np.mean((ours - theirs) ** 2) + self._floor) / (ours.var() + theirs.var() + self._floor))

    def _pairs(self, twice_center: int, slack: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        last = self._sinogram.shape[1] - 1
        columns = np.arange(max(0, twice_center - last), min(last, twice_center) + 1)
        turn = np.pi - 2 * np.arctan((columns - twice_center / 2) * self._fan)
        wanted = (self._angles[self._queries, None] + turn) % (2 * np.pi)
        after = np.searchsorted(self._angles, wanted).clip(1, len(self._angles) - 1)
        behind, ahead = wanted - self._angles[after - 1], self._angles[after] - wanted
        bridged = behind + ahead < min(3 * self._step, 0.6)
        valid = bridged | (np.minimum(behind, ahead) < slack * self._step + 1e-5)
        if slack:  # past the end of the arc, carry on from its last two views; the last alone would bias the centre
            inwards = np.where(bridged, 0, np.where(behind < ahead, -1, 1))
            after = (after + inwards).clip(1, len(self._angles) - 1)
        weight = (wanted - self._angles[after - 1]) / (self._angles[after] - self._angles[after - 1])
        weight = np.where(bridged | (slack > 0), weight.clip(-slack, 1 + slack), behind > ahead)
        before_value, after_value = (self._sinogram[self._rows[i], twice_center - columns] for i in (after - 1, after))
        ours = self._sinogram[self._rows[self._queries, None], columns]
        return ours, before_value + weight * (after_value - before_value), valid

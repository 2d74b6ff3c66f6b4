"""Which views are neighbours. In the right order, with the right angles, each view resembles the next."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from projnet.problems.ct.scans.angles import Angles

_BANDS = 16  # so coarse that neighbouring views stay alike whatever the grain, and noise averages out
# A wrong order of generated scans is 5 to 1,000 times as rough as the right one. A round object gives a tie.
_PLAINLY_ROUGHER = 2


@dataclass(frozen=True)
class Neighbours:
    order: np.ndarray  # the views by rising angle
    gaps: np.ndarray  # from each to the next, in usual steps, and at least 1

    @classmethod
    def of(cls, views: int, angles: Angles | None = None, unit: str | None = None) -> "Neighbours":
        """Without usable angles, the views are taken to be in order."""
        if angles is None or not np.isfinite(angles.values).all() or np.ptp(angles.values) == 0:
            return cls(np.arange(views), np.ones(views - 1))
        unit = unit or angles.unit or ("rad" if np.ptp(angles.values) < 2.05 * np.pi else "deg")
        turn = 360 if unit == "deg" else 2 * np.pi
        turned = angles.values - angles.values.min()
        turned = turned % turn if turned.max() > 1.001 * turn else turned
        order = np.argsort(turned, kind="stable")
        gaps = np.diff(turned[order])
        return cls(order, np.maximum(gaps / (np.median(gaps) or gaps.mean() or 1.0), 1))


def bands(values: np.ndarray, count: int = _BANDS) -> np.ndarray:
    """Means over equal stretches of the last axis. NaN and infinity count as zero."""
    starts = np.unique(np.linspace(0, values.shape[-1], count, endpoint=False).astype(int))
    sums = np.add.reduceat(np.nan_to_num(values, posinf=0, neginf=0), starts, -1, dtype=np.float64)
    return sums / np.diff(starts, append=values.shape[-1])


def roughness(sample: np.ndarray, order: np.ndarray) -> float:
    """The usual squared difference between views that follow one another, whatever their brightness."""
    return float(np.quantile(np.diff(bands(sample)[:, order], axis=1).var(2).sum(0), 0.75))


def settle_unit(sample: np.ndarray, angles: Angles) -> Angles:
    """Angles that span more than a turn in radians could be degrees. The views show whether they go round."""
    views = len(angles.values)
    if angles.unit or views < 16 or not np.ptp(angles.values) > 2.05 * np.pi:
        return angles
    orders = [Neighbours.of(views, angles, unit).order for unit in ("deg", "rad")]
    degrees, radians, chance = (roughness(sample, order) for order in (*orders, _shuffled(views)))
    # If they were degrees, going round would bring unrelated views together.
    mixes = np.mean(np.abs(np.diff(np.argsort(orders[0])[orders[1]])) > 2) > 0.4
    goes_round = _PLAINLY_ROUGHER * radians < degrees or (mixes and radians < min(2 * degrees, chance / 8))
    return replace(angles, unit="rad", tested=True) if goes_round else angles


def pair_files(sample: np.ndarray, files: Sequence[Path], angles: Angles | None) -> tuple[np.ndarray, str]:
    """The order of the files that goes with the list of angles, or with equal steps, and the rule in words."""
    by_angle = [Neighbours.of(len(files), angles, unit).order for unit in (None, "rad")]
    candidates = list(_orders(files, angles))
    costs = [min(roughness(sample, order[one]) for one in by_angle) for order, _ in candidates]
    return next(one for one, cost in zip(candidates, costs, strict=True) if cost <= _PLAINLY_ROUGHER * min(costs))


def _orders(files: Sequence[Path], angles: Angles | None) -> Iterator[tuple[np.ndarray, str]]:
    """Orders that the numbers in the names suggest, the likeliest first."""
    fields, ranked = _fields(files), [(0.5, np.arange(len(files)), "by name")]
    for place, field in enumerate(fields, 1):
        order, steps = np.argsort(field, kind="stable"), np.diff(np.sort(field))
        counts = bool((steps == 1).all())
        if steps.all():
            ranked.append((0 if counts and angles else 1, order, f"by number {place} of the {len(fields)} in a name"))
        # Names may round an angle to a whole degree. A frame number can match a list of whole degrees by chance.
        if angles and np.abs(field[order] - np.sort(angles.values)).max() < 1:
            matched = order[np.argsort(np.argsort(angles.values, kind="stable"))]
            ranked.append((1 if counts else -1, matched, "by the angle in each name"))
    return ((order, rule) for _, order, rule in sorted(ranked, key=lambda candidate: candidate[0]))


def named_by_uneven_angles(files: Sequence[Path]) -> bool:
    """Whether a number rises through the names as degrees would, and strays from equal steps by more than rounding."""
    return any(
        60 < np.ptp(field) <= 360
        and np.diff(field).min() >= 0
        and np.mean(np.diff(field) == np.median(np.diff(field))) < 0.8
        and np.abs(field - np.linspace(field[0], field[-1], len(field))).max() > 1
        for field in _fields(files)
    )


def _fields(files: Sequence[Path]) -> np.ndarray:
    """(numbers in a name, files)."""
    numbers = [re.findall(r"(?:(?<![^\W_])-)?\d+(?:\.\d+)?", file.stem) for file in files]
    return np.array(numbers, float).T if len(set(map(len, numbers))) == 1 else np.zeros((0, len(files)))


def looks_shuffled(sinogram: np.ndarray, order: np.ndarray) -> bool:
    """Whether neighbours differ as much as any two views do, and by far more than noise."""
    if len(order) < 40 or sinogram.shape[1] < 2 * _BANDS:  # sparse views differ anyway
        return False
    shuffled = roughness(sinogram[None], _shuffled(len(order)))
    noise = float(np.diff(np.diff(sinogram, axis=0), 2).var()) / 6 * _BANDS / sinogram.shape[1]
    return roughness(sinogram[None], order) > max(0.5 * shuffled, 10 * noise, 1e-3 * float(sinogram.var()))


def _shuffled(views: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(views)

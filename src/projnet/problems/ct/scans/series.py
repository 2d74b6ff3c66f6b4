"""Time series: one scan whose views make several volumes in turn."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.stored import Index, Stored
from projnet.problems.ct.scans.angles import Angles

log = logging.getLogger(__name__)

_FEWEST_HALF_TURNS = 2.7  # more than any single scan takes, even with some overlap
_STEADY = 0.35  # radians between views. Golden-angle and interlaced scans take longer steps


def laid_end_to_end(array: Stored, axes: str | None, angles: Angles | None) -> tuple[Stored, str, int]:
    """An array whose first axis is time, as one scan of all its views: that scan, its axes, and the views a volume."""
    if axes is None:
        fitting = [each for each in ("tvsd", "tsvd") if angles and len(angles.values) in _counts(array, each)]
        if len(fitting) != 1:
            raise InputError(
                f"{array.name} is {array.shape}. For a time series, set scan.axes=tvsd if each time has a stack of "
                "projections, or tsvd for sinograms."
            )
        (axes,) = fitting
    if len(axes) != len(array.shape):
        raise InputError(f"scan.axes={axes} names {len(axes)} axes, but {array.name} is {array.shape}.")
    axis, (views, total) = axes.index("v") - 1, _counts(array, axes)
    shape = tuple(total if k == axis else side for k, side in enumerate(array.shape[1:]))
    chunks = array.chunks and array.chunks[1:]
    return replace(array, shape=shape, fetch=partial(_fetch, array, axis), chunks=chunks), axes[1:], views


def _counts(array: Stored, axes: str) -> tuple[int, int]:
    return array.shape[axes.index("v")], array.shape[axes.index("v")] * array.shape[0]


def _fetch(array: Stored, axis: int, index: Index) -> np.ndarray:
    views = array.shape[axis + 1]
    wanted, parts = np.arange(views * array.shape[0])[index[axis]], []
    for time in np.unique(wanted // views).tolist():
        own = (wanted[wanted // views == time] % views).tolist()
        chosen = slice(own[0], own[-1] + 1, index[axis].step)
        parts.append(array.fetch((slice(time, time + 1), *index[:axis], chosen, *index[axis + 1 :]))[0])
    return np.concatenate(parts, axis)


def assumed_angles(views: int, per_volume: int, arc: float, restarts: bool, endpoint: bool) -> Angles:
    """Equal steps. `arc` is that of a volume, unless it is long enough for all of them."""
    if not restarts and abs(arc) * per_volume / views >= 170:
        return Angles(np.linspace(0, arc, views, endpoint), "deg", "operator.arc, for the whole series")
    numbers = np.arange(views) % per_volume if restarts else np.arange(views)
    source = f"{arc:g} degrees a volume, {'each from the start' if restarts else 'turning on'} (operator.arc)"
    return Angles(numbers * arc / (per_volume - endpoint), "deg", source)


def warn_of_many_turns(angles: np.ndarray, sinogram: np.ndarray, listed: bool) -> None:
    """By the angles if they are `listed`, or else by how often the shadow's centroid swings."""
    if listed:
        steps = np.abs(np.diff(angles))
        step = np.median(steps)
        half_turns = (steps < 3 * step).sum() * step / np.pi if step < _STEADY else 0.0
    else:
        half_turns = _swings(sinogram)
    if half_turns > _FEWEST_HALF_TURNS:
        log.warning(
            "The views %s %.0f half turns, and are taken as one scan. If the object changed meanwhile, set "
            "scan.views_per_volume%s.",
            "make" if listed else "seem to make about",
            half_turns,
            f"={round(len(angles) / round(half_turns))}" if listed else ". If not, give scan.angles",
        )


def _swings(sinogram: np.ndarray) -> float:
    """The centroid follows a sine of the angle. 0 if none fits."""
    mass = sinogram.sum(1, dtype=np.float64)
    if len(mass) < 60 or mass.min() <= 0:
        return 0.0
    centroid = sinogram @ np.arange(sinogram.shape[1]) / mass
    centroid -= centroid.mean()
    power = np.abs(np.fft.rfft(centroid, 16 * len(mass))) ** 2
    peak = int(power[: 2 * len(mass)].argmax())
    plain = centroid.std() > 0.3 and 2 * power[peak] > 0.85 * len(mass) * np.square(centroid).sum()
    return peak / 8 if plain else 0.0

"""A search for solver settings in few trials, which widens for as long as the best trial lies at an edge."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

_REACH = 12  # rungs of a ladder to either side of its start
_FINEST = 1 / 16  # rungs
_GAIN = 0.005  # dB that a trial must add to count as better, so that a plateau ends the search

Point = tuple[float, ...]  # a rung on each axis; the search starts at zero


@dataclass(frozen=True)
class Axis:
    """A setting, as a function of a rung from `low` to `high`."""

    name: str
    value: Callable[[float], float]
    low: float
    high: float


@dataclass(frozen=True)
class Search:
    best: dict[str, float]
    trials: list[tuple[dict[str, float], float]]  # settings and score, in the order tried
    at_edge: bool = False  # the score was still rising where a ladder ended


def ladder(name: str, start: float) -> Axis:
    """A positive setting that doubles with each rung."""
    return Axis(name, lambda rung: start * 2.0**rung, -_REACH, _REACH)


def knots(name: str, values: Sequence[float], start: float) -> Axis:
    """A bounded setting with one rung for each of `values`, of which `start` is one."""
    rungs = np.arange(len(values)) - values.index(start)
    return Axis(name, lambda rung: float(np.interp(rung, rungs, values)), float(rungs[0]), float(rungs[-1]))


def search(score: Callable[[dict[str, float]], float], axes: Sequence[Axis], trials: int) -> Search:
    """Maximise `score` in `trials` trials, or as many more as it takes to pass the best one on every axis."""

    def settings(point: Point) -> dict[str, float]:
        return {axis.name: float(f"{axis.value(rung):.3g}") for axis, rung in zip(axes, point, strict=True)}

    best: Point = (0.0,) * len(axes)
    if not axes:
        return Search({}, [])
    scores = {best: score(settings(best))}
    while moves := list(_moves(best, scores, axes)):
        (at_edge, *_), point = max(moves, key=lambda move: move[0])
        if len(scores) >= trials and not at_edge:
            break
        scores[point] = score(settings(point))
        if scores[point] > scores[best] + _GAIN:
            best = point
    tried = [(settings(point), value) for point, value in scores.items()]
    return Search(settings(best), tried, at_edge=any(abs(rung) >= _REACH for rung in best))


def _moves(
    best: Point, scores: dict[Point, float], axes: Sequence[Axis]
) -> Iterator[tuple[tuple[bool, float, float], Point]]:
    """The next point each way along each axis, with its urgency: past an edge, then in the widest and highest gap."""
    for k, axis in enumerate(axes):
        for sign in (-1, 1):
            beyond = [point for point in scores if sign * (point[k] - best[k]) > 0]
            in_line = [point for point in beyond if _moved(point, k, best[k]) == best]
            if in_line:
                gap, nearest = min((abs(point[k] - best[k]), point) for point in in_line)
                if gap > _FINEST:
                    yield (False, gap, scores[nearest]), _moved(best, k, best[k] + sign * gap / 2)
            elif (rung := min(max(best[k] + sign, axis.low), axis.high)) != best[k]:
                yield (not beyond, math.inf, 0.0), _moved(best, k, rung)


def _moved(point: Point, axis: int, rung: float) -> Point:
    return (*point[:axis], rung, *point[axis + 1 :])

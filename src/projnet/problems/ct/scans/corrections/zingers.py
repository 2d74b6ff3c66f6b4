"""Pixels that a stray photon made far too bright in one view."""

import numpy as np

_FAINTEST = 0.2  # in the line integral, so 22 % too bright. Cracks that line up with the beam reach 0.17
_ROUGHNESS = 8  # times the median bend nearby, which is 6.6 deviations of normal noise
_MANY_VIEWS = 7
_OPAQUE = 11  # the largest line integral that a 16-bit detector can measure
_REACH = 6  # columns on each side that count as nearby


def remove_zingers(sinograms: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mended line integrals, and how many pixels of each slice were hit. `order` sorts the views by angle."""
    mended, hits = _one_pass(sinograms, order, np.zeros(len(sinograms), bool))
    if hits.any():  # a zinger beside another shows only once that one is gone
        mended, more = _one_pass(mended, order, hits > 0)
        hits += more
    return mended, hits


def plainly_hit(sinograms: np.ndarray, order: np.ndarray) -> bool:
    """Whether line integrals in the unit of a logarithm have zingers that no object explains: far below the air."""
    air, top = np.percentile(sinograms, [2, 99.9])
    if top - air > _OPAQUE or not (below := sinograms < min(air, 0) - _FAINTEST).any():
        return False
    return bool(np.sum(remove_zingers(sinograms, order)[0][below] > air - _FAINTEST / 2) >= max(1, below.sum() / 2))


def _one_pass(sinograms: np.ndarray, order: np.ndarray, has_zingers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    y = sinograms if (np.diff(order) == 1).all() else sinograms[:, order]
    # One cheap test on all pixels leaves few for the careful one: lower than both neighbouring views.
    lower = np.empty_like(y)
    np.minimum(y[:, :-2], y[:, 2:], out=lower[:, 1:-1])
    lower[:, 0], lower[:, -1] = y[:, 1], y[:, -2]
    lower -= y
    s, v, d = np.unravel_index(np.flatnonzero(lower > 0.7 * _FAINTEST), y.shape)
    if not len(s) or min(y.shape[1:]) <= _REACH:
        return sinograms, np.zeros(len(y), int)

    rows = _mirrored(v[:, None] + np.arange(-2, 3), y.shape[1])
    columns = _mirrored(d[:, None] + np.arange(-_REACH, _REACH + 1), y.shape[2])
    likely, glaring, values = _judge(y[s[:, None, None], rows[:, :, None], columns[:, None]])
    # A gap between dense parts can pass for a zinger: in 200 generated sound scans, in at most four views. So likely
    # ones count only in a slice that has them in many views, or has one that is brighter than the open beam.
    views_hit = np.bincount(np.unique((s * y.shape[1] + v)[likely]) // y.shape[1], minlength=len(y))
    hit = likely & (has_zingers | (views_hit >= _MANY_VIEWS) | np.isin(np.arange(len(y)), s[likely & glaring]))[s]
    mended = sinograms.copy()
    mended[s[hit], order[v[hit]], d[hit]] = values[hit]
    return mended, np.bincount(s[hit], minlength=len(y))


def _judge(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For the middle of each patch (patches, 5 views, columns): is it a likely zinger, a glaring one, and its value.

    A gap in the object is a dip too. But it has sloping sides, and it goes on in the next views, perhaps further along.
    """
    own, value, m = patches[:, 2], patches[:, 2, _REACH], _REACH
    across = (own[:, m - 1] + own[:, m + 1]) / 2
    sides = np.abs((own[:, m - 2] + own[:, m + 2]) / 2 - across)
    rough_across = np.median(np.abs(np.diff(patches, 2, axis=2)), (1, 2)) / 2
    alone = across - value > np.maximum(np.maximum(_ROUGHNESS * rough_across, 4 * sides), _FAINTEST)
    alone &= np.minimum(own[:, m - 1], own[:, m + 1]) - value > (across - value) / 2

    # Where views are close together, they also give away a blot of several pixels, and a hit on a steep edge.
    along = (patches[:, 1, m] + patches[:, 3, m]) / 2
    bends = np.abs(patches[:, 1] + patches[:, 3] - 2 * own) / 2
    rough_along = np.maximum(np.median(bends, 1), np.abs(patches[:, [0, 3]] - patches[:, [1, 4]]).max((1, 2)) / 12)
    sudden = along - value > np.maximum(_ROUGHNESS * rough_along, _FAINTEST)
    sudden &= np.maximum(own[:, m - 3], own[:, m + 3]) - value > (along - value) / 2

    neighbours = patches[:, [1, 3]]
    rims = np.maximum(neighbours[..., :-1], neighbours[..., 1:])
    dips = np.minimum(rims[..., :-3], rims[..., 3:]) - neighbours[..., 2:-2]
    goes_on = dips.max(2).min(1) > np.maximum((along - value) / 3, 3 * rough_across)
    # Nothing but a fringe is brighter than the open beam, and a fringe goes on.
    glaring = value < np.minimum(np.median(patches, (1, 2)), 0) - np.maximum(_ROUGHNESS * rough_across, _FAINTEST)
    by_columns = alone & (~sudden | (rough_across < rough_along))
    beside_another = np.abs(patches[:, 1, m] - patches[:, 3, m]) > 3 * _FAINTEST
    along = np.where(beside_another, patches[:, [1, 3], m].max(1), along)
    return (alone | sudden | glaring) & ~goes_on, glaring, np.where(by_columns, across, along)


def _mirrored(index: np.ndarray, count: int) -> np.ndarray:
    return count - 1 - np.abs(count - 1 - np.abs(index))

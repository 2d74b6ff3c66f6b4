"""Frames that are no views of the object: spoilt ones, and flats and darks that nothing marks as such.

Only a view's sum and centroid are tested. Those change smoothly with the angle whatever the object, while its shape
can change at once, as when plates line up with the beam.
"""

import numpy as np

from projnet.problems.ct.scans.guessing.air import Air, mean_of_known
from projnet.problems.ct.scans.guessing.order import Neighbours, bands

_JUMP = 6  # times the upper quartile of the steps from view to view, which is seven deviations of normal noise
_SUM = 0.08  # of a view's sum. Beam hardening in a plate seen edge on takes several per cent
_FAINT = 0.1  # of the usual beam. Such a view has ten times the variance, and adds more noise than it is worth
_FEWEST = 12  # views; among fewer, no step is usual


def bad_views(sample: np.ndarray, air: Air, neighbours: Neighbours, noisy: bool) -> dict[str, np.ndarray]:
    """A mask of the views for each fault. `sample` is line integrals; `noisy` says that they were really measured."""
    views, order = sample.shape[1], neighbours.order
    if views < _FEWEST:
        return {}
    sinogram = sample.mean(0, dtype=np.float64)
    level = mean_of_known(air.levels)
    if (known := np.isfinite(level)).mean() > 0.7:  # levelling mends a view that is only dimmer
        sinogram -= np.interp(np.arange(views), np.flatnonzero(known), level[known])[:, None]
        # But if the air alone jumps, it is the object's flat face, or noise.
        if _unevenness(sinogram, order) > _unevenness(plain := sample.mean(0, dtype=np.float64), order):
            sinogram = plain - np.median(level[known])
    sinogram = sinogram[order]

    sums = sinogram.mean(1)
    # Without air all round, a dense part that enters the field changes the sum too, but only in a few columns.
    breadth = None if air.surrounds_object else np.median(np.abs(np.diff(bands(sinogram), axis=0)), 1)
    faults = {name: np.zeros(views, bool) for name in ("too bright or dark", "displaced", "a copy of the one before")}
    odd = faults["too bright or dark"]
    odd[order] = _outlying(sums, _SUM * np.median(np.abs(sinogram).mean(1)), neighbours, breadth)
    if noisy and known.any():
        odd |= level > np.nanmedian(level) - np.log(_FAINT)
    if air.surrounds_object and views >= 30 and np.median(sums) > 0.02 * air.contrast:
        faults["displaced"][order] = _displaced(sinogram, neighbours) & ~odd[order]
    same = (sample[:, 1:] == sample[:, :-1]).mean((0, 2))
    faults["a copy of the one before"][1:] = noisy & (same == 1) & (np.median(same) < 0.2)
    return {name: mask for name, mask in faults.items() if mask.any()}


def unmarked_frames(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the flats and of the darks among frames of intensities: runs that stand apart from the views."""
    frames = counts.shape[1]
    flats = darks = np.zeros(frames, bool)
    profiles = bands(counts.mean(0), 32)
    if frames < _FEWEST or profiles.max() <= 0:
        return flats, darks
    logs = np.log(np.maximum(profiles, 1e-4 * profiles.max()))
    apart = _outlying(logs.mean(1), 0.01, Neighbours.of(frames))
    view = np.median(logs[~apart], 0)
    dimmest, brightest = np.exp(np.median(logs[~apart].min(1))), np.exp(view.max())
    darks = apart & (profiles.max(1) < dimmest + 0.1 * (brightest - dimmest)) & (logs.max(1) < view.max() - 0.5)
    # A stronger beam brightens all of a frame. Taking the object away brightens its shadow most.
    gain = logs - view
    shadowless = (gain.mean(1) > 2 * np.abs(gain[:, [0, -1]]).min(1)) | (np.ptp(logs, axis=1) < 0.7 * np.ptp(view))
    flats = apart & (gain.mean(1) > 0) & shadowless

    def in_runs(mask: np.ndarray) -> np.ndarray:
        padded = np.pad(mask, 1)
        return mask & (padded[:-2] | padded[2:])

    # A frame alone is a spoilt view, and so is a spell without beam in the middle of the scan.
    flats &= in_runs(flats | darks)
    stretch = np.cumsum(~(flats | darks))  # one number for each unbroken run
    return flats, in_runs(flats | darks) & darks & np.isin(stretch, [0, stretch[-1], *stretch[flats]])


def _outlying(
    values: np.ndarray, least: float, neighbours: Neighbours, breadth: np.ndarray | None = None
) -> np.ndarray:
    """Cut the values at their jumps. The longest stretch is sound, and so is each that carries on from a sound one."""
    steps = np.abs(np.diff(values))
    usual = float(np.quantile(steps / neighbours.gaps, 0.75))
    jumps = steps > np.maximum(_JUMP * usual * neighbours.gaps, least)
    if breadth is not None:
        jumps &= breadth > 0.4 * steps
    stretches = np.split(np.arange(len(values)), np.flatnonzero(jumps) + 1)
    longest, place = int(np.argmax([len(one) for one in stretches])), np.cumsum([0, *neighbours.gaps])
    outlying = np.zeros(len(values), bool)
    for outwards in (stretches[longest:], [one[::-1] for one in stretches[longest::-1]]):
        last = outwards[0][-1]
        for stretch in outwards[1:]:
            allowed = max(least, _JUMP * usual) + usual * (abs(place[stretch[0]] - place[last]) - 1)
            # A beam may come back gradually, so either end of a long stretch may carry on.
            if np.abs(values[stretch[[0, len(stretch) // 2]]] - values[last]).min() > allowed:
                outlying[stretch] = True
            else:
                last = stretch[-1]
    return outlying


def _displaced(sinogram: np.ndarray, neighbours: Neighbours) -> np.ndarray:
    """Views whose centroid jumps aside and back, by over two columns: less than that hardly shows in an image."""
    mass = np.abs(sinogram)
    steps = np.diff(mass @ np.arange(mass.shape[1]) / np.maximum(mass.sum(1), 1e-30)) / neighbours.gaps
    jump = np.minimum(np.abs(steps[:-1]), np.abs(steps[1:])) * (steps[:-1] * steps[1:] < 0)
    return np.pad(jump > max(2, 3 * np.quantile(np.abs(steps), 0.9)), 1)


def _unevenness(sinogram: np.ndarray, order: np.ndarray) -> float:
    return float(np.abs(np.diff(sinogram.mean(1)[order])).mean())

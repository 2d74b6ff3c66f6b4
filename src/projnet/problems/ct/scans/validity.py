"""Which of a scan's values were measured. The others are filled in for the direct inverse, and have no weight."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from projnet.errors import InputError
from projnet.problems.ct.scans.conventions import open_frames
from projnet.problems.ct.scans.corrections.dead_pixels import full_scale, unshaded
from projnet.problems.ct.scans.layout import each_frame
from projnet.problems.ct.scans.stack import Stack

log = logging.getLogger(__name__)


class Exclusions:
    """The values that the user's mask, a shaded border or the detector's full scale rule out."""

    def __init__(self, stack: Stack, sample: np.ndarray) -> None:
        self._first, self._mask = stack.rows.start, _typed_mask(stack)
        self.ceiling = full_scale(sample) if stack.intensity and stack.holds_integers else np.inf
        height = stack.rows.stop - stack.rows.start
        self.lit = slice(0, height), slice(0, stack.detectors)
        if stack.cone and stack.intensity and stack.settings.mask is None:
            self.lit = rows, columns = unshaded(stack.some_frames())
            if any(widths := (rows.start, height - rows.stop, columns.start, stack.detectors - columns.stop)):
                self._mask = ~np.pad(
                    np.ones((height, 1, stack.detectors), bool)[rows, :, columns], [widths[:2], (0, 0), widths[2:]]
                )
                stack.assumed["border"] = "{} and {} rows, {} and {} columns are shaded (scan.mask)".format(*widths)
        edges = sample[..., self.lit[1]][..., [0, -1]]
        if np.mean(edges == self.ceiling) > 0.9:  # such air is not measured, but is surely as clear as air can be
            log.warning(
                "The air reads %.0f, the detector's largest number, so it seems saturated. If it is, the object's rim "
                "is clipped and all values are too low. Only a scan with a shorter exposure mends that.",
                self.ceiling,
            )
        if np.mean(edges == self.ceiling) > 0.2:
            self.ceiling = np.inf

    def among(self, values: np.ndarray, slices: Sequence[int]) -> np.ndarray:
        """True on those of the stored values (slices, views, detectors) that are ruled out."""
        excluded = values >= self.ceiling if np.isfinite(self.ceiling) else np.zeros(values.shape, bool)
        if self._mask is not None:
            excluded |= self._mask[np.subtract(slices, self._first)] if len(self._mask) > 1 else self._mask
        return excluded


def _typed_mask(stack: Stack) -> np.ndarray | None:
    """(slices or 1, views or 1, detectors), true where scan.mask is zero."""
    if stack.settings.mask in (None, False):
        return None
    (frames, *_), paths = open_frames(path := Path(str(stack.settings.mask)).expanduser(), "mask", stack.files)
    stack.inputs += paths
    if frames.array.dtype.kind == "b":
        frames = frames.as_numbers()
    mask = np.concatenate([~(read() > 0) for read in each_frame(frames, stack.layout, stack.rows)], 1)
    if mask.shape[1] not in (1, stack.views):
        raise InputError(
            f"{path} has {mask.shape[1]} frames. scan.mask needs one, or one for each of {stack.views} views."
        )
    if mask.mean() > 0.5:
        raise InputError(
            f"Most of {path} is zero. scan.mask must be zero on the bad pixels, and above it on the others."
        )
    stack.assumed["mask"] = f"{mask.mean():.1%} of the values are ruled out by {path}"
    return mask

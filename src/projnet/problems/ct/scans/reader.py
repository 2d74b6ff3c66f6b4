"""A scan file as corrected sinograms of line integrals, read a few slices at a time."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from projnet.errors import InputError
from projnet.problems.ct.scans.conventions import open_frames
from projnet.problems.ct.scans.corrections.calibration import Exposure, Field, calibrate
from projnet.problems.ct.scans.corrections.dead_pixels import bridge, in_runs, line_integrals, starved
from projnet.problems.ct.scans.corrections.paganin import Retrieval
from projnet.problems.ct.scans.corrections.steps import Evidence, fit_steps, zingers
from projnet.problems.ct.scans.frame_folder import report_unused
from projnet.problems.ct.scans.guessing.air import find_air
from projnet.problems.ct.scans.guessing.beam_profile import beam_profile
from projnet.problems.ct.scans.guessing.intensity import open_beam
from projnet.problems.ct.scans.guessing.odd_views import bad_views
from projnet.problems.ct.scans.guessing.order import Neighbours
from projnet.problems.ct.scans.layout import each_frame
from projnet.problems.ct.scans.options import as_number, listing, select
from projnet.problems.ct.scans.stack import Stack
from projnet.problems.ct.scans.validity import Exclusions
from projnet.problems.selection import is_range

log = logging.getLogger(__name__)

_BLOCK = 2**23  # values in one read
_MOST_DROPPED = 0.25  # of the views; if more look bad, the test itself is in doubt
_WIDEST_GAP = 64  # rows
_MOST_HIT = 0.1  # of a view's pixels; more than that is no stray photon but a bad view


class Scan(Stack):
    """A stack with its calibration and corrections. `kept` numbers the views that it gives."""

    retrieval: Retrieval | None = None  # which follows all that `read` does, since it mixes slices

    def __post_init__(self) -> None:
        super().__post_init__()
        self.repaired: dict[int, int] = {}  # values that were filled in, by slice
        self.starved: dict[int, int] = {}  # those of them that lie behind something opaque
        sample = self.raw(self.sampled)
        self._exclusions = Exclusions(self, sample)
        if self.intensity:
            brightness = float(np.percentile(np.nan_to_num(sample, posinf=0), 95))
            flat, dark = (self._field(part, brightness) for part in ("flat", "dark"))
            self._flat, self._dark = (
                flat or self._open_beam(sample[..., self._exclusions.lit[1]]),
                dark or Field.uniform(0),
            )
        if self.file.container.format == "folder":
            report_unused(self.file, self.inputs[len(self.file.container.files) :])

        self.kept = np.arange(self.views)
        self._drop_views(*self._logarithm(sample, self.sampled, strict=False))
        evidence = Evidence(self._uncorrected(self.sampled), self.settings, self._neighbours(), self.intensity)
        self.steps = list(fit_steps(evidence, self.sampled))

    def read(self, slices: Sequence[int]) -> np.ndarray:
        """Line integrals (slices, kept views, detectors), for positions out of `self.readable`."""
        sinograms = self._uncorrected(slices)
        for step in self.steps:
            sinograms = step.apply(sinograms, slices)
        return sinograms

    def valid(self, slices: Sequence[int]) -> np.ndarray:
        """False on the values of `read` that are filled in. One that stands alone is as good as measured."""
        if not any(self.repaired.get(position, 1) for position in slices):
            return np.ones((len(slices), len(self.kept), self.detectors), bool)
        dead = self._logarithm(self.raw(slices), slices)[1]
        return ~in_runs(dead | (dead.mean((1, 2), keepdims=True) > 0.5))

    @property
    def open_beam_noise(self) -> float | None:
        """The standard deviation of a line integral through air, if there are several flats to show it."""
        if not self.intensity or self._flat.std is None:
            return None
        return self._flat.std / float(np.nanmedian(self._flat.means) - np.nanmedian(self._dark.means))

    def __iter__(self) -> Iterator[np.ndarray]:
        """The line integrals (kept views, detectors) of each readable slice."""
        size = max(1, min(4, _BLOCK // (self.views * self.detectors)))
        for start in range(0, len(self.readable), size):
            yield from self.read(self.readable[start : start + size])

    def _uncorrected(self, slices: Sequence[int]) -> np.ndarray:
        sinograms, dead = self._logarithm(self.raw(slices), slices)
        for position, sinogram, invalid in zip(slices, sinograms, dead, strict=True):
            self.repaired[position] = int(invalid.sum())
            if not self.repaired[position]:
                continue
            if invalid.mean() > 0.5:
                sinogram[:] = self._between_rows(position)
            elif len(blank := self.kept[invalid.all(-1)]):
                raise InputError(
                    f"View {blank[0]} of slice {position} in {self.name} is blank. Set scan.drop={blank[0]}."
                )
            elif self.intensity and (opaque := starved(sinogram, invalid)).any():
                sinogram[opaque], self.starved[position] = sinogram.max(), int(opaque.sum())
        return sinograms

    def _between_rows(self, position: int) -> np.ndarray:
        """A cone's dead row, from the nearest that work on either side."""
        found = {}
        for way in (-1, 1) if self.cone else ():
            for row in takewhile(self.readable.__contains__, range(position + way, position + way * _WIDEST_GAP, way)):
                if self.repaired.get(row, 0) <= len(self.kept) * self.detectors / 2:
                    (sinogram,), dead = self._logarithm(self.raw([row]), [row])
                    if dead.mean() <= 0.5:
                        found[row] = sinogram
                        break
                    self.repaired[row] = int(dead.sum())
        if not found:
            raise InputError(
                f"Most of slice {position} in {self.name} is NaN or no brighter than the dark level. Check "
                "scan.values, scan.flat and scan.dark, or leave the slice out with "
                f"scan.{'rows' if self.cone else 'slices'}."
            )
        return np.average(list(found.values()), 0, [1 / abs(row - position) for row in found])

    def _logarithm(
        self, values: np.ndarray, slices: Sequence[int], strict: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """The line integrals of the kept views, and the pixels that measured nothing."""
        kept = self.kept if len(self.kept) < self.views else slice(None)
        dead, sinograms = self._exclusions.among(values, slices)[:, kept], values[:, kept]
        if self.intensity:
            rows = np.subtract(slices, self.rows.start)
            flat, dark = (field.at(rows, self.views) for field in (self._flat, self._dark))
            sinograms, unlit = line_integrals(sinograms, flat[:, kept] if flat.shape[1] > 1 else flat, dark)
            dead |= unlit
        elif (lost := ~(np.isfinite(sinograms) | dead)).any():
            if strict:
                position, view, detector = np.argwhere(lost)[0]
                raise InputError(
                    f"{self.name} has NaN or infinite line integrals, first at slice {slices[position]}, view "
                    f"{self.kept[view]}, detector {detector}. Rule them out with scan.mask, leave the view out with "
                    "scan.drop, or give the raw intensities, whose dead pixels are filled in."
                )
            return sinograms, dead | lost
        if dead.any():
            bridge(sinograms := sinograms if self.intensity else sinograms.copy(), dead)
        return sinograms, dead

    def _open_beam(self, sample: np.ndarray) -> Field:
        """What stands in for a flat."""
        brightness, seen = open_beam(sample)
        if (stated := self.file.open_beam) and 0.5 * stated * seen < brightness < 1.05 * stated:
            self.assumed["flat"] = f"{stated:.6g}, from the file"
            return Field.uniform(stated)
        if not seen:
            log.warning("No edge of the detector sees the open beam, so values will be off. Give scan.flat.")
        elif self.cone and self.settings.level and (profile := beam_profile(self._lit_frames())) is not None:
            self.assumed["flat"] = f"{profile.min():.6g} to {profile.max():.6g}, fitted to the edges (scan.level)"
            return Field(profile[:, None])
        self.assumed["flat"] = f"{brightness:.6g}, estimated from the {'edges' if seen else 'brightest pixels'}"
        return Field.uniform(brightness)

    def _lit_frames(self) -> np.ndarray:
        frames, (rows, columns) = self.some_frames(), self._exclusions.lit
        widths = (rows.start, len(frames) - rows.stop), (0, 0), (columns.start, self.detectors - columns.stop)
        return np.pad(frames[rows, :, columns], widths, "edge")

    def _field(self, part: str, brightness: float) -> Field | None:
        typed, stacks = getattr(self.settings, part), getattr(self.file, part)
        if typed is not None and (number := as_number(typed)) is not None:
            self.assumed[part] = f"{number:g}, typed"
            return Field.uniform(number)
        if typed is not None and not is_range(typed):
            stacks, paths = open_frames(Path(str(typed)).expanduser(), part, self.files)
            self.inputs += paths
        exposures: list[Exposure] = []
        for frames in stacks:
            reads = each_frame(frames, self.layout, self.rows)
            exposures += map(Exposure, reads, np.broadcast_to(np.array(frames.times), len(reads)).tolist())
        if not exposures:
            return None
        switches = {"outliers": self.settings.outliers, "drift": self.settings.drift}
        field = calibrate(part, exposures, self.views, brightness, **switches)
        self.assumed[part] = f"mean of the {part} frames in {stacks[0].array.name}{field.note}"
        return field

    def _neighbours(self) -> Neighbours:
        if self.angles is None or self.posed:
            return Neighbours(np.arange(len(self.kept)), np.diff(self.kept).astype(float))
        angles = replace(self.angles, values=self.angles.values[self.kept])
        return Neighbours.of(len(self.kept), angles, self.settings.angle_unit)

    def _drop_views(self, sample: np.ndarray, dead: np.ndarray) -> None:
        dropped: dict[str, np.ndarray] = {}

        def drop(reason: str, views: np.ndarray) -> None:
            if len(views := np.intersect1d(views, self.kept)):
                dropped[reason], self.kept = views, np.setdiff1d(self.kept, views)

        if self.settings.drop is not None:
            drop("typed", np.array(select("drop", self.settings.drop, self.views, "views")))
            if len(self.kept) < 2:
                raise InputError(f"scan.drop leaves {len(self.kept)} of the {self.views} views.")
        if self.settings.bad_views:
            # Without a beam, half of the pixels read below the dark level.
            fraction = dead.mean((0, 2))
            blank = fraction > (0.25 + np.median(fraction) if self.intensity else 0.99)
            drop("blank", np.flatnonzero(blank) if blank.mean() <= 2 * _MOST_DROPPED else np.array([], int))
            sample, kept = np.nan_to_num(sample[:, self.kept], posinf=0, neginf=0), self.kept
            evidence = Evidence(sample, self.settings, self._neighbours(), self.intensity)
            if step := zingers(evidence):  # beside a small object, one hit would outweigh a view's sum
                mended = step.apply(sample, self.sampled)
                sample = np.where((mended != sample).mean(-1, keepdims=True) < _MOST_HIT, mended, sample)
            # On another orbit, the object passes through the rows, and their sums tell nothing.
            odd = {} if self.posed else bad_views(sample, find_air(sample), evidence.neighbours, self.intensity)
            for reason, mask in odd.items():
                if mask.mean() <= _MOST_DROPPED:
                    drop(reason, kept[mask])
                else:
                    views = listing("view", kept[mask])
                    log.warning("The %s seem %s, but are too many to drop unasked. See scan.drop.", views, reason)
        if dropped:
            lines = "; ".join(f"{listing('view', views)}, {reason}" for reason, views in dropped.items())
            self.assumed["dropped"] = f"{lines} (scan.{'drop' if set(dropped) == {'typed'} else 'bad_views'})"

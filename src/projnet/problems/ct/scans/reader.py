"""A scan file as sinograms of line integrals, read a few slices at a time."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.stored import unpacked
from projnet.problems.ct.scans import corrections
from projnet.problems.ct.scans.angles import Angles
from projnet.problems.ct.scans.conventions import Frames, open_frames, open_scan, read_angles
from projnet.problems.ct.scans.layout import Layout, choose_layout, mean_frame
from projnet.problems.ct.scans.options import ScanSettings, level
from projnet.settings import Text

log = logging.getLogger(__name__)

_BLOCK = 2**23  # values in one read
_DECODED_TOGETHER = 8  # slices; more than this in one compressed block is worth unpacking


class Scan:
    """The chosen slices of a scan, readable until `stack` closes. `assumed` says how the file was understood.

    `expected` holds the (views, detectors) that the settings lead one to expect, most trusted first.
    """

    def __init__(
        self,
        source: Path | np.ndarray,
        settings: ScanSettings,
        stack: ExitStack,
        expected: Sequence[tuple[int | None, int | None]] = (),
    ) -> None:
        self.settings = settings
        self.file = open_scan(source, None if settings.key is None else str(settings.key), stack)
        self.name = self.file.data.array.name
        self.inputs = list(self.file.container.files)
        self.angles = self.file.angles
        if settings.angles is not None:
            self.inputs.append(Path(str(settings.angles)).expanduser())
            self.angles = read_angles(self.inputs[-1])
        self.layout, self.layout_reason = choose_layout(self.file, settings.axes, self.angles, list(expected))
        self.slices = settings.select(self.layout["s"])
        self._frames = self.file.data.positions
        self.views = self.layout["v"] if self._frames is None else len(self._frames)
        self.detectors = self.layout["d"]
        self._match_angles()

        self._array, self._first = self.file.data.array, 0
        self._rows = slice(min(self.slices), max(self.slices) + 1)
        if self._array.chunks and Layout(self.layout.axes, self._array.chunks)["s"] > _DECODED_TOGETHER:
            self._array, self._first = unpacked(self._array, self.layout.index(s=self._rows), stack), self._rows.start

        words = ", ".join({"s": "slice", "v": "view", "d": "detector"}[axis] for axis in self.layout.axes)
        self.assumed = {"axes": f"{self.layout.axes}: {self.layout.shape} is ({words}), {self.layout_reason}"}
        self.intensity = self._decide_values()
        self.repaired: dict[int, int] = {}  # dead pixels, by slice
        if self.intensity:
            self._prepare_correction(stack)

    @property
    def is_volume(self) -> bool:
        return "s" in self.layout.axes and not isinstance(self.settings.slices, int)

    def read(self, slices: Sequence[int]) -> np.ndarray:
        """Line integrals (slices, views, detectors), for positions out of `self.slices`."""
        values = self._raw(slices)
        if self.intensity:
            rows = np.subtract(slices, self._rows.start)
            flat, dark = (frame[rows] if len(frame) > 1 else frame for frame in (self._flat, self._dark))
            values, dead = corrections.line_integrals(values, flat, dark)
            self._check_dead(slices, dead)
        elif not np.isfinite(values).all():
            where = np.argwhere(~np.isfinite(values))
            position, view, detector = where[0]
            raise InputError(
                f"{self.name} has NaN or infinite line integrals, first at slice {slices[position]}, view {view}, "
                f"detector {detector}. Repair them, or give the raw intensities, whose dead pixels are filled in."
            )
        return corrections.remove_stripes(values, self.settings.stripes) if self.settings.stripes else values

    def __iter__(self) -> Iterator[np.ndarray]:
        """The line integrals (views, detectors) of each chosen slice."""
        size = max(1, min(4, _BLOCK // (self.views * self.detectors)))
        for start in range(0, len(self.slices), size):
            yield from self.read(self.slices[start : start + size])

    def _raw(self, slices: Sequence[int]) -> np.ndarray:
        start = slices[0] - self._first
        if any(step != 1 for step in np.diff(slices)):
            return np.concatenate([self._raw([position]) for position in slices])
        values = self.layout.read(self._array, s=slice(start, start + len(slices)))
        return values if self._frames is None else values[:, self._frames]

    def _sample(self) -> np.ndarray:
        return self._raw(sorted({self.slices[len(self.slices) * quarter // 4] for quarter in (1, 2, 3)}))

    def _match_angles(self) -> None:
        if self.views < 2:
            raise InputError(f"{self.name} has {self.views} views with axes {self.layout.axes}. Check scan.axes.")
        if (angles := self.angles) is None:
            return
        if self._frames is not None and len(angles.values) == self.layout["v"]:
            self.angles = Angles(angles.values[self._frames], angles.unit, angles.source)
        elif len(angles.values) != self.views:
            raise InputError(
                f"{angles.source} has {len(angles.values)} angles, but {self.name} has {self.views} views with axes "
                f"{self.layout.axes}. Check scan.angles and scan.axes."
            )

    def _decide_values(self) -> bool:
        settings, file = self.settings, self.file
        values: str | None
        if settings.values != "auto":
            values, reason = settings.values, "typed"
        elif any(frames is not None for frames in (settings.flat, settings.dark, file.flat, file.dark)):
            values, reason = "intensity", "since there are flat or dark frames"
        elif file.values:
            values, reason = file.values, "from the file"
        else:
            values = corrections.classify(
                self._sample(),
                integer=self._array.dtype.kind in "iu",
                presume_line_integrals=file.container.format in ("npy", "npz"),
            )
            reason = "judged by the detector's edges"
        if values is None:
            raise InputError(
                f"Cannot tell whether {self.name}, read with scan.axes={self.layout.axes}, holds intensities or their "
                "-log. Set scan.values=intensity or line_integrals."
            )
        self.assumed["values"] = f"{values.replace('_', ' ')}, {reason}"
        return values == "intensity"

    def _prepare_correction(self, stack: ExitStack) -> None:
        flat = self._frame("flat", self.settings.flat, self.file.flat, stack)
        dark = self._frame("dark", self.settings.dark, self.file.dark, stack)
        if flat is None:
            brightness, seen = corrections.open_beam(self._sample())
            if not seen:
                log.warning("No edge of the detector sees the open beam, so values will be off. Give scan.flat.")
            flat = np.full((1, 1, 1), brightness, np.float32)
            self.assumed["flat"] = f"{brightness:.6g}, estimated from the {'edges' if seen else 'brightest pixels'}"
        self._flat, self._dark = flat, np.zeros((1, 1, 1), np.float32) if dark is None else dark

    def _frame(self, role: str, typed: Text | None, frames: Frames | None, stack: ExitStack) -> np.ndarray | None:
        if typed is not None and (number := level(typed)) is not None:
            self.assumed[role] = f"{number:g}, typed"
            return np.full((1, 1, 1), number, np.float32)
        if typed is not None:
            frames, files = open_frames(Path(str(typed)).expanduser(), role, stack)
            self.inputs += files
        if frames is None:
            return None
        self.assumed[role] = f"mean of the {role} frames in {frames.array.name}"
        if not frames.array.shape:
            return frames.array.read().astype(np.float32).reshape(1, 1, 1)
        return mean_frame(frames, self.layout, self._rows)

    def _check_dead(self, slices: Sequence[int], dead: np.ndarray) -> None:
        for position, pixels in zip(slices, dead, strict=True):
            self.repaired[position] = int(pixels.sum())
            if pixels.mean() > 0.5:
                raise InputError(
                    f"Most of slice {position} in {self.name} is NaN or no brighter than the dark level. Check "
                    "scan.values, scan.flat and scan.dark, or leave the slice out with scan.slices."
                )
            if len(blank := np.flatnonzero(pixels.all(-1))):
                raise InputError(f"View {blank[0]} of slice {position} in {self.name} is blank. Remove or repair it.")

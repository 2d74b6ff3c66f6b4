"""A scan's raw values: which frames are its views, in which order, and what they hold."""

import logging
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.stored import Stored, unpacked
from projnet.problems.ct.scans.conventions import angle_list_beside, open_scan, read_angles
from projnet.problems.ct.scans.corrections.dead_pixels import unshaded
from projnet.problems.ct.scans.described import Frames
from projnet.problems.ct.scans.guessing.axes import check_frames, check_transposed
from projnet.problems.ct.scans.guessing.intensity import classify
from projnet.problems.ct.scans.guessing.odd_views import unmarked_frames
from projnet.problems.ct.scans.guessing.order import named_by_uneven_angles, pair_files, settle_unit
from projnet.problems.ct.scans.layout import CONVENTION, Expected, Layout, choose_layout
from projnet.problems.ct.scans.options import ScanSettings, listing, select, select_range
from projnet.problems.ct.scans.series import laid_end_to_end
from projnet.problems.selection import is_range

log = logging.getLogger(__name__)

_MANY_ROWS = 16  # fewer rows of a cone are all but fans
_DECODED_TOGETHER = 8  # slices; more than this in one compressed block is worth unpacking


@dataclass(eq=False)
class Stack:
    """The chosen slices of a scan, readable until `files` closes. `assumed` says how the file was understood.

    `expected` holds the (views, detectors) that the settings lead one to expect, most trusted first.
    Without `guess`, the values are taken to be laid out as they are found. `beam` is the one that was typed.
    """

    source: Path | np.ndarray
    settings: ScanSettings
    files: ExitStack
    expected: Expected = ()
    guess: bool = True
    beam: str | None = None
    posed: bool = False  # the orbit is no circle, so views at one angle need not be alike
    beside: Callable[[Any], Iterable[int]] = lambda _: ()  # of this stack, the slices to read beside the chosen ones

    def __post_init__(self) -> None:
        settings, files, expected, guess, beam = self.settings, self.files, self.expected, self.guess, self.beam
        self.file = open_scan(self.source, None if settings.key is None else str(settings.key), files)
        self.source = self.source.absolute() if isinstance(self.source, Path) else self.source
        self.name = self.file.data.array.name
        self.posed |= self.file.vectors is not None
        self.inputs = list(self.file.container.files)
        self.angles = self.file.angles
        if listed := settings.angles if settings.angles is not None else guess and angle_list_beside(self.file):
            self.inputs.append(Path(str(listed)).expanduser())
            self.angles = read_angles(self.inputs[-1])
        axes: Any = settings.axes
        self.views_per_volume, self._timed = settings.views_per_volume, None
        if (axes or "").startswith("t") or (guess and not axes and len(self.file.data.array.shape) == 4):
            array, axes, self.views_per_volume = laid_end_to_end(self.file.data.array, axes, self.angles)
            self.file.data, self._timed = Frames(array), f"t{axes}"
            if self.angles and len(self.angles.values) == self.views_per_volume:
                self.angles = replace(self.angles, values=np.resize(self.angles.values, array.shape[axes.index("v")]))
        may_be_cone = beam == "cone" or (beam is None and guess and self.file.cone)
        self.layout, self.layout_reason = choose_layout(self.file, axes, self.angles, expected, may_be_cone)
        rows = self.layout["s"]
        self.cone = may_be_cone and (beam == "cone" or rows >= _MANY_ROWS)
        if self.cone and rows == 1:
            raise InputError(f"A cone beam needs frames of several rows, but {self.name} is {self.layout.shape}.")
        if self.cone:  # whose slices are not its rows
            self.slices = list(select_range("rows", settings.rows, rows, "rows"))
        elif settings.rows is not None:
            raise InputError("scan.rows is for a cone beam. Here each row is a slice, so choose them with scan.slices.")
        else:
            self.slices = select("slices", ":" if settings.slices is None else settings.slices, rows, "slices")
        self.detectors = self.layout["d"]
        self.readable = sorted({*self.slices, *(row for row in self.beside(self) if 0 <= row < rows)})
        # A few slices, from which all that concerns whole views is judged.
        self.sampled = sorted({self.readable[len(self.readable) * quarter // 4] for quarter in (1, 2, 3)})
        self.rows = slice(self.readable[0], self.readable[-1] + 1)
        self._open(self.file.data.array)

        words = ", ".join({"s": "slice", "v": "view", "d": "detector"}[axis] for axis in self.layout.axes)
        self.assumed = {"axes": f"{self.layout.axes}: {self.layout.shape} is ({words}), {self.layout_reason}"}
        self._take_typed_frames()
        if self.views < 2:
            raise InputError(f"{self.name} has {self.views} views with axes {self.layout.axes}. Check scan.axes.")
        self.intensity = self._decide_values()
        if guess:
            self._find_unmarked_frames()
        self._match_angles()
        if guess:
            self._settle_order()

    def _open(self, array: Stored) -> None:
        self._array, self._stored = array, list(range(self.layout["s"]))
        if array.chunks and Layout(self.layout.axes, array.chunks)["s"] > _DECODED_TOGETHER:
            self._array = unpacked(array, self.layout.axes.index("s"), self.readable, self.files)
            self._stored = self.readable

    def __getstate__(self) -> dict[str, Any]:
        """All that was settled about it, without the open files."""
        file: Any = replace(self.file, container=None, data=replace(self.file.data, array=None), flat=[], dark=[])  # type: ignore[arg-type]
        return vars(self) | {"file": file, "files": None, "_array": None, "beside": None}

    def reopen(self, slices: Iterable[int], files: ExitStack) -> None:
        """Make a pickled copy readable again, for these of its slices."""
        self.files, self.readable = files, sorted(set(slices) & set(self.readable))
        array = open_scan(self.source, None if self.settings.key is None else str(self.settings.key), files).data.array
        self._open(laid_end_to_end(array, self._timed, None)[0] if self._timed else array)

    @property
    def restarts(self) -> bool:
        """Whether it is a time series that was stored with an axis of time."""
        return self._timed is not None

    @property
    def views(self) -> int:
        """How many were taken, with any that are dropped later."""
        return self.layout["v"] if self.file.data.positions is None else len(self.file.data.positions)

    @property
    def holds_integers(self) -> bool:
        return self._array.dtype.kind in "iu"

    @property
    def is_volume(self) -> bool:
        return "s" in self.layout.axes and not isinstance(self.settings.slices, int)

    def raw(self, slices: Sequence[int]) -> np.ndarray:
        """The stored values (slices, views, detectors), for positions out of `self.readable`."""
        start, frames = bisect_left(self._stored, slices[0]), self.file.data.positions
        if any(step != 1 for step in np.diff(slices)):
            return np.concatenate([self.raw([position]) for position in slices])
        values = self.layout.read(self._array, s=slice(start, start + len(slices)))
        return values if frames is None else values[:, frames]

    def some_frames(self) -> np.ndarray:
        """The stored values (slices, a few views, detectors)."""
        frames = np.arange(self.views) if self.file.data.positions is None else self.file.data.positions
        rows = slice(*(bisect_left(self._stored, end) for end in (self.rows.start, self.rows.stop)))
        chosen = frames[:: -(-len(frames) // 9)]
        return np.concatenate([self.layout.read(self._array, s=rows, v=slice(i, i + 1)) for i in chosen], 1)

    def _take_typed_frames(self) -> None:
        """scan.flat=5:15 names frames of the input itself."""
        kinds = np.zeros(self.layout["v"], int)
        if self.file.data.positions is not None:
            kinds[np.setdiff1d(np.arange(len(kinds)), self.file.data.positions)] = 3
        typed = {key: str(value) for key in ("flat", "dark") if is_range(value := getattr(self.settings, key))}
        for key, frames in typed.items():
            kinds[select(key, frames, len(kinds), "frames")] = 1 if key == "flat" else 2
        if typed:
            self.file.sort_frames(kinds)

    def _find_unmarked_frames(self) -> None:
        file = self.file
        if not self.intensity or file.flat or self.settings.flat is not None or file.data.positions is not None:
            return
        if file.open_beam or (file.cone and file.angles and file.container.format == "folder"):  # a scanner has said
            return
        flats, darks = unmarked_frames(self.raw(self.sampled))
        kinds = flats + 2 * darks
        if not kinds.any() or (self.angles and len(self.angles.values) not in (np.sum(kinds == 0), len(kinds))):
            return
        file.sort_frames(kinds)
        masks = {"darks": darks, "flats": flats}
        found = [f"{what} are {listing('frame', np.flatnonzero(mask))}" for what, mask in masks.items() if mask.any()]
        self.assumed["frames"] = f"{' and '.join(found)}, judged by their values (scan.dark, scan.flat)"

    def _match_angles(self) -> None:
        if (angles := self.angles) is None:
            return
        if (frames := self.file.data.positions) is not None and len(angles.values) == self.layout["v"]:
            self.angles = replace(angles, values=angles.values[frames])
        elif len(angles.values) == self.views + 1 and "_ctdata" in angles.source:  # Nikon lists the turn's end too
            self.angles = replace(angles, values=angles.values[:-1])
        elif len(angles.values) != self.views:
            raise InputError(
                f"{angles.source} has {len(angles.values)} angles, but {self.name} has {self.views} views with axes "
                f"{self.layout.axes}. Check scan.angles and scan.axes."
            )

    def _settle_order(self) -> None:
        data, sample = self.file.data, self.raw(self.sampled)
        names = data.array.attributes.get("files", [])
        if self.layout.axes[0] == "v" and len(names) == self.views == self.layout["v"]:
            if self.layout_reason == CONVENTION and not self.file.flat:
                check_frames(data.array, self.layout, self.intensity)
            order, rule = pair_files(sample, names, self.angles)
            if (np.diff(order) != 1).any():
                self.file.data, sample = replace(data, positions=order), sample[:, order]
                self.assumed["order"] = f"{rule}: {', '.join(names[i].name for i in order[:2])}, ..."
            if self.angles is None and named_by_uneven_angles([names[i] for i in order]):
                log.warning("The files' names seem to hold angles in unequal steps. List those in scan.angles=FILE.")
        if self.angles and self.settings.angle_unit is None:
            self.angles = settle_unit(sample, self.angles)

    def _decide_values(self) -> bool:
        settings, file = self.settings, self.file
        values: str | None
        if settings.values != "auto":
            values, reason = settings.values, "typed"
        elif settings.flat is not None or settings.dark is not None or file.flat or file.dark:
            values, reason = "intensity", "since there are flat or dark frames"
        elif file.values:
            values, reason = file.values, "from the file"
        else:
            sample = self.raw(self.sampled)
            if self.layout_reason == CONVENTION and "s" not in self.layout.axes:
                check_transposed(self.name, self.layout, sample[0])  # with the wrong edges, any verdict would mislead
            presume = file.container.format in ("npy", "npz")
            values = classify(sample, integer=self.holds_integers, presume_line_integrals=presume)
            if values is None and self.cone:  # a collimator may shade them
                inner = classify(
                    sample[..., unshaded(self.some_frames())[1]],
                    integer=self.holds_integers,
                    presume_line_integrals=False,
                )
                values = inner if inner == "intensity" else None
            reason = "judged by the detector's edges"
        if values is None:
            raise InputError(
                f"Cannot tell whether {self.name}, read with scan.axes={self.layout.axes}, holds intensities or their "
                "-log. Set scan.values=intensity or line_integrals."
            )
        self.assumed["values"] = f"{values.replace('_', ' ')}, {reason}"
        return values == "intensity"

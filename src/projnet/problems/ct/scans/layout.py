"""Which axis of an array is the slice (s), the view (v) and the detector (d)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.stored import Stored
from projnet.limits import MAX_DETECTORS, MAX_RAYS, MAX_SLICES, MAX_VIEWS
from projnet.problems.ct.scans.angles import Angles
from projnet.problems.ct.scans.described import Frames, ScanFile
from projnet.problems.ct.scans.options import AXES

CONVENTION = "by convention"
Expected = Sequence[tuple[int | None, int | None]]  # the (views, detectors) that settings lead one to expect


@dataclass(frozen=True)
class Layout:
    axes: str
    shape: tuple[int, ...]

    def __getitem__(self, axis: str) -> int:
        return self.shape[self.axes.index(axis)] if axis in self.axes else 1

    def index(self, **parts: slice) -> tuple[slice, ...]:
        return tuple(parts.get(axis, slice(None)) for axis in self.axes)

    def read(self, array: Stored, **parts: slice) -> np.ndarray:
        """A part of `array` as float32 (slices, views, detectors)."""
        axes = "".join(axis for axis in "svd" if axis not in self.axes) + self.axes
        with np.errstate(over="ignore"):
            block = array.read(self.index(**parts)).astype(np.float32, copy=False)
        block = block.reshape((1,) * (3 - block.ndim) + block.shape)
        return np.ascontiguousarray(block.transpose([axes.index(axis) for axis in "svd"]))


def choose_layout(
    scan: ScanFile, axes: str | None, angles: Angles | None, expected: Expected, cone: bool = False
) -> tuple[Layout, str]:
    """The layout and the reason for it."""
    array = scan.data.array
    if array.dtype.kind not in "iuf":
        raise InputError(f"{array.name} holds {array.dtype} values. A scan needs real numbers.")
    if len(array.shape) not in (2, 3) or 0 in array.shape or sum(n > 1 for n in array.shape) < 2:
        raise InputError(f"{array.name} is {array.shape}. A scan is (views, detectors), or a 3D stack of those.")
    if axes and len(axes) != len(array.shape):
        raise InputError(f"scan.axes={axes} names {len(axes)} axes, but {array.name} is {array.shape}.")
    if max(array.shape) > max(MAX_SLICES, MAX_VIEWS):
        _check_limits(array.name, Layout("svd"[-len(array.shape) :], array.shape))
    if known := axes or scan.axes:
        layout, reason = Layout(known, array.shape), "typed" if axes else "from the file"
    elif cone and len(array.shape) == 3 and angles is None and scan.container.format != "mat":
        layout, reason = Layout("vsd", array.shape), CONVENTION
    else:
        layout, reason = _infer(scan, angles, expected)
        if cone and layout.axes == "svd" and layout["s"] == layout["v"]:  # the number of angles fits both ways
            layout = Layout("vsd", array.shape)
    _check_limits(array.name, layout)
    return layout, reason


def _infer(scan: ScanFile, angles: Angles | None, expected: Expected) -> tuple[Layout, str]:
    array, kind = scan.data.array, scan.container.format
    layouts = [Layout(axes, array.shape) for axes in AXES if len(axes) == len(array.shape)]
    layouts = [layout for layout in layouts if layout["v"] > 1 and layout["d"] > 1]
    reason = CONVENTION
    if kind == "folder" and len(array.shape) == 3:
        return _of_folder(scan, angles, expected)
    if angles is not None:
        layouts = [layout for layout in layouts if layout["v"] == len(angles.values)]
        if not layouts:
            raise InputError(f"{angles.source} has {len(angles.values)} angles, but {array.name} is {array.shape}.")
        if array.shape.count(len(angles.values)) == 1:
            reason = "by the number of angles"
    elif array.shape.count(views := layouts[0]["v"]) == 1 and {(views, None), (views, layouts[0]["d"])} & {*expected}:
        reason = "by the expected shape"
    if len(array.shape) == 2 or 1 in array.shape:
        return min(layouts, key=lambda layout: layout.axes.index("v") > layout.axes.index("d")), reason
    # Outside MATLAB, which stores columns first, the detector is the last axis unless the user says otherwise.
    usual = [layout for layout in layouts if layout.axes[-1] == "d"]
    if kind == "mat":
        usual += [layout for layout in layouts if layout.axes == "dvs" and layout["d"] > layout["s"]]
    if len(usual) == 1 or (usual and kind in ("npy", "npz")):
        return usual[0], reason
    for count, detectors in expected:
        fitting = [one for one in usual if count in (None, one["v"]) and detectors in (None, one["d"])]
        if len(fitting) == 1:
            return fitting[0], "by the expected shape"
    raise InputError(
        f"{array.name} is {array.shape} and does not say which axis is which. Set scan.axes=vsd for a stack of "
        "projections, svd for a stack of sinograms, or another order of slice, view and detector."
    )


def _of_folder(scan: ScanFile, angles: Angles | None, expected: Expected) -> tuple[Layout, str]:
    """Each file is a projection, unless it has a row for each view."""
    shape = scan.data.array.shape
    files, rows, detectors = shape
    counts = [len(angles.values)] if angles else [views for views, width in expected if width in (None, detectors)]
    for count in counts:
        if count in (files, rows):
            reason = "by the number of angles" if angles else "by the expected shape"
            return Layout("vsd" if count == files else "svd", shape), reason if files != rows else CONVENTION
    return Layout("vsd", shape), CONVENTION


def _check_limits(name: str, layout: Layout) -> None:
    for count, what, limit in (
        (layout["s"], "slices", MAX_SLICES),
        (layout["v"], "views", MAX_VIEWS),
        (layout["d"], "detectors", MAX_DETECTORS),
        (layout["v"] * layout["d"], "values in one sinogram", MAX_RAYS),
    ):
        if count > limit:
            raise InputError(f"{name} declares {count:,} {what}; the limit is {limit:,}. Bin or split the scan.")


def each_frame(frames: Frames, scan: Layout, rows: slice) -> list[Callable[[], np.ndarray]]:
    """For each flat or dark frame, a function that reads these slices of it as (slices or 1, 1, detectors)."""
    array = frames.array
    if not array.shape:
        return [lambda: array.read().astype(np.float32).reshape(1, 1, 1)]
    orders = (scan.axes, scan.axes.replace("v", ""), "vsd", "svd", "sd", "vd", "d")
    layouts = [Layout(axes, array.shape) for axes in orders if len(axes) == len(array.shape)]
    for layout in layouts:
        if layout["d"] == scan["d"] and (layout["s"] == scan["s"] or layout["d"] == np.prod(array.shape)):
            break
    else:
        raise InputError(f"{array.name} is {array.shape}, but the scan's frames are {scan['s']} x {scan['d']}.")
    positions = range(layout["v"]) if frames.positions is None else frames.positions
    if array.dtype.kind not in "iuf" or not 0 < len(positions) <= MAX_VIEWS:
        raise InputError(f"{array.name} must hold from 1 to {MAX_VIEWS:,} frames of real numbers.")
    rows = rows if layout["s"] > 1 else slice(None)
    return [partial(layout.read, array, v=slice(i, i + 1), s=rows) for i in positions]

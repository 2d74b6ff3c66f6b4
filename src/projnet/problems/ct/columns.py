"""Joseph's projection and its exact adjoint with the slices as the innermost axis: for cones, and for 2D batches.

The voxels above one pixel form a column. All of them cast their shadow on the same few detector columns, with the
weights of `kernels.py`, so the work runs along contiguous memory. In a cone, a column is also stretched onto the
detector's rows, by linear interpolation: row r meets it at slice `source_slice + (r - center_row) * depth * stretch`.

Projections are (views, detectors, rows) here, with rows padded to whole vectors.
"""

import math

import numpy as np
from numba import prange

from projnet.problems.ct.kernels import Array, compiled, inner, threaded
from projnet.problems.ct.simd import (
    LANES,
    absolute,
    lane_numbers,
    load,
    maximum,
    minimum,
    store,
    to_floats,
    to_integers,
)

PROJECT, ADJOINT, FDK = range(3)
TILE = 8  # image rows. A tile's columns stay in the second cache while its shadow stays in the first
_PAD = 2 * LANES  # zeros around a column
_ONE = 2**32  # in fixed point
_FIRST, _DEPTH, _WEIGHTS = range(3)  # rows of a table of footprints


@inner
def _footprints(
    table: Array, camera: Array, left: int, row: int, reach: float, last: int, taps: int, fdk: bool
) -> None:
    """For 16 pixels of a row: the first detector that each one reaches, its depth, and its weights from there on."""
    nx, ny, dx, dy = camera[0], camera[1], camera[3], camera[4]
    n0, d0 = camera[2] + nx * left + ny * row, camera[5] + dx * left + dy * row
    origin = min(max(math.floor(n0 / d0), 0), last)  # detectors count from here, which keeps float32 precise
    nx, ny = nx - origin * dx, ny - origin * dy
    n, depth = lane_numbers() * nx + (n0 - origin * d0), maximum(lane_numbers() * dx + d0, 1e-6)
    inverse = 1 / depth
    first = to_floats(to_integers(minimum(maximum(n * inverse + (origin + 1 - reach), 0), last)))
    store(table, _FIRST * LANES, first)
    store(table, _DEPTH * LANES, depth)
    for tap in range(taps):
        detector = first + (tap - origin)
        miss = absolute(n - detector * depth)
        if fdk:
            weight = maximum(1 - miss * inverse, 0) * inverse * inverse
        else:
            weight = maximum(maximum(absolute(nx - detector * dx), absolute(ny - detector * dy)) - miss, 0)
        store(table, (_WEIGHTS + tap) * LANES, weight)


@inner
def _resample(
    source: Array, at: int, count: int, out: Array, to: int, low: int, high: int, start: float, step: float,
    slope: float, add: bool,
) -> None:  # fmt: skip
    """For i from low to high, sum the `count` source values under a tent with this slope, at `start + i * step`.

    The step is near one, so each lane finds its values in a few loads, each one further along. That needs no gather.
    """
    loads = math.ceil(2 / slope + (LANES - 1) * abs(step - 1))
    lead = min(0.0, (LANES - 1) * (step - 1)) - 1 / slope + 1  # from lane 0's position to the first load
    offsets = lane_numbers() * ((step - 1) * slope) - lead * slope
    position, move = int((start + low * step + lead) * _ONE), int(LANES * step * _ONE)
    fraction = np.float32(slope / _ONE)
    for i in range(low, high, LANES):
        first, miss = position >> 32, offsets + np.float32(position & (_ONE - 1)) * fraction
        total = load(out, to + i) if add else offsets * 0
        if loads <= 4:  # the usual case, in which the padding makes bounds needless
            for index in range(3):
                total = total + maximum(1 - absolute(miss - index * slope), 0) * load(source, at + first + index)
            if loads == 4:
                total = total + maximum(1 - absolute(miss - 3 * slope), 0) * load(source, at + first + 3)
        else:
            skipped = max(1 - LANES - first, 0)
            miss = miss - skipped * slope
            for index in range(at + first + skipped, at + min(first + loads, count)):
                total = total + maximum(1 - absolute(miss), 0) * load(source, index)
                miss = miss - slope
        store(out, to + i, total)
        position += move


@inner
def _span(start: float, step: float, reach: float, count: int, limit: int) -> tuple[int, int]:
    """The whole vectors of indices i below `limit` for which `start + i * step` is within reach of range(count)."""
    low = int(min(max((-reach - start) / step, 0.0), limit + 0.0))
    return low - low % LANES, int(min(max((count - 1 + reach - start) / step + 1, 0.0), limit + 0.0))


@inner
def _cone_column(
    mode: int, tile: Array, at: int, slices: int, shadows: Array, view: int, table: Array, lane: int, taps: int,
    camera: Array, line: Array,
) -> None:  # fmt: skip
    rows = shadows.shape[2]
    stretch = table[_DEPTH, lane] * camera[8]  # slices for each row
    lowest = camera[7] - camera[6] * stretch  # the slice that row 0 meets
    first = (view * shadows.shape[1] + int(table[_FIRST, lane])) * rows
    low, high = _span(lowest, stretch, max(stretch, 1.0), slices, rows)
    if mode == PROJECT:
        _resample(tile, at, slices, line, 0, low, high, lowest, stretch, 1.0, False)
        for tap in range(taps):
            weight = table[_WEIGHTS + tap, lane]
            if weight > 0:
                for row in range(low, high, LANES):
                    place = first + tap * rows + row
                    store(shadows, place, load(shadows, place) + load(line, row) * weight)
        return
    lit = False
    for tap in range(taps):
        weight = table[_WEIGHTS + tap, lane]
        if weight > 0:
            for row in range(low, high, LANES):
                value = load(shadows, first + tap * rows + row) * weight
                store(line, _PAD + row, load(line, _PAD + row) + value if lit else value)
            lit = True
    if lit:
        step, slope = 1 / stretch, stretch if mode == ADJOINT else 1.0
        low, high = _span(-lowest * step, step, 1 / slope, rows, slices)
        _resample(line, _PAD, rows, tile, at, low, high, -lowest * step, step, slope, True)


@inner
def _flat_row(
    mode: int, tile: Array, at: int, shadows: Array, view: int, table: Array, low: int, high: int, taps: int
) -> None:
    """Pixels of sixteen slices, each with its own detector row. Unsigned indices spare Numba a check."""
    start = view * shadows.shape[1] * LANES
    for lane in range(low, high):
        first, value = start + int(table[_FIRST, np.uint64(lane)]) * LANES, load(tile, at + lane * LANES)
        for tap in range(taps):
            place, weight = first + tap * LANES, table[np.uint64(_WEIGHTS + tap), np.uint64(lane)]
            if mode == PROJECT:
                store(shadows, place, load(shadows, place) + value * weight)
            else:
                value = value + load(shadows, place) * weight
        if mode != PROJECT:
            store(tile, at + lane * LANES, value)


@inner
def _flat_unrolled(
    mode: int, tile: Array, at: int, shadows: Array, view: int, table: Array, low: int, high: int, taps: int
) -> None:
    """Constants let the compiler unroll the usual cases, which are then much faster."""
    if taps == 2:
        _flat_row(mode, tile, at, shadows, view, table, low, high, 2)
    elif taps == 3:
        _flat_row(mode, tile, at, shadows, view, table, low, high, 3)
    else:
        _flat_row(mode, tile, at, shadows, view, table, low, high, taps)


@compiled
def _task(task: int, mode: int, volume: Array, shadows: Array, cameras: Array, spans: Array, chunks: Array) -> None:
    """Add one chunk (first and last view, first and last image row) of the volume to its shadows, or the reverse.

    A camera is a view's 2 x 3 matrix, and for a cone its center_row, source_slice and stretch. `spans` holds the first
    and last column in use of each image row.
    """
    slices, size, detectors, is_cone = volume.shape[0], volume.shape[1], shadows.shape[1], cameras.shape[1] > 6
    pad = _PAD if is_cone else 0
    height = -(-slices // LANES) * LANES + pad
    tile = np.zeros(TILE * LANES * height + 2 * _PAD, np.float32)
    table = np.zeros((_WEIGHTS + detectors, LANES), np.float32)
    line = np.zeros(shadows.shape[2] + 3 * _PAD, np.float32)
    for top in range(chunks[task, 2], chunks[task, 3], TILE):
        rows = min(TILE, chunks[task, 3] - top)
        for left in range(spans[top : top + rows, 0].min(), spans[top : top + rows, 1].max(), LANES):
            columns = min(LANES, size - left)
            if mode == PROJECT:
                _exchange(tile, volume, pad, height, top, left, rows, columns, True)
            else:
                tile[:] = 0
            for view in range(chunks[task, 0], chunks[task, 1]):
                camera = cameras[view]
                reach = 1.0 if mode == FDK else _reach(camera, left, top, columns, rows, detectors)
                taps = min(math.ceil(2 * reach - 1e-6), detectors)
                for row in range(rows):
                    _footprints(table, camera, left, top + row, reach, detectors - taps, taps, mode == FDK)
                    low, high = max(spans[top + row, 0] - left, 0), min(spans[top + row, 1] - left, LANES)
                    at = pad + row * LANES * height
                    if is_cone:
                        for lane in range(low, high):
                            column = at + lane * height
                            _cone_column(mode, tile, column, slices, shadows, view, table, lane, taps, camera, line)
                    elif mode == PROJECT:
                        _flat_unrolled(PROJECT, tile, at, shadows, view, table, low, high, taps)
                    else:
                        _flat_unrolled(ADJOINT, tile, at, shadows, view, table, low, high, taps)
            if mode != PROJECT:
                _exchange(tile, volume, pad, height, top, left, rows, columns, False)


@inner
def _reach(camera: Array, left: int, top: int, columns: int, rows: int, detectors: int) -> float:
    """How many detectors from its shadow a pixel of this tile can still touch a ray."""
    nx, ny, dx, dy, last = camera[0], camera[1], camera[3], camera[4], detectors - 1
    nearest = camera[5] + dx * left + dy * top + min(0.0, dx * (columns - 1)) + min(0.0, dy * (rows - 1))
    return max(abs(nx), abs(ny), abs(nx - last * dx), abs(ny - last * dy)) / nearest


@inner
def _exchange(
    tile: Array, volume: Array, pad: int, height: int, top: int, left: int, rows: int, columns: int, inwards: bool
) -> None:
    """Copy a tile out of the volume, or add it back. Unsigned indices spare Numba its checks for negative ones."""
    for row in range(rows):
        for z in range(len(volume)):
            at, pixels = pad + row * LANES * height + z, volume[np.uint64(z), np.uint64(top + row)]
            for column in range(columns):
                if inwards:
                    tile[np.uint64(at + column * height)] = pixels[np.uint64(left + column)]
                else:
                    pixels[np.uint64(left + column)] += tile[np.uint64(at + column * height)]


@compiled
def sweep(mode: int, volume: Array, shadows: Array, cameras: Array, spans: Array, chunks: Array) -> None:
    for task in range(len(chunks)):
        _task(task, mode, volume, shadows, cameras, spans, chunks)


@threaded
def sweep_threaded(mode: int, volume: Array, shadows: Array, cameras: Array, spans: Array, chunks: Array) -> None:
    for task in prange(len(chunks)):
        _task(np.int64(task), mode, volume, shadows, cameras, spans, chunks)  # type: ignore[arg-type]

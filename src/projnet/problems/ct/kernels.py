"""Joseph's projection, its exact adjoint, and FBP's back projection, for parallel and fan beams alike.

Each view is a 2 x 3 camera matrix (`Geometry.cameras`) that takes a pixel (column, row, 1) to (n, depth). The pixel's
shadow falls on detector `n / depth`, so detector d's ray is the line `n - d * depth = a * column + b * row + c = 0`.
Joseph's method steps along the rows if `|a| >= |b|`, else along the columns, and interpolates linearly. With
`m = max(|a|, |b|)`, both cases give a pixel the weight `max(0, m - |n - d * depth|) * hypot(a, b) / m**2` on that ray.
So the adjoint gathers too, and no thread writes where another does.

Sixteen neighbouring rays, or pixels, read from a window of at most 32 values, which two registers hold. Where they lie
further apart, or the CPU cannot permute, they gather from memory instead.
"""

import math

import numpy as np
from numba import njit, prange

from projnet.problems.ct.simd import (
    HAS_PERMUTE,
    LANES,
    absolute,
    gather,
    lane,
    lane_numbers,
    load,
    maximum,
    minimum,
    permute,
    store,
    to_floats,
    to_integers,
)

Array = np.ndarray
STRIP = 16  # image rows that are worked on together, to stay in the cache
BAND = 4 * STRIP  # rows that a packet of rays crosses at a time, so that its table is fetched less often
PAD = 64  # zeros on each side of a strip's row or a view, so that windows need no bounds checks
WINDOW = 2 * LANES

compiled = njit(cache=True, nogil=True, error_model="numpy")
# No reference counts in the hot loops.
inner = njit(error_model="numpy", forceinline=True, _nrt=False)  # type: ignore[call-overload]
threaded = njit(cache=True, nogil=True, parallel=True)


@compiled
def trace_rays(cameras: Array, detectors: int, pixel_size: float) -> tuple[Array, Array, int, Array]:
    """Group neighbouring rays that step along the same axis into packets.

    Returns:
        packets: (packets, 3), each one's view, first detector and number of rays.
        lines: (packets, 3, LANES), each ray's position at step 0, its move per step, and its length per step.
        by_rows: how many packets, at the front, step along the rows.
        footprints: (2, views, PAD + detectors + PAD), each ray's `m`, and the factor that follows it in the weight.
    """
    views = len(cameras)
    packets = np.zeros((views * (detectors // LANES + 4), 3), np.int64)  # a fan changes axis twice at most
    lines = np.zeros((len(packets), 3, LANES), np.float32)
    footprints = np.zeros((2, views, detectors + 2 * PAD), np.float32)
    count = by_rows = 0
    for axis in range(2):
        by_rows = count
        for view in range(views):
            n, depth = cameras[view, 0], cameras[view, 1]
            filled = LANES
            for d in range(detectors):
                a, b, c = n[0] - d * depth[0], n[1] - d * depth[1], n[2] - d * depth[2]
                if (abs(a) >= abs(b)) != (axis == 0):
                    filled = LANES
                    continue
                if axis == 1:
                    a, b = b, a
                if filled == LANES:
                    packets[count, 0], packets[count, 1] = view, d
                    count, filled = count + 1, 0
                length = pixel_size * math.sqrt(a * a + b * b) / abs(a)
                # Spare lanes repeat the last ray, which keeps the packet's two end lanes its outermost rays.
                for spare in range(filled, LANES):
                    lines[count - 1, 0, spare], lines[count - 1, 1, spare] = -c / a, -b / a
                lines[count - 1, 2, filled] = length
                filled += 1
                packets[count - 1, 2] = filled
                footprints[0, view, PAD + d], footprints[1, view, PAD + d] = abs(a), length / abs(a)
    return packets[:count], lines[:count], by_rows, footprints


@inner
def _sum_strip(band: Array, first_row: int, size: int, position: Array, slope: Array, total: Array) -> Array:
    """Add to `total` what a packet of rays meets in one strip, entering its first row at the columns `position`."""
    width = band.shape[1]
    left, right = lane(position, 0), lane(position, LANES - 1)
    left_slope, right_slope = lane(slope, 0), lane(slope, LANES - 1)
    if left > right:
        left, right, left_slope, right_slope = right, left, right_slope, left_slope
    if right < -STRIP or left > size + STRIP:
        return total
    spread_below = right - left + (STRIP - 1) * (right_slope - left_slope)
    if HAS_PERMUTE and right - left < WINDOW - 4 and 0 <= spread_below < WINDOW - 4:
        # Positions count from near the strip's corner, which keeps them small, positive and precise.
        origin = math.floor(left) - STRIP - 1
        position = position - origin
        # The window's start follows the leftmost ray in 16-bit fixed point, off the floating-point units.
        start, move = int((left - origin - 0.5) * 65536), int(left_slope * 65536)
        for row in range(STRIP):
            shift = (start + row * move) >> 16
            at = (first_row + row) * width + PAD + origin + shift
            low, high = load(band, at), load(band, at + LANES)
            column = to_integers(position)
            here, beyond = permute(low, high, column - shift), permute(low, high, column - shift + 1)
            total = total + (here + (position - to_floats(column)) * (beyond - here))
            position = position + slope
    else:
        for row in range(STRIP):
            inside = minimum(maximum(position + slope * row + 1, 0), size + 1)
            column, at = to_integers(inside), (first_row + row) * width + PAD - 1
            here, beyond = gather(band, at, column), gather(band, at + 1, column)
            total = total + (here + (inside - to_floats(column)) * (beyond - here))
    return total


@inner
def _fill_band(band: Array, image: Array, top: int, transposed: bool) -> None:
    """Copy rows, or columns, from `top` on. Unsigned indices spare Numba its checks for negative ones."""
    size, first, pad = np.uint64(len(image)), np.uint64(top), np.uint64(PAD)
    rows = np.uint64(min(BAND, len(image) - top))
    if transposed:
        for column in range(size):
            for row in range(rows):
                band[row, pad + column] = image[column, first + row]
    else:
        for row in range(rows):
            for column in range(size):
                band[row, pad + column] = image[first + row, column]
    for row in range(rows, np.uint64(BAND)):
        for column in range(size):
            band[row, pad + column] = 0


@compiled
def _project_task(task: int, images: Array, packets: Array, lines: Array, chunks: Array, sinograms: Array) -> None:
    """Project one image along one chunk (first packet, last packet, axis) of the rays."""
    index, chunk, size = task // len(chunks), task % len(chunks), images.shape[1]
    first, last = chunks[chunk, 0], chunks[chunk, 1]
    band = np.zeros((BAND, size + 2 * PAD + LANES), np.float32)
    totals = np.zeros((last - first, LANES), np.float32)
    for top in range(0, size, BAND):
        _fill_band(band, images[index], top, chunks[chunk, 2] == 1)
        for packet in range(first, last):
            start, slope = load(lines, 3 * packet * LANES), load(lines, (3 * packet + 1) * LANES)
            total = load(totals, (packet - first) * LANES)
            for row in range(0, min(BAND, size - top), STRIP):
                total = _sum_strip(band, row, size, start + slope * (top + row), slope, total)
            store(totals, (packet - first) * LANES, total)
    for packet in range(first, last):
        view, detector, rays = packets[packet, 0], packets[packet, 1], packets[packet, 2]
        for ray in range(rays):
            sinograms[index, view, detector + ray] = totals[packet - first, ray] * lines[packet, 2, ray]


@inner
def _backproject_parallel(tile: Array, values: Array, at: int, shadow: Array, move: float, reach: float) -> None:
    """The common case: parallel rays no closer than the pixels, so that two of them reach each pixel."""
    low, high = load(values, at), load(values, at + LANES)
    for row in range(STRIP):
        detector = to_integers(shadow)
        fraction = shadow - to_floats(detector)
        total = load(tile, row * LANES) + maximum(reach - fraction, 0) * permute(low, high, detector)
        store(tile, row * LANES, total + maximum(fraction + (reach - 1), 0) * permute(low, high, detector + 1))
        shadow = shadow + move


@inner
def _backproject_any(
    tile: Array, values: Array, reaches: Array, view: int, camera: Array, left: int, top: int, half: int, fbp: bool
) -> None:
    """Any rays, onto the upper or lower `half` of a tile: a fan's shadow of a whole tile would overflow the window."""
    width, rows = values.shape[1], STRIP // 2
    top += half * rows
    nx, ny, n0, dx, dy, d0 = camera
    n0, d0 = n0 + nx * left + ny * top, d0 + dx * left + dy * top
    # A tile that overhangs the image may pass the source. Such pixels are dropped later: only keep them finite.
    nearest = d0 + min(0.0, dx * (LANES - 1)) + min(0.0, dy * (rows - 1))
    first, last = -PAD + 0.0, width + 0.0
    if nearest > 1e-3:
        a, b = n0 / d0, (n0 + nx * (LANES - 1)) / (d0 + dx * (LANES - 1))
        n1, d1 = n0 + ny * (rows - 1), d0 + dy * (rows - 1)
        c, d = n1 / d1, (n1 + nx * (LANES - 1)) / (d1 + dx * (LANES - 1))
        first, last = max(first, min(a, b, c, d)), min(last, max(a, b, c, d))
    # `m` is convex in the detector, and a ray that touches the tile is at most that far from its shadow.
    reach = 1.0
    if not fbp:
        m = max(abs(nx - first * dx), abs(nx - last * dx), abs(ny - first * dy), abs(ny - last * dy))
        reach = min(m / max(nearest - max(abs(dx), abs(dy)), 1e-9), width + 0.0)
    if last + reach < 0 or first - reach > width - 2 * PAD:
        return
    taps, origin = math.ceil(2 * reach), math.floor(first - reach)
    windowed = HAS_PERMUTE and last - reach + taps + 1 - origin < WINDOW and -PAD <= origin <= width - PAD - WINDOW
    at = view * width + PAD + (origin if windowed else 0)
    low, high, low_m, high_m = load(values, at), load(values, at + LANES), load(reaches, at), load(reaches, at + LANES)
    # Detectors count from `origin`, which keeps the float32 numbers small.
    n_top = lane_numbers() * (nx - origin * dx) + (n0 - origin * d0)
    depth_top = lane_numbers() * dx + d0
    for row in range(rows):
        n, depth = n_top + row * (ny - origin * dy), maximum(depth_top + row * dy, 1e-6)
        inverse = 1 / depth
        shadow = n * inverse
        detector = to_integers(minimum(maximum(shadow + (1 - reach), 0), 2 * width + taps))
        miss = to_floats(detector) - shadow
        total = lane_numbers() * 0
        for _ in range(taps):
            if windowed:
                value, m_ray = permute(low, high, detector), permute(low_m, high_m, detector)
            else:
                inside = minimum(maximum(detector + origin, -1), width - 2 * PAD)
                value, m_ray = gather(values, at, inside), gather(reaches, at, inside)
            weight = 1 - absolute(miss) if fbp else m_ray - absolute(miss) * depth
            total = total + maximum(weight, 0) * value
            detector, miss = detector + 1, miss + 1
        if fbp:
            total = total * inverse * inverse
        store(tile, (half * rows + row) * LANES, load(tile, (half * rows + row) * LANES) + total)


@compiled
def _backproject_task(task: int, sinograms: Array, cameras: Array, reaches: Array, fbp: bool, images: Array) -> None:
    """Fill one strip of one image from its padded, weighted sinogram."""
    size, width = images.shape[1], sinograms.shape[2]
    strips = (size + STRIP - 1) // STRIP
    index, top = task // strips, task % strips * STRIP
    values = sinograms[index]
    tiles = np.zeros(((size + LANES - 1) // LANES, STRIP, LANES), np.float32)
    for left in range(0, size, LANES):
        tile = tiles[left // LANES]
        for view in range(len(cameras)):
            nx, ny, n0 = cameras[view, 0, 0], cameras[view, 0, 1], cameras[view, 0, 2]
            dx, dy, d0 = cameras[view, 1, 0], cameras[view, 1, 1], cameras[view, 1, 2]
            m = max(abs(nx), abs(ny))
            if HAS_PERMUTE and dx == 0 and dy == 0 and m <= 1 + 1e-6 and (abs(nx) + abs(ny)) * 15 < WINDOW - 3:
                corner = n0 + nx * left + ny * top
                origin = math.floor(corner + min(0.0, nx * (LANES - 1)) + min(0.0, ny * (STRIP - 1)) - 0.01)
                if -WINDOW < origin < width - 2 * PAD:
                    shadow = lane_numbers() * nx + (corner - origin)
                    _backproject_parallel(tile, values, view * width + PAD + origin, shadow, ny, 1.0 if fbp else m)
            else:
                for half in range(2):
                    _backproject_any(tile, values, reaches, view, (nx, ny, n0, dx, dy, d0), left, top, half, fbp)
    for row in range(min(STRIP, size - top)):
        line = images[index, top + row]
        for left in range(0, size - LANES + 1, LANES):
            store(line, left, load(tiles, left * STRIP + row * LANES))
        for column in range(size - size % LANES, size):
            line[column] = tiles[-1, row, column % LANES]


@compiled
def project(tasks: int, images: Array, packets: Array, lines: Array, chunks: Array, sinograms: Array) -> None:
    for task in range(tasks):
        _project_task(task, images, packets, lines, chunks, sinograms)


@threaded
def project_threaded(tasks: int, images: Array, packets: Array, lines: Array, chunks: Array, sinograms: Array) -> None:
    for task in prange(tasks):
        _project_task(np.int64(task), images, packets, lines, chunks, sinograms)  # type: ignore[arg-type]


@compiled
def backproject(tasks: int, sinograms: Array, cameras: Array, reaches: Array, fbp: bool, images: Array) -> None:
    for task in range(tasks):
        _backproject_task(task, sinograms, cameras, reaches, fbp, images)


@threaded
def backproject_threaded(
    tasks: int, sinograms: Array, cameras: Array, reaches: Array, fbp: bool, images: Array
) -> None:
    for task in prange(tasks):
        _backproject_task(np.int64(task), sinograms, cameras, reaches, fbp, images)  # type: ignore[arg-type]

"""The filter and the weights of filtered back projection."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from projnet.limits import check_choice
from projnet.problems.ct.geometry import Geometry

# Of the frequency in cycles per detector, 0 to 1/2.
WINDOWS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "ram-lak": np.ones_like,
    "shepp-logan": np.sinc,
    "cosine": lambda f: np.cos(np.pi * f),
    "hamming": lambda f: 0.54 + 0.46 * np.cos(2 * np.pi * f),
    "hann": lambda f: 0.5 + 0.5 * np.cos(2 * np.pi * f),
}
_CACHED = 2**17  # values whose transforms stay in the processor's cache, and are then four times as fast
_WEDGE = 3  # a gap this many times wider than every other is a range that was not scanned
_NARROWEST_FADE = 16  # columns; the ramp turns a steeper weight into a ring


def ramp(geometry: Geometry, window: str = "ram-lak") -> np.ndarray:
    """The ramp's spectrum on a zero-padded view, in cycles per unit length at the axis.

    It is the transform of the sampled impulse response. Sampling |frequency| itself would shift the image's level.
    """
    check_choice("The FBP window", window, tuple(WINDOWS))
    length = max(64, 2 ** math.ceil(math.log2(2 * geometry.detectors)))
    lag = np.minimum(np.arange(length), length - np.arange(length))
    response = np.where(lag % 2, -1 / (np.pi * np.maximum(lag, 1)) ** 2, 0.0)
    response[0] = 0.25
    return np.fft.rfft(response).real * WINDOWS[window](np.fft.rfftfreq(length)) / geometry.ray_spacing


def convolve(y: Tensor, spectrum: Tensor) -> Tensor:
    """Filter each view of (..., views, detectors) with a real spectrum, (frequencies,) or (views, frequencies)."""
    length = 2 * (spectrum.shape[-1] - 1)
    if y.numel() == 0:
        return y
    if y.is_cpu and y.ndim > 1 and y.numel() > 4 * _CACHED and y.shape[-2] > (together := _CACHED // y.shape[-1] + 1):
        spectra = spectrum.expand(y.shape[-2], -1).split(together)
        slices = (zip(each.split(together), spectra, strict=True) for each in y.reshape(-1, *y.shape[-2:]))
        return torch.cat([convolve(*part) for parts in slices for part in parts]).reshape(y.shape)
    return torch.fft.irfft(torch.fft.rfft(y, length) * spectrum, length)[..., : y.shape[-1]]


def view_weights(geometry: Geometry) -> np.ndarray:
    """The angle that each view stands for, (views,): half the way to each neighbour, shared among repeats."""
    _, view_direction, repeats, gaps, _ = _directions(geometry)
    return ((gaps + np.roll(gaps, 1)) / 2 / repeats)[view_direction]


def ray_weights(geometry: Geometry) -> np.ndarray:
    """A fan's cosine weight, times each ray's fraction of its line, which a turn measures twice. (views, detectors)."""
    if _period(geometry) == np.pi:
        return np.ones((1, 1))
    fan, angles = geometry.fan_angles(), np.array(geometry.angles)[:, None]
    offsets = np.arange(geometry.detectors) - geometry.center
    # Where the measurements end they fade out, and a ray and its opposite split their line in the ratio of their fades.
    own = _fade_along_arc(geometry, angles) * _fade_along_detector(geometry, offsets) + 1e-12
    opposite = _fade_along_arc(geometry, angles + np.pi - 2 * fan) * _fade_along_detector(geometry, -offsets)
    return np.cos(fan) * own / (own + opposite)


def _fade_along_arc(geometry: Geometry, angles: np.ndarray) -> np.ndarray:
    """1 in a full turn. A short scan fades in and out."""
    directions, _, _, gaps, wedge = _directions(geometry)
    if wedge is None:
        return np.ones((1, 1))
    start, arc = directions[(wedge + 1) % len(gaps)] - gaps[wedge] / 2, gaps.sum()
    along = (angles - start) % (2 * np.pi)
    return _rise(np.minimum(along, arc - along) / min(arc / 2, max(np.radians(20), 2 * gaps[wedge])))


def _fade_along_detector(geometry: Geometry, offsets: np.ndarray) -> np.ndarray:
    """1 unless views are joined. Then the detector fades in from its near edge. `offsets` are columns from the axis."""
    if not geometry.joined:
        return np.ones(1)
    near, far = geometry.arms
    from_near_edge = near + (offsets if geometry.center == near else -offsets)
    # Rays count equally, which gives the least noise, wherever a fade as wide as the unpaired columns leaves room.
    return _rise(from_near_edge / max(1, min(2 * near, max(far - near, _NARROWEST_FADE))))


def _rise(position: np.ndarray) -> np.ndarray:
    return np.sin(np.pi / 2 * np.clip(position, 0, 1)) ** 2


def crowding(geometry: Geometry) -> np.ndarray:
    """How many views, in effect, look from each view's direction: 1 for even steps, 2 for a repeat. (views,)."""
    directions, view_direction, repeats, gaps, _ = _directions(geometry)
    period, step = _period(geometry), gaps.sum() / geometry.views
    crowd = repeats.astype(float)
    for shift in range(1, len(directions)):
        overlap = np.maximum(0, 1 - (np.roll(directions, -shift) - directions) % period / step)
        if not overlap.any():
            break
        crowd += overlap * np.roll(repeats, -shift) + np.roll(overlap * repeats, shift)
    return crowd[view_direction]


def _period(geometry: Geometry) -> float:
    return np.pi if geometry.beam == "parallel" and not geometry.joined else 2 * np.pi


def _directions(geometry: Geometry) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int | None]:
    """The distinct directions in rising order, each view's index among them, and how many views each has.

    Then the gap after each direction, and the index of the unscanned wedge, if any, which counts as one usual step.
    """
    period, ticks = _period(geometry), 2**20  # angles that differ by float32 rounding count as one
    rounded = np.round(np.array(geometry.angles) / period * ticks).astype(np.int64) % ticks
    distinct, inverse, counts = np.unique(rounded, return_inverse=True, return_counts=True)
    directions = distinct * (period / ticks)
    gaps = np.diff(directions, append=directions[0] + period)
    widest = int(gaps.argmax())
    others = np.delete(gaps, widest)
    if len(others) == 0 or gaps[widest] <= _WEDGE * others.max():
        return directions, inverse, counts, gaps, None
    gaps[widest] = (others**2).sum() / others.sum()  # a mean that near-repeats do not drag down
    return directions, inverse, counts, gaps, widest

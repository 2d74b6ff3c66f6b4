"""What the air beside the object reads. It should be zero; anything else is the beam's doing, or a black level."""

from dataclasses import dataclass

import numpy as np

# Fractions of the contrast, which is how far the object stands above the lowest values of a view.
_SHADOW = 0.04  # where the shadow begins, as in the survey
_LEVEL = 0.1  # of that threshold: air rises less over its run. A slope that ends the run rises by 0.4 of it
_SHORT = 12  # columns


@dataclass(frozen=True)
class Air:
    levels: np.ndarray  # (2, views): at the left and right edge; NaN where the object covers it
    error: float  # the noise in one level
    contrast: float

    @property
    def surrounds_object(self) -> bool:
        return bool(np.isfinite(self.levels).mean(1).min() > 0.5)

    @property
    def is_whole(self) -> bool:
        """Whether it shows at both edges of all but a few stray views."""
        return bool(np.isfinite(self.levels).all(0).mean() > 0.95)


def noise_level(sinograms: np.ndarray) -> float:
    """The deviation of white noise, whose median second difference is 1.65 of it."""
    return float(np.median(np.abs(np.diff(sinograms, 2)))) / 1.65 if sinograms.shape[-1] > 2 else 0.0


def find_air(sample: np.ndarray) -> Air:
    """The air as it is, or where the beam has moved aside, on the slope from one edge to the other."""
    air = _level_air(sample)
    if air.is_whole or sample.shape[-1] < 16:
        return air
    tilt = np.median(sample[..., -3:] - sample[..., :3], (0, 2)) * (sample.shape[-1] - 1) / (sample.shape[-1] - 3)
    sloping = _level_air(sample - np.outer(tilt, np.linspace(-0.5, 0.5, sample.shape[-1])).astype(sample.dtype))
    # A beam that moves grows at one edge as it fades at the other. An object across the edges only darkens them.
    if sloping.is_whole and abs(np.nanmedian(sloping.levels)) < 0.3 * sloping.contrast:
        return Air(sloping.levels + np.outer([-0.5, 0.5], tilt), sloping.error, sloping.contrast)
    return air


def _level_air(sample: np.ndarray) -> Air:
    """Air is level, and the lowest part of its view. An object that crosses the edge slopes or has structure."""
    floor, top = np.percentile(sample, [5, 99], axis=-1)
    contrast, noise = float(np.median(top - floor, -1).max()), noise_level(sample)
    levels, errors = np.full((2, sample.shape[1]), np.nan), []
    if contrast <= 0 or sample.shape[-1] < 16:
        return Air(levels, 0.0, contrast)
    threshold = max(_SHADOW * contrast, 5 * noise)
    for side, inwards in enumerate((sample, sample[..., ::-1])):
        found = [_edge(one, low, threshold, noise, contrast) for one, low in zip(inwards, floor, strict=True)]
        found = [(values, error) for values, error in found if np.isfinite(values).any()]
        if not found:
            continue
        # A slice through a wide holder is level too, but higher than the others.
        lowest = min(np.nanmedian(values) for values, _ in found)
        found = [(values, error) for values, error in found if np.nanmedian(values) < lowest + threshold / 2]
        levels[side] = mean_of_known(np.array([values for values, _ in found]))
        errors.append(np.mean([error for _, error in found]) / np.sqrt(len(found)))
    return Air(levels, float(np.mean(errors)) if errors else 0.0, contrast)


def mean_of_known(values: np.ndarray) -> np.ndarray:
    """The mean over the first axis of what is not NaN; NaN where all is."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, 0) / np.isfinite(values).sum(0)


def _edge(
    sinogram: np.ndarray, floor: np.ndarray, threshold: float, noise: float, contrast: float
) -> tuple[np.ndarray, float]:
    """The level of the air at the left edge of each view, and its noise."""
    half, views = sinogram[:, : sinogram.shape[1] // 2], np.arange(len(sinogram))
    away = np.abs(half - np.median(half[:, :3], 1, keepdims=True)) > threshold
    shadow = away[:, :-1] & away[:, 1:]  # one column alone is a stripe or a zinger
    end = np.where(shadow.any(1), shadow.argmax(1), half.shape[1])
    run = end - 1 - end // 5  # stay clear of the shadow's blurred rim
    count = np.maximum(run // 2, 1)
    sums = np.cumsum(half, 1, dtype=np.float64)
    outer = sums[views, count - 1] / count
    rise = sums[views, 2 * count - 1] / count - 2 * outer
    error, nothing = noise / np.sqrt(count), (np.full(len(views), np.nan), 0.0)

    candidate = (run >= 2) & (outer < floor + threshold)
    is_air = candidate & (np.abs(rise) < _LEVEL * threshold + 4 * error)
    if is_air.sum() < max(0.6 * candidate.sum(), 0.1 * len(views)):
        return nothing
    # Over many views, a far gentler slope shows. A disc three times as wide as the detector rises by 3 % of its level.
    # The flats' own noise, about a third of a view's, does not average out.
    allowed = min(_LEVEL * threshold, 0.02 * np.abs(outer[is_air]).max() + 0.002 * contrast)
    if np.median(rise[candidate]) > allowed + np.median(error[candidate]):
        return nothing
    # In a short run noise hides a slope. But a slope only doubles in twice the distance; a shadow sets in at once.
    beyond = sinogram[views, np.minimum(2 * end + 1, sinogram.shape[1] - 1)] - outer
    if np.median(run[is_air]) < _SHORT and np.median(beyond[is_air]) < 3.5 * threshold:
        return nothing
    # Noise that neighbouring columns share shows only in the scatter of the rise, which has that of two levels.
    scatter = float(np.std(rise[is_air])) / np.sqrt(2)
    return np.where(is_air, outer, np.nan), max(float(np.sqrt(np.mean(error[is_air] ** 2))), scatter)

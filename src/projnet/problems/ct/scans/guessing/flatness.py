"""Settings that are found by trying them: the right one leaves each material with one value throughout the image."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from projnet.problems.ct.geometry import Geometry
from projnet.problems.ct.scans.guessing.center import binned, to_binned
from projnet.problems.ct.tomography import Tomography

_COLUMNS = 128  # cupping is smooth, so trials are at most about this wide
_MARGINS = np.array([0.015, 0.03, 0.06, 0.1, 0.15, 0.22, 0.3, 0.4, 0.5, 0.65, 0.85, 1.1, 1.5])  # of the field's width


def find_margin(sinogram: np.ndarray, geometry: Geometry) -> int:
    """Over how many columns a truncated shadow should be taken to fade.

    Neither of two estimates is safe alone. On 64 generated scans their mean lost 1.0 dB against the best margin,
    and a fixed half of the detector lost 2.7.
    """
    small, coarse = _coarse(sinogram, geometry)
    trials = (replace(coarse, margin=max(1, round(fraction * coarse.size))) for fraction in _MARGINS)
    inside = _inside(coarse, 0.93)
    flattest = _MARGINS[np.argmin([_entropy(image[inside]) for image in _images(small, trials)])]

    # A uniform disc whose shadow has the same height at the edges and at the axis.
    near, far = geometry.arms
    from_axis = np.abs(np.arange(geometry.detectors) - geometry.center)
    edges = sinogram[:, from_axis.argmax()] if geometry.joined else sinogram[:, [0, -1]].mean(1)
    middle = sinogram[:, from_axis <= max(1, (far if geometry.joined else near) / 2)].mean(1)
    ratio = min(0.98, float(np.mean(edges**2) / (np.mean(middle**2) or 1.0)))
    by_disc = min(0.55 * (1 / np.sqrt(1 - ratio) - 1) + 0.03, _MARGINS[-1])
    return max(1, round(np.sqrt(flattest * by_disc) * (2 * far if geometry.joined else geometry.detectors)))


def find_hardening(sinogram: np.ndarray, geometry: Geometry) -> float:
    """The `a` for which p + a p^2 makes the commonest material most even."""
    from scipy.ndimage import binary_erosion

    small, coarse = _coarse(sinogram, geometry)
    (linear,), (squared,) = (_images(values, [coarse]) for values in (small, small**2))
    inside = _inside(coarse, 0.95)
    solid = binary_erosion(inside & (linear > 0.25 * np.percentile(linear[inside], 90)), iterations=2)
    if solid.sum() < 50:
        return 0.0
    # Up to tripling the longest path, which is more than a laboratory source without a filter needs.
    strengths = np.linspace(0, 2, 201) / np.percentile(small, 99.9)
    images = (np.abs(linear[solid] + strength * squared[solid]) for strength in strengths)
    return float(strengths[np.argmin([_entropy(image / image.mean()) for image in images])])


def _coarse(sinogram: np.ndarray, geometry: Geometry) -> tuple[np.ndarray, Geometry]:
    """A binned sinogram, and a geometry for it whose image just holds the field."""
    factor = max(1, round(2 * geometry.field_radius / geometry.ray_spacing / _COLUMNS))
    small, pixel = binned(sinogram, factor).astype(np.float32), geometry.ray_spacing * factor
    width = min(2 * geometry.field_radius, 1.3 * (geometry.source_to_axis or np.inf))
    center = float(np.clip(to_binned(geometry.center, factor), 0, small.shape[1] - 1))
    return small, replace(geometry.binned(factor), size=max(8, int(width / pixel)), center=center, pixel_size=pixel)


def _images(sinogram: np.ndarray, geometries: Iterable[Geometry]) -> list[np.ndarray]:
    from scipy.ndimage import gaussian_filter

    return [gaussian_filter(Tomography(geometry).fbp(sinogram).numpy(), 1) for geometry in geometries]  # type: ignore[arg-type]


def _inside(geometry: Geometry, fraction: float) -> np.ndarray:
    offsets = np.arange(geometry.size) - (geometry.size - 1) / 2
    return np.hypot(offsets, offsets[:, None]) < fraction * geometry.size / 2


def _entropy(values: np.ndarray) -> float:
    """Low if the values gather at a few levels: the mean logarithm of the range that holds a sixteenth of them."""
    ranked, count = np.sort(values), max(1, len(values) // 16)
    return float(np.log(ranked[count:] - ranked[:-count] + 1e-30).mean())

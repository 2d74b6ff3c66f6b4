import numpy as np
import pytest

from projnet.problems.ct.scans.guessing.center import find_center

DISCS = [(0, 0, 30, 0.5), (12, 5, 8, 1.0), (-10, -14, 5, 2.0)]  # x, y, radius, attenuation


def analytic_sinogram(angles, detectors, center, fan):
    offsets = np.arange(detectors) - center
    tilt = np.arctan(offsets * fan)
    direction, distance = angles[:, None] - tilt, offsets * np.cos(tilt)
    gaps = [(distance - x * np.cos(direction) - y * np.sin(direction), r, mu) for x, y, r, mu in DISCS]
    return sum(2 * mu * np.sqrt(np.maximum(r**2 - gap**2, 0)) for gap, r, mu in gaps).astype(np.float32)


@pytest.mark.parametrize(
    ("fan", "arc", "views"),
    [(0, 180, 90), (0, 180, 12), (0, 360, 91), (0, 360, 15), (0.005, 360, 90), (0.005, 360, 17), (0.005, 215, 24)],
)
def test_the_axis_is_found_to_a_fraction_of_a_column(fan, arc, views):
    angles = np.radians(np.linspace(0, arc, views, endpoint=False))
    sinogram = analytic_sinogram(angles, 96, 40.3, fan)
    sinogram += np.random.default_rng(0).normal(0.2, 0.3, sinogram.shape)
    assert find_center(sinogram, angles, fan) == pytest.approx(40.3, abs=0.2)


def test_a_full_turn_may_be_truncated_on_an_offset_detector():
    angles = np.radians(np.arange(0, 360, 3))
    sinogram = analytic_sinogram(angles, 48, 12.7, 0.005)
    assert find_center(sinogram, angles, 0.005, truncated=True) == pytest.approx(12.7, abs=0.2)

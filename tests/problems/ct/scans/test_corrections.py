import numpy as np
import pytest

from projnet.problems.ct.scans.corrections.dead_pixels import bridge, line_integrals
from projnet.problems.ct.scans.corrections.rings import remove_stripes
from projnet.problems.ct.scans.guessing.intensity import classify

COLUMNS, ANGLES = np.arange(64) - 31.5, np.linspace(0, np.pi, 90)[:, None]
BLOB = np.exp(-(((COLUMNS - 9 * np.cos(ANGLES)) / 8) ** 2))[None].astype(np.float32)


def test_dead_pixels_and_stuck_columns_are_filled_in():
    flat, dark = np.full((1, 1, 64), 1000, np.float32), np.full((1, 1, 64), 100, np.float32)
    counts = dark + (flat - dark) * np.exp(-BLOB)
    counts[0, 3, 30], counts[0, 5, 40], counts[0, 7, 20], counts[0, :, 25], flat[..., 35] = 0, np.nan, np.inf, 700, 100
    result, dead = line_integrals(counts, flat, dark)
    bridge(result, dead)
    assert dead.sum() == 3 + 2 * 90
    assert result == pytest.approx(BLOB, abs=0.02)


def test_stripes_go_and_the_object_stays():
    striped = BLOB.copy()
    striped[..., [12, 50]] += 0.2
    error = np.abs(remove_stripes(striped, 1) - BLOB)
    assert error[..., [12, 50]].mean() < 0.02
    assert error.mean() < 0.005


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (BLOB, "line_integrals"),
        (BLOB * 5000, "line_integrals"),
        (np.exp(-BLOB), "intensity"),
        (np.exp(-0.01 * BLOB), "intensity"),
        (4e4 * np.exp(-BLOB), "intensity"),
        (-BLOB, None),
        (5 * np.exp(-BLOB), None),
        (4e4 * np.exp(-BLOB) * (np.abs(COLUMNS) < 28), None),
    ],
)
def test_intensities_are_told_from_line_integrals(values, kind):
    assert classify(values, integer=False, presume_line_integrals=False) == kind


def test_crossing_shadows_are_not_taken_for_stripes():
    angles, columns = np.linspace(0, 2 * np.pi, 360)[:, None], np.arange(160) - 79.5
    rods = [(0, 43, 17, 0.06), (-40, 17, 15, 0.02), (-37, -28, 15, 0.02), (40, -25, 15, 0.02)]  # x, y, radius, value
    gaps = [(columns - x * np.cos(angles) - y * np.sin(angles), radius, mu) for x, y, radius, mu in rods]
    clean = sum(2 * mu * np.sqrt(np.maximum(radius**2 - gap**2, 0)) for gap, radius, mu in gaps)[None]
    assert np.abs(remove_stripes(clean, 3) - clean).max() < 0.01 * clean.max()


def test_neighbouring_dead_pixels_with_dark_noise_are_filled_in():
    flat, dark = np.full((1, 1, 64), 1000, np.float32), np.full((1, 1, 64), 100, np.float32)
    counts = dark + (flat - dark) * np.exp(-BLOB)
    counts[0, :, 30:32], flat[..., 30:32] = np.random.default_rng(0).normal(100, 2, (90, 2)), 100.5
    bridge(*(found := line_integrals(counts, flat, dark)))
    assert found[0] == pytest.approx(BLOB, abs=0.04)

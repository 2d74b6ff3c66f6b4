"""Sound scans come through unchanged, and the reference cases give their right values."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from .made import sound

OFF = {
    "outliers": False,
    "drift": False,
    "bad_views": False,
    "zingers": False,
    "level": False,
    "join": False,
    "extend": 0,
}


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 12)) for seed in range(100)])
def test_no_correction_touches_a_sound_scan(seed, warnings):
    made = sound(seed)
    result = made.reconstruct(path := made.save("a.h5"))
    center = result.record["operator"]["center"]
    assert center == pytest.approx(made.center, abs=0.5)
    np.testing.assert_array_equal(result.image, made.reconstruct(path, operator={"center": center}, **OFF).image)
    assert not warnings()


@pytest.mark.slow
def test_the_reference_cases(shared_data):
    script = Path(__file__).parents[2] / "benchmarks/troubled.py"
    subprocess.run([sys.executable, script, shared_data / "troubled"], check=True)

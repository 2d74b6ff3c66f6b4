"""Sound scans come through unchanged, and the reference cases give their right values."""

import json

import numpy as np
import pytest
import yaml

import projnet
from projnet.errors import InputError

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
def test_the_reference_cases(shared_data, monkeypatch):
    for file in sorted(shared_data.glob("troubled/*/case.json")):
        case, keys = json.loads(file.read_text()), {"scan": {}}
        for key, value in (argument.split("=") for argument in case["arguments"].split()):
            (keys["scan"] if "." in key else keys)[key.removeprefix("scan.")] = yaml.safe_load(value)
        monkeypatch.chdir(file.parent)
        if case["may_refuse"] and keys["sinogram"].startswith("radon"):
            with pytest.raises(InputError, match=r"Set scan\.axes=dv"):
                projnet.reconstruct(**keys, method="fbp")
            keys |= {"scan": {"axes": "dv"}, "operator": {"size": 160}}
        image, truth = np.pad(projnet.reconstruct(**keys, method="fbp").image.squeeze(), 80), np.load("truth.npy")
        start, x = (len(image) - 160) // 2, np.arange(160) - 79.5
        inside = np.hypot(x, x[:, None]) < case["radius"]
        error = (image[start : start + 160, start : start + 160] - truth)[inside]
        assert 20 * np.log10(np.linalg.norm(truth[inside]) / np.linalg.norm(error)) > case["right_fbp_db"] - 1, file

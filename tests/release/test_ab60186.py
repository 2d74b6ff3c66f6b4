"""The shipped models' images come out again, and an on-policy training that the release left half done is carried on."""

import shutil

import numpy as np
import pytest

from . import cases_ab60186 as cases
from .cases import run
from .test_results import assert_ends_as_unbroken, distance

# The guard may be improved, but only so far that nobody would take the image for another.
TOLERANCES = {"unguarded": 2e-4, "guarded": 5e-3}


@pytest.mark.parametrize("kind", TOLERANCES)
@pytest.mark.parametrize("name", cases.IMAGES)
def test_a_shipped_model_gives_the_released_image(name, kind):
    with np.load(cases.STORED / f"{kind}.npz") as images:
        assert distance(cases.image(name, kind == "guarded"), images[name]) < TOLERANCES[kind]


@pytest.mark.parametrize("folder", ["stopped", "new"])
@pytest.mark.parametrize("name", cases.TRAININGS)
def test_on_policy_training_ends_with_the_released_weights(name, folder, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(shutil.copytree(cases.STORED, tmp_path / "stored"))
    caplog.set_level("INFO", "projnet")
    run("projnet-train", *cases.TRAININGS[name], f"output_dir={folder}/{name}", "resume=auto")
    assert ("Resuming" in caplog.text) == (folder == "stopped")
    assert_ends_as_unbroken(f"{folder}/{name}", name)

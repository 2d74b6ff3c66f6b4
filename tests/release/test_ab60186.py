"""The shipped models' images come out again, and a half-done on-policy training is carried on."""

import shutil

import numpy as np
import pytest

from projnet.data.sources import DataSettings, open_split

from . import cases_ab60186 as cases
from .cases import run
from .test_results import assert_ends_as_unbroken, distance


def released(name):
    """Without the guard, and with it."""
    with np.load(cases.STORED / "unguarded.npz") as unguarded, np.load(cases.STORED / "guarded.npz") as guarded:
        return unguarded[name], guarded[name]


@pytest.mark.parametrize("name", cases.IMAGES)
def test_the_iteration_gives_the_released_image(name):
    assert distance(cases.image(name, False), released(name)[0]) < 2e-4


@pytest.mark.parametrize("name", [name for name in cases.IMAGES if name != "clinical"])
def test_the_guard_puts_back_what_it_did(name):
    """It may be improved, but only by a small part of its own effect."""
    unguarded, guarded = released(name)
    assert distance(cases.image(name, True), guarded) < max(2e-3, 0.05 * distance(unguarded, guarded))


def test_a_clean_scan_that_the_release_took_for_faulty_comes_out_truer():
    truth = open_split(DataSettings(phantom_blur=0.5), "val", cases.SIZE)[0].numpy()
    found, before = cases.image("clinical", True), released("clinical")[1]
    assert distance(found, before) < 0.02
    assert distance(found, truth) < distance(before, truth)


@pytest.mark.parametrize("folder", ["stopped", "new"])
@pytest.mark.parametrize("name", cases.TRAININGS)
def test_on_policy_training_ends_with_the_released_weights(name, folder, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(shutil.copytree(cases.STORED, tmp_path / "stored"))
    caplog.set_level("INFO", "projnet")
    run("projnet-train", *cases.TRAININGS[name], f"output_dir={folder}/{name}", "resume=auto")
    assert ("Resuming" in caplog.text) == (folder == "stopped")
    assert_ends_as_unbroken(f"{folder}/{name}", name)

"""The release's results come out again, and the work that it left unfinished is carried on."""

import json
import shutil
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.optim.optimizer import register_optimizer_step_post_hook

import projnet
from projnet.io.checkpoints import read_checkpoint, write_weights

from . import cases

REPORTS = json.loads((cases.STORED / "reports.json").read_text(encoding="utf-8"))
IMAGE_TOLERANCE = 1e-4
NUMBER_TOLERANCE = 2e-3
WEIGHT_TOLERANCE = 1e-4
UNGUARDED = "rpgd.guard=false"  # the guard corrects the released images where they contradict the measurements


@pytest.fixture(autouse=True)
def _in_a_copy_of_the_stored_files(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(cases.STORED, tmp_path / "stored"))


def distance(found, released):
    assert (found.shape, found.dtype) == (released.shape, released.dtype)
    return np.linalg.norm(found - released) / np.linalg.norm(released)


def assert_holds(found, released, where="report"):
    """All that was released is there, with the same values up to rounding. More keys may have come."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in found, f"{where} lacks {key}"
            assert_holds(found[key], value, f"{where}.{key}")
    elif isinstance(released, list):
        for index, (ours, theirs) in enumerate(zip(found, released, strict=True)):
            assert_holds(ours, theirs, f"{where}[{index}]")
    else:
        expected = pytest.approx(released, rel=NUMBER_TOLERANCE) if isinstance(released, float) else released
        assert found == expected, where


def assert_as_released(name, image, report):
    with np.load("images.npz") as images:
        assert distance(image, images[name]) < IMAGE_TOLERANCE
    assert_holds(report, REPORTS[name])


def vector(weights):
    return torch.cat([weights[name].flatten() for name in sorted(weights)]).numpy()


def assert_ends_as_unbroken(folder, name):
    ours, theirs = (read_checkpoint(f"{run}/checkpoints/last.ckpt") for run in (folder, f"unbroken/{name}"))
    assert (ours.stage, ours.epoch, ours.global_step) == (theirs.stage, theirs.epoch, theirs.global_step)
    assert distance(vector(ours.weights), vector(theirs.weights)) < WEIGHT_TOLERANCE
    if theirs.progress["average"]:
        assert distance(vector(ours.progress["average"]), vector(theirs.progress["average"])) < WEIGHT_TOLERANCE
    assert_holds(cases.table(f"{folder}/metrics.csv"), cases.table(f"unbroken/{name}/metrics.csv"))


@pytest.mark.parametrize("name", cases.RECONSTRUCTIONS)
def test_command_gives_the_released_image(name):
    assert_as_released(name, *cases.reconstruct(*cases.RECONSTRUCTIONS[name], UNGUARDED))


@pytest.mark.parametrize("name", cases.CALLS)
def test_solver_gives_the_released_image(name, monkeypatch):
    if "callable" not in name and "own" not in name:  # a plain callable gets no guard unless it asks
        monkeypatch.setattr(projnet, "rpgd", partial(projnet.rpgd, guard=False))
    assert_as_released(name, *cases.call(name))


@pytest.mark.parametrize("name", cases.SCORINGS)
def test_scoring_gives_the_released_scores(name):
    assert_holds(cases.score(name, UNGUARDED), REPORTS[name])
    assert Path("scores/comparison.png").is_file()


@pytest.mark.parametrize("name", ["staged", "settling", "unsettled", "paper"])
def test_model_knows_whether_it_settles(name):
    path = f"models/{name}.ckpt"
    assert read_checkpoint(path).settles == projnet.load_projector(path).settles == (name == "settling")


@pytest.mark.parametrize("name", cases.TRAININGS)
def test_stopped_training_resumes_to_the_released_weights(name):
    start, end = (read_checkpoint(f"{run}/{name}/checkpoints/last.ckpt") for run in ("stopped", "unbroken"))
    steps = []
    with register_optimizer_step_post_hook(lambda *_: steps.append(None)):
        cases.run("projnet-train", *cases.TRAININGS[name], f"output_dir=stopped/{name}", "resume=auto")
    assert len(steps) == end.global_step - start.global_step  # starting afresh would give the same weights
    assert_ends_as_unbroken(f"stopped/{name}", name)


@pytest.mark.parametrize("name", cases.TRAININGS)
def test_new_training_gives_the_released_weights(name):
    cases.run("projnet-train", *cases.TRAININGS[name], "output_dir=new")
    assert_ends_as_unbroken("new", name)
    ours, theirs = (
        torch.load(f"{run}/checkpoints/last.ckpt", weights_only=True) for run in ("new", f"unbroken/{name}")
    )
    assert set(theirs) <= set(ours)
    assert set(theirs["state_dict"]) == set(ours["state_dict"])


def test_finished_training_is_left_alone():
    last = Path("unbroken/dynamic/checkpoints/last.ckpt")
    before = last.read_bytes()
    cases.run("projnet-train", *cases.TRAININGS["dynamic"], "output_dir=unbroken/dynamic", "resume=auto")
    assert last.read_bytes() == before


def test_weights_blend_as_in_the_model_card():
    start, end = (read_checkpoint(f"{run}/trajectory/checkpoints/last.ckpt") for run in ("stopped", "unbroken"))
    mean = {name: (value + start.weights[name]) / 2 for name, value in end.progress["average"].items()}
    write_weights(replace(end, weights=mean), "blend.ckpt")
    blend = read_checkpoint("blend.ckpt")
    assert np.array_equal(vector(blend.weights), vector(mean))
    assert (blend.settles, blend.progress, blend.optimizer) == (True, None, None)


def test_half_written_volume_is_continued():
    folder = Path("partial").rename(cases.partial_folder(json.loads(Path("partial.json").read_text())))
    # Starting afresh would give the same image, so the finished slices carry a mark that only the journal has.
    journal = folder / "journal.jsonl"
    lines = [json.loads(line) for line in journal.read_text().splitlines()]
    journal.write_text("".join(json.dumps([checksum, report | {"misfit": 0.125}]) + "\n" for checksum, report in lines))

    image, record = cases.reconstruct(*cases.VOLUME, UNGUARDED)
    assert [report["misfit"] == 0.125 for report in record["slices"]] == [True, True, False]
    with np.load("images.npz") as images:
        assert distance(image, images["volume"]) < IMAGE_TOLERANCE
    assert not folder.exists()


@pytest.mark.parametrize("cached", [True, False], ids=["continued", "afresh"])
def test_evaluation_gives_the_released_tables(cached):
    released = {name: cases.table(f"evaluation/{name}") for name in ("per_image.csv", "tuning.csv")}
    if not cached:
        shutil.rmtree("evaluation")
    cases.run("projnet-evaluate", *cases.EVALUATION, UNGUARDED)
    # A reused entry keeps its time. The release's docs say that the cache serves one version only.
    reused = cached and version("projnet") == "0.1.0"
    for name, rows in released.items():
        assert_holds(cases.table(f"evaluation/{name}"), rows if reused else [cases.untimed(row) for row in rows], name)
    for name in ("report.html", "tables.md", "tables.tex", "settings.yaml"):
        assert Path("evaluation", name).is_file()

import logging
import math

import pytest
import torch

from projnet import InputError, ParallelBeam
from projnet.models import checkpoint
from projnet.models.recipe import Passes
from projnet.pipeline.learned import head_start
from projnet.pipeline.loading import read_checkpoint
from projnet.problems.base import Scene
from projnet.training.live import LiveRuns
from projnet.training.schedule import Schedule

LIVE = [
    "network=guided",
    "schedule.epochs=[1,1]",
    "schedule.ensembles=[[live],[live]]",
    "schedule.crops=8",  # epochs of 16 steps, in which runs end and others begin
    "variety.sizes=[16,32]",
    "variety.views=[6,12]",
    "variety.mix=[{share:2,detail:[1,2]},{share:1,phantom:lab,fine_share:0.5}]",
    "resume=auto",
]


@pytest.fixture(scope="module")
def unbroken(train, tmp_path_factory):
    run = train(tmp_path_factory.mktemp("live"), *LIVE)
    assert any(state is None or state["began"] > 1 for state in run.load()["progress"]["live"].values())
    return run


def test_running_reconstructions_resume_exactly(train, unbroken, stop_at, tmp_path):
    for step in (3, 16, 25):
        stop_at(step, lambda: train(tmp_path, *LIVE))
    run = train(tmp_path, *LIVE)
    assert torch.equal(run.weights(), unbroken.weights())
    assert run.metrics() == unbroken.metrics()


def test_short_arcs_start_from_tv_and_resume_exactly(train, stop_at, tmp_path):
    arcs = [*LIVE, "variety.arc_share=1", "variety.arcs=[90,100]", "schedule.epochs=[1,0]"]
    whole = train(tmp_path / "whole", *arcs, "schedule.head_start=1")
    stop_at(3, lambda: train(tmp_path / "broken", *arcs, "schedule.head_start=1"))
    assert torch.equal(train(tmp_path / "broken", *arcs, "schedule.head_start=1").weights(), whole.weights())


@pytest.mark.parametrize(("degrees", "share", "from_tv"), [(100, 1, True), (100, 0, False), (180, 1, False)])
def test_a_head_start_is_the_one_that_rpgd_would_take(degrees, share, from_tv):
    H, truth = ParallelBeam(32, 24, arc=math.radians(degrees)), torch.zeros(32, 32)
    truth[8:20, 12:24] = 1
    y = H(truth)[None, None]
    runs = LiveRuns(lambda rng: (Scene(truth, H, y[0, 0]), None), 0, Schedule(head_start=share), {})
    expected = head_start(y, H, Passes()) if from_tv else H.fbp(y)
    torch.testing.assert_close(runs.next_pass(0, 0)[0][:, :1], expected)


@pytest.mark.slow
def test_one_then_two_then_one_process_end_where_one_does(train, unbroken, tmp_path):
    train(tmp_path, *LIVE, "+trainer.max_steps=5")
    train(tmp_path, *LIVE, "+trainer.max_steps=21", "trainer.devices=2")
    torch.testing.assert_close(train(tmp_path, *LIVE).weights(), unbroken.weights(), rtol=0, atol=1e-4)


def test_adapt_carries_on_from_the_shipped_model_on_any_folder(train, images, tmp_path):
    small = ["operator.size=32", "operator.views=8", "variety.sizes=[32,32]", "validation.max_iterations=2"]
    short = ["schedule.epochs=[1]", "schedule.images=2", "schedule.crops=2", "schedule.batch_size=2"]
    run = train(tmp_path, "experiment=adapt", *small, *short, base=[f"data.root={images}"])
    before, after = (
        read_checkpoint("shipped").weights["last.weight"],
        read_checkpoint(run.checkpoint()).weights["last.weight"],
    )
    assert 0 < (after - before).norm() < 0.1 * before.norm()
    assert run.snr == float(run.rows()[0]["val_rpgd_snr"])
    assert read_checkpoint(run.checkpoint()).recipe.guided


def test_init_shipped_finds_the_model_that_fits_the_network(train, unbroken, tmp_path, monkeypatch, caplog):
    monkeypatch.setitem(checkpoint._PACKAGED, "shipped", unbroken.checkpoint())
    caplog.set_level(logging.INFO, "projnet")
    still = ["init=shipped", "schedule.epochs=[1]", "schedule.lr=[[0,0]]", "schedule.images=1"]
    with pytest.raises(InputError, match="needs network=guided"):
        train(tmp_path / "paper", *still, "network=paper")

    assert torch.equal(train(tmp_path / "guided", *still, "network=guided").weights(), unbroken.weights())
    assert "will be a plain projector" in caplog.text

    small = read_checkpoint(train(tmp_path / "small", *still, "network.widths=[32,48,64,96]").checkpoint())
    torch.testing.assert_close(small.weights, read_checkpoint("clinical").weights, rtol=0, atol=0)
    assert "init=shipped is the clinical model" in caplog.text

import logging
import math
import multiprocessing
from dataclasses import replace

import pytest
import torch

from projnet import InputError, ParallelBeam, load_projector, rpgd
from projnet.models import checkpoint
from projnet.models.recipe import IterationRule
from projnet.pipeline.loading import read_checkpoint
from projnet.problems.base import GroundTruth
from projnet.training.on_policy import OnPolicyRuns, supervised
from projnet.training.schedule import Schedule

ON_POLICY = [
    "network=conditioned",
    "schedule.epochs=[1,1]",
    "schedule.ensembles=[[on_policy],[live]]",
    "schedule.crops=8",  # epochs of 16 steps, in which runs end and others begin
    "augmentation.sizes=[16,32]",
    "variety.views=[6,12]",
    "variety.mix=[{share:2,detail:[1,2]},{share:1,phantom:lab,fine_share:0.5}]",
    "resume=auto",
]


@pytest.fixture(scope="module")
def unbroken(train, tmp_path_factory):
    run = train(tmp_path_factory.mktemp("live"), *ON_POLICY)
    assert any(state is None or state["began"] > 1 for state in run.load()["progress"]["live"].values())
    return run


def test_running_reconstructions_resume_exactly(train, unbroken, stop_at, tmp_path):
    for step in (3, 16, 25):
        stop_at(step, lambda: train(tmp_path, *ON_POLICY))
    run = train(tmp_path, *ON_POLICY)
    assert torch.equal(run.weights(), unbroken.weights())
    assert run.metrics() == unbroken.metrics()


def test_short_arcs_start_from_tv_and_resume_exactly(train, stop_at, tmp_path):
    arcs = [*ON_POLICY, "variety.arc_share=1", "variety.arcs=[90,100]", "schedule.epochs=[1,0]"]
    whole = train(tmp_path / "whole", *arcs, "schedule.head_start=1")
    stop_at(3, lambda: train(tmp_path / "broken", *arcs, "schedule.head_start=1"))
    assert torch.equal(train(tmp_path / "broken", *arcs, "schedule.head_start=1").weights(), whole.weights())


@pytest.mark.parametrize(("degrees", "tv_iterations"), [(100, 100), (100, 7), (100, 0), (180, 100)])
def test_training_shows_the_network_what_rpgd_would(degrees, tv_iterations):
    H, truth = ParallelBeam(32, 24, arc=math.radians(degrees)), torch.zeros(32, 32)
    truth[8:20, 12:24] = 1
    y, F, seen = H(truth), load_projector(precision="float32"), []
    rule = IterationRule(arc_head_start=tv_iterations)
    F.network.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0]))
    rpgd(y, H, F, max_iterations=3, tol=0, relax=False, recipe=replace(F.recipe, passes=rule))
    stepped(GroundTruth(truth[None], H, y[None]), F.network, 3, rule, head_start=1)
    torch.testing.assert_close(seen[3:], seen[:3])


def stepped(known, network, steps, rule, **schedule):
    """The number of iterations that the run has behind it, after each step."""
    schedule, states, counts = Schedule(pool=1, batch_size=1, **schedule), {}, []
    runs = OnPolicyRuns(lambda origin: (supervised(known), origin.generators()[0]), 0, schedule, rule, states, 1)
    for step in range(steps):
        runs.advance(0, step, network)
        runs.conclude([float(error) for error in runs.errors])
        counts.append(len(states["0/0"]["errors"]) if states["0/0"] else 0)
    return counts


def test_a_long_run_goes_on_when_it_gains_nothing_and_learns_from_every_third_iteration():
    H, truth = ParallelBeam(16, 8), torch.ones(1, 16, 16)
    short, long = (
        stepped(GroundTruth(truth, H, H(truth)), lambda x: 0 * x[:, :1], 16, IterationRule(), long_runs=p)
        for p in (0, 1)
    )
    assert 0 in short
    assert long == [*range(1, 13), 15, 18, 21, 24]


def test_samples_that_share_scanners_resume_exactly_and_workers_change_nothing(train, stop_at, tmp_path):
    shared = [*ON_POLICY, "schedule.scanners=2", "schedule.batch_size=5", "schedule.pool=3", "schedule.long_runs=0.3"]
    whole = train(tmp_path / "whole", *shared)
    states = whole.load()["progress"]["live"]
    assert {(key[0], len(state["x"])) for key, state in states.items() if state} == {("0", 3), ("1", 2)}
    stop_at(5, lambda: train(tmp_path / "broken", *shared, "trainer.workers=2"))
    assert torch.equal(train(tmp_path / "broken", *shared, "trainer.workers=2").weights(), whole.weights())
    assert not multiprocessing.active_children()


def test_runs_follow_the_users_iteration_rule(train, tmp_path):
    run = train(tmp_path, *ON_POLICY, "schedule.epochs=[1,0]", "schedule.pool=1", "+iteration_rule.most=1")
    assert not any(run.load()["progress"]["live"].values())
    assert read_checkpoint(run.checkpoint()).recipe.passes.most == 1
    with pytest.raises(InputError, match=r"no setting passes\.mots"):
        train(tmp_path / "typo", *ON_POLICY, "+passes.mots=1")


@pytest.mark.slow
def test_one_then_two_then_one_process_end_where_one_does(train, unbroken, tmp_path):
    train(tmp_path, *ON_POLICY, "+trainer.max_steps=5")
    train(tmp_path, *ON_POLICY, "+trainer.max_steps=21", "trainer.devices=2")
    torch.testing.assert_close(train(tmp_path, *ON_POLICY).weights(), unbroken.weights(), rtol=0, atol=1e-4)


def test_adapt_carries_on_from_the_shipped_model_on_any_folder(train, images, tmp_path):
    small = ["operator.size=32", "operator.views=8", "variety.sizes=[32,32]", "validation.max_iterations=2"]
    short = ["schedule.epochs=[1]", "schedule.images=2", "schedule.crops=2", "schedule.batch_size=2"]
    run = train(tmp_path, "experiment=adapt", *small, *short, base=[f"data.root={images}"])
    before, after = (
        read_checkpoint("shipped").weights["last.weight"],
        read_checkpoint(run.checkpoint()).weights["last.weight"],
    )
    assert 0 < (after - before).norm() < 0.1 * before.norm()
    assert run.snr >= float(run.rows()[0]["val_rpgd_snr"])  # the starting weights compete too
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

"""A team's own network, loss, optimiser, callbacks, loggers and Trainer arguments, on the command line."""

import itertools
import json
import logging
import os
import shlex
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import Timer
from torch import nn

import projnet
from projnet.cli import entry, evaluate, reconstruct
from projnet.cli import train as command
from projnet.errors import InputError

NET = f"+network._target_={__name__}.Net"
STOP = ["+callbacks.stop._target_=lightning.pytorch.callbacks.EarlyStopping", "+callbacks.stop.monitor=val_snr"]
SHORT = ["schedule.epochs=[1,1]", "resume=auto"]  # 4 and 8 steps


class Net(nn.Module):
    """With all that projnet's own networks avoid: dropout, batch norm, `view`, and an attribute named channels."""

    def __init__(self, width=3, activation="relu"):
        super().__init__()
        self.channels, self.activation = width, getattr(torch, activation)
        self.first = nn.Sequential(nn.Conv2d(1, width, 3, padding=1), nn.BatchNorm2d(width), nn.Dropout(0.2))
        self.last = nn.Conv2d(width, 1, 3, padding=1)

    def forward(self, x):
        features = self.activation(self.first(x))
        return x + 0.1 * self.last(features.view(len(x), -1).view(features.shape))


class Untidy(Callback):
    def state_dict(self):
        return {"where": Path()}


class Rows(projnet.Operator):
    def __init__(self, size, views):
        self.image_shape, self.measurement_shape = (size, size), (size // 2, size)

    def __call__(self, x):
        return x[..., ::2, :]

    def adjoint(self, y):
        return torch.stack([y, torch.zeros_like(y)], -2).flatten(-3, -2)


@pytest.fixture(autouse=True)
def _empty_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture(scope="module")
def bare(tiny):
    return [line for line in tiny if not line.startswith("network.")]


@pytest.fixture(scope="module")
def own(bare):
    parts = ["+network.width=5", "+network.activation=tanh", "optimizer=adam", "loss=l1", "schedule.averaging=3"]
    return [*bare, NET, *parts, *SHORT]


@pytest.fixture(scope="module")
def trained(train, own, tmp_path_factory):
    return train(tmp_path_factory.mktemp("own"), base=own)


def score(images, *arguments):
    return reconstruct.job(entry.compose("reconstruct", [f"data.root={images}", "rpgd.max_iterations=2", *arguments]))


def test_own_parts_train_and_resume_exactly(train, own, trained, stop_at):
    saved = trained.load()
    assert saved["settings"]["network"] == {"_target_": f"{__name__}.Net", "width": 5, "activation": "tanh"}
    assert "exp_avg" in saved["optimizer_states"][0]["state"][0]
    stop_at(7, lambda: train("cut", base=own))
    assert torch.equal(train("cut", base=own).weights(), trained.weights())
    with pytest.raises(InputError, match=r"optimizer\.amsgrad is True but was None"):
        train("cut", "+optimizer.amsgrad=true", base=own)


def test_an_own_optimisers_rate_is_the_peak_and_without_one_the_schedules_holds(train):
    flat = ["schedule.epochs=[1,1]", "schedule.lr=[[1e-2,1e-2],[5e-3,5e-3]]", "+optimizer._target_=torch.optim.SGD"]
    assert [float(row["lr"]) for row in train("a", *flat).rows()] == pytest.approx([1e-2, 5e-3])
    assert [float(row["lr"]) for row in train("b", *flat, "+optimizer.lr=0.1").rows()] == pytest.approx([0.1, 0.05])


@pytest.mark.parametrize("target", ["torch.nn.MSELoss", "torch.nn.functional.mse_loss"])
def test_an_own_loss_is_the_one_that_trains(train, target):
    theirs = train("a", "schedule.epochs=[1]", f"+loss._target_={target}")
    torch.testing.assert_close(theirs.weights(), train("b", "schedule.epochs=[1]", "schedule.loss=mse").weights())


def test_an_own_network_is_typed_again_to_score_reconstruct_and_evaluate(trained, images):
    given = f"checkpoint={trained.checkpoint()}"
    with pytest.raises(InputError, match="imports nothing") as forgotten:
        score(images, given)
    advised = shlex.split(str(forgotten.value).partition("Add ")[2].partition(", or in")[0])
    one_pass = score(images, given, *advised, "method=fbpconv", "split=val", "noise.snr_db=40", "precision=float32")
    assert one_pass == pytest.approx(trained.snr, abs=0.3)  # other noise
    with pytest.raises(InputError, match=r"network\.activation='tanh'"):  # text is never taken from a checkpoint
        score(images, given, NET)

    H, named = projnet.ParallelBeam(32, 8), [NET, "+network.activation=tanh"]
    np.save("y.npy", y := H(torch.rand(32, 32)).numpy())
    entry.run("reconstruct", reconstruct.job, [given, *named, "input=y.npy", "output=x.npy"])
    called = projnet.reconstruct("y.npy", checkpoint=trained.checkpoint(), network=Net(5, "tanh"))
    assert np.array_equal(np.load("x.npy"), called.image)
    with pytest.raises(InputError, match="do not fit Net"):
        projnet.reconstruct(y, H, checkpoint=trained.checkpoint(), network=Net(4))

    study = ["operator.size=32", "views=8", "snr_db=[null]", "methods=[rpgd]", "rpgd.gamma=1", "rpgd.C=0.5"]
    study += ["rpgd.max_iterations=2", "convergence.slices=0", f"data.root={images}", "output_dir=study"]
    entry.run("evaluate", evaluate.job, [given, *named, *study])
    assert "rpgd" in Path("study/per_image.csv").read_text()


def test_a_network_for_a_checkpoint_that_has_none_of_ones_own_is_refused(reference, images):
    with pytest.raises(InputError, match="one of projnet's networks"):
        score(images, f"checkpoint={reference.checkpoint()}", NET)


def test_an_own_network_starts_from_its_own_checkpoint(train, own, trained):
    run = train("out", f"init={trained.checkpoint()}", "optimizer.lr=0", "schedule.epochs=[1]", base=own)
    assert torch.equal(*(each.load()["state_dict"]["network.last.weight"] for each in (run, trained)))


def test_a_forgotten_operator_is_not_replaced_by_parallel_beam(train, images):
    target = f"+operator._target_={__name__}.Rows"
    given = f"checkpoint={train('out', target, 'schedule.epochs=[1]').checkpoint()}"
    np.save("y.npy", np.ones((16, 32), np.float32))
    for arguments in (["operator.size=32"], ["input=y.npy"]):
        with pytest.raises(InputError, match=r"own operator\. Add .*Rows"):
            score(images, given, *arguments)
    with pytest.raises(InputError, match="own operator"):
        evaluate.job(entry.compose("evaluate", [given]))
    sized = ["operator.size=32", "operator.views=8"]
    assert score(images, given, *sized, target) != score(images, given, *sized, "operator=parallel")


def test_an_experiment_file_brings_a_network_from_the_working_folder(bare, open_run):
    Path("teams_net.py").write_text(
        "import torch\n\ndef make(side):\n    return torch.nn.Conv2d(1, 1, side, padding='same')\n"
    )
    Path("mine/experiment").mkdir(parents=True)
    text = "# @package _global_\nside: 5\nnetwork: {_target_: teams_net.make, side: '${side}'}\n"
    Path("mine/experiment/ours.yaml").write_text(text)
    entry.run("train", command.job, ["--config-dir", "mine", "experiment=ours", *bare, *SHORT, "output_dir=out"])
    assert open_run("out").load()["state_dict"]["network.weight"].shape == (1, 1, 5, 5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("scheduler: {_target_: torch.optim.lr_scheduler.StepLR}", "sets scheduler, .* Did you mean schedule?"),
        ("model: {width: 3}", "sets model"),
        ("trainer: {max_epoch: 3}", r"no setting trainer\.max_epoch"),
        ("validation: {rpgd: true, gama: 3}", r"no setting validation\.gama"),
    ],
)
def test_an_unknown_key_in_an_experiment_file_is_refused(tiny, capsys, text, message):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/ours.yaml").write_text(f"# @package _global_\n{text}\n")
    with pytest.raises(SystemExit, match="1"):
        entry.run("train", command.job, ["--config-dir", "mine", "experiment=ours", *tiny, "output_dir=out"])
    with pytest.raises(InputError, match=message):
        raise InputError(capsys.readouterr().err)
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["+callbacks.stop.monitor=val_snr"], r"\+callbacks\.stop\._target_"),
        (["+callbacks._target_=lightning.pytorch.callbacks.Timer"], "needs a name"),
        (["+callbacks.a._target_=torch.nn.ReLU"], "subclass of lightning.Callback"),
        (["+callbacks.a._target_=absent.Thing"], "Cannot build callbacks.a"),
        ([*STOP, "+callbacks.stop.mode=min"], "higher val_snr is better"),
        ([STOP[0], "+callbacks.stop.monitor=val_loss"], "val_loss.*val_snr"),
        (["+optimizer.lr=1"], r"\+optimizer\._target_"),
        (["optimizer=adam", "+optimizer.speed=1"], "speed"),
        (["optimizer=adam", "schedule.momentum=0.5"], r"schedule\.momentum is not used"),
        (["loss=l1", "schedule.loss=mse"], r"schedule\.loss is not used"),
        ([NET], "widths"),  # typed by `tiny`, and so passed on
        (["network=small", NET], "network=own"),
        (["validation.gamma=1"], r"needs validation\.rpgd=true"),
        (["+trainer.max_epochs=50"], r"schedule\.epochs adds up to 5"),
        (["+trainer.max_steps=many"], r"trainer\.max_steps must be a whole number"),
        (["+trainer.accumulate_grad_batches=0"], "at least 1"),
        (["+callbacks.a._target_=lightning.pytorch.callbacks.LearningRateFinder"], "which the schedule does"),
        (["+trainer.strategy=fsdp"], r"trainer\.strategy"),
        (["+trainer.max_time=soon"], "Lightning refuses"),
        (["+trainer.overfit_batches=1"], r"data\.train_limit"),
        (["trainer.precision=64"], r"trainer\.precision"),
        (["trainer.devices=[1]"], "picks GPUs"),
        (
            [
                "+callbacks.a._target_=lightning.pytorch.callbacks.ModelCheckpoint",
                "+callbacks.a.dirpath=out/checkpoints",
            ],
            "another dirpath",
        ),
    ],
)
def test_what_cannot_be_used_is_refused(train, arguments, message):
    with pytest.raises(InputError, match=message):
        train("out", *arguments)
    assert not list(Path().rglob("*.ckpt"))


def test_early_stopping_counts_across_a_resume_and_its_end_is_final(train, stop_at):
    settings = [*STOP, "+callbacks.stop.patience=2", "+callbacks.stop.min_delta=100", "resume=auto"]
    stop_at(10, lambda: train("out", *settings))
    run = train("out", *settings)
    assert len(run.rows()) == 3
    before = run.files()
    assert (train("out", *settings).snr, run.files()) == (run.snr, before)
    assert len(train("out", "resume=auto").rows()) == 5


@pytest.mark.parametrize("least", ["min_epochs=3", "min_steps=13"])
def test_early_stopping_is_not_final_before_the_trainers_minimum(train, open_run, stop_at, least):
    settings = [*STOP, "+callbacks.stop.patience=1", "+callbacks.stop.min_delta=100", f"+trainer.{least}"]
    stop_at(12, lambda: train("out", *settings))  # at the end of epoch 2, where the callback first wishes to stop
    assert not open_run("out").load()["progress"]["ended"]


def test_accumulated_batches_make_one_update_and_resume_exactly(train, open_run, stop_at, monkeypatch):
    settings = [*SHORT, "+trainer.accumulate_grad_batches=3", "optimizer=adam"]
    whole = train("whole", *settings)
    assert whole.load()["optimizer_states"][0]["state"][0]["step"] == 2 + 3
    stop_at(5, lambda: train("cut", *settings))
    assert open_run("cut").load()["global_step"] == 7
    clock = itertools.count(0, 60)
    monkeypatch.setattr(Timer, "time_elapsed", lambda *_: next(clock))
    train("cut", *settings, "+trainer.max_time=00:00:00:30")  # runs out in step 8
    assert open_run("cut").load()["global_step"] == 10
    assert torch.equal(train("cut", *settings).weights(), whole.weights())
    with pytest.raises(InputError, match="accumulate_grad_batches is None but was 3"):
        train("cut", *SHORT, "optimizer=adam")


def test_the_trainers_limits_count_over_the_whole_run_and_lose_nothing(train, reference):
    for limit, step in [("max_steps=3", 3), ("max_steps=10", 10), ("max_steps=10", 10), ("max_epochs=4", 24)]:
        assert train("out", "resume=auto", f"+trainer.{limit}").load()["global_step"] == step
    run = train("out", "resume=auto")
    assert torch.equal(run.weights(), reference.weights())
    assert run.metrics() == reference.metrics()


def test_shortened_epochs_and_rare_validation_resume_exactly(train, stop_at, caplog):
    keys = ["limit_train_batches=3", "val_check_interval=3", "check_val_every_n_epoch=2"]
    settings = [*SHORT, *(f"+trainer.{key}" for key in keys)]
    whole = train("whole", *settings)
    assert [(row["step"], bool(row["val_snr"])) for row in whole.rows()] == [("3", False), ("6", True)]
    assert "a resumed epoch validates at other steps" in caplog.text
    stop_at(5, lambda: train("cut", *settings))
    assert train("cut", *settings).metrics() == whole.metrics()


def test_arguments_that_only_watch_change_no_weight(train, reference, capsys, caplog):
    keys = [
        "profiler=simple",
        "strategy=ddp",
        "num_sanity_val_steps=2",
        "enable_progress_bar=true",
        "detect_anomaly=true",
    ]
    loggers = ["logger=tensorboard", "+logger.plain._target_=lightning.pytorch.loggers.CSVLogger"]
    rates = "+callbacks.lr._target_=lightning.pytorch.callbacks.LearningRateMonitor"
    run = train("out", "trainer.precision=32", rates, *loggers, *(f"+trainer.{key}" for key in keys))
    assert (run.metrics(), run.weights().tolist()) == (reference.metrics(), reference.weights().tolist())
    assert "Epoch 4" in capsys.readouterr().out
    assert "Profiler Report" in caplog.text
    assert all(
        tag in next(Path("out/tensorboard").glob("events.*")).read_bytes() for tag in (b"train_loss", b"val_snr")
    )
    assert "lr-Muon" in Path("out/lightning_logs/version_0/metrics.csv").read_text()


def test_a_callbacks_mean_of_the_weights_is_the_final_projector(train, reference):
    run = train("out", "+callbacks.mean._target_=lightning.pytorch.callbacks.WeightAveraging")
    assert torch.equal(run.weights("stage3"), reference.weights())
    assert not torch.equal(run.weights(), reference.weights())


def test_a_fast_dev_run_leaves_the_folder_free(train, caplog):
    with caplog.at_level(logging.INFO, "projnet"):
        assert train("out", "+trainer.fast_dev_run=true").snr > 0
    assert "Trained on 3 samples" in caplog.text
    assert not Path("out").exists()


def test_a_state_that_cannot_be_stored_is_named_and_spoils_no_checkpoint(train, caplog):
    run = train("out", "schedule.epochs=[1]", f"+callbacks.mine._target_={__name__}.Untidy")
    assert "The state of Untidy holds more than" in caplog.text
    assert projnet.load_projector(run.checkpoint())(torch.ones(32, 32)).isfinite().all()


def test_validation_scores_rpgd_and_the_best_checkpoint_and_the_result_follow_it(train, reference, images):
    rates = "schedule.lr=[[4e-3,4e-3],[4e-3,4e-3],[1,1]]"  # the last stage ruins it
    quiet = ["noise.snr_db=null", "noise.jitter_deg=0"]
    run = train("out", rates, *quiet, "validation.rpgd=true", "validation.max_iterations=2")
    snrs = [float(row["val_rpgd_snr"]) for row in run.rows()]
    assert run.snr == max(snrs) > snrs[-1]
    assert run.load("best")["epoch"] == snrs.index(run.snr)
    scored = score(images, f"checkpoint={run.checkpoint('best')}", "split=val", "precision=float32", *quiet)
    assert scored == pytest.approx(run.snr, abs=1e-3)
    assert reference.load("best")["epoch"] == np.argmax([float(row["val_snr"]) for row in reference.rows()])


def test_a_warning_from_slurm_saves_and_requeues_and_the_restart_carries_on(train, reference, stop_at, monkeypatch):
    Path("scontrol").write_text('#!/bin/sh\necho "$@" > asked\n')
    Path("scontrol").chmod(0o755)
    monkeypatch.setenv("PATH", str(Path.cwd()), prepend=os.pathsep)
    for name, value in {"JOB_ID": "7", "ARRAY_JOB_ID": "7", "ARRAY_TASK_ID": "2"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    stop_at(30, lambda: train("out"), signal.SIGUSR1)
    assert Path("asked").read_text() == "requeue 7_2\n"
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    assert torch.equal(train("out").weights(), reference.weights())


def test_threads_sleep_while_they_wait_unless_the_user_says_otherwise(monkeypatch):
    monkeypatch.setattr(command, "run", lambda *_: None)
    for before, after in [({}, "PASSIVE"), ({"OMP_WAIT_POLICY": "ACTIVE"}, "ACTIVE")]:
        monkeypatch.setattr(os, "environ", before)
        command.main()
        assert os.environ["OMP_WAIT_POLICY"] == after


@pytest.mark.slow
def test_a_sweep_trains_an_own_network_on_two_devices_and_ranks_it_by_rpgd(bare, open_run):
    Path("teams_wide.py").write_text(
        "import torch\n\ndef make(side):\n    return torch.nn.Conv2d(1, 1, side, padding='same')\n"
    )
    own = ["+network._target_=teams_wide.make", "+network.side=1,3", "optimizer=adam", "loss=l1", *STOP]
    scored = ["validation.rpgd=true", "validation.max_iterations=2", "trainer.devices=2", "logger=tensorboard"]
    entry.run("train", command.job, ["-m", *bare, *SHORT, *own, *scored, "output_dir=out"])
    for job in "01":
        best = max(float(row["val_rpgd_snr"]) for row in open_run(f"out/{job}").rows())
        assert json.loads(Path(f"out/{job}/job.json").read_text())["snr"] == best

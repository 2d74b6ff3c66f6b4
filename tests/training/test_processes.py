import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
import torch

from projnet.errors import InputError
from projnet.training.processes import TrainerSettings

SCRIPT = Path(__file__).parents[2] / "train.py"


@contextmanager
def started(arguments, **environment):
    command = [sys.executable, SCRIPT, *arguments]
    with subprocess.Popen(
        command, env=os.environ | environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def assert_same_up_to_rounding(run, reference):
    torch.testing.assert_close(run.weights(), reference.weights(), rtol=0, atol=1e-5)
    assert len(run.rows()) == len(reference.rows())
    for row, expected in zip(run.rows(), reference.rows(), strict=True):
        assert {k: float(v or 0) for k, v in row.items()} == pytest.approx(
            {k: float(v or 0) for k, v in expected.items()}, rel=1e-4
        )


def test_one_then_two_processes_end_where_one_does(train, reference, tmp_path):
    # Batches of 3, 2 and 1 samples, and 3 validation images: shares are uneven, and at times empty.
    run = train(tmp_path, f"resume={reference.checkpoint('stage1')}", "trainer.devices=2")
    assert_same_up_to_rounding(run, reference)
    assert "LOCAL_RANK" not in os.environ


@pytest.mark.slow
@pytest.mark.parametrize("devices", [2, 4])
def test_several_processes_end_where_one_does(train, reference, tmp_path, devices):
    assert_same_up_to_rounding(train(tmp_path, f"trainer.devices={devices}"), reference)


def test_two_nodes_on_loopback_end_where_one_process_does(tiny, reference, open_run, tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        cluster = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free.getsockname()[1])}
    # LOCAL_RANK is what torchrun adds. Without it the command starts the node's ranks itself.
    arguments = [*tiny, f"output_dir={tmp_path}", "trainer.num_nodes=2"]
    with (
        started(arguments, NODE_RANK="0", LOCAL_RANK="0", **cluster) as first,
        started(arguments, NODE_RANK="1", **cluster) as second,
    ):
        for node in (first, second):
            output = node.communicate(timeout=600)[0]
            assert node.returncode == 0, output
    assert_same_up_to_rounding(open_run(tmp_path), reference)


@pytest.mark.slow
def test_a_sweep_on_two_devices_runs_each_job_once_with_its_own_settings(tiny, reference, open_run, tmp_path):
    arguments = ["-m", *tiny, f"output_dir={tmp_path}", "trainer.devices=2", "seed=1,0"]
    with started(arguments) as sweep:
        output = sweep.communicate(timeout=600)[0]
    assert sweep.returncode == 0, output
    runs = [open_run(path.parent) for path in tmp_path.glob("*/checkpoints")]
    runs.sort(key=lambda run: run.load()["settings"]["seed"])
    assert [run.load()["settings"]["seed"] for run in runs] == [0, 1]
    assert_same_up_to_rounding(runs[0], reference)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_signal_to_the_command_ends_all_its_ranks(tiny, train, open_run, tmp_path, number):
    longer, cut = "schedule.crops=20", open_run(tmp_path / "cut")
    with started([*tiny, longer, f"output_dir={cut.folder}", "trainer.devices=2"]) as process:
        while not cut.checkpoint("stage1").exists() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(number)
        output = process.communicate(timeout=600)[0]  # returns only once the ranks have closed their output too
    assert process.returncode == (143 if number == signal.SIGTERM else -number), output
    assert "Traceback" not in output
    assert not cut.checkpoint("stage3").exists()
    assert_same_up_to_rounding(train(cut.folder, longer, "resume=auto"), train(tmp_path / "whole", longer))


@pytest.mark.slow
def test_one_ranks_error_reaches_the_user(train, reference, tmp_path):
    (tmp_path / "checkpoints" / "stage3.ckpt").mkdir(parents=True)
    for name in ("stage2", "last"):
        shutil.copy(reference.checkpoint("stage2"), tmp_path / "checkpoints" / f"{name}.ckpt")
    with pytest.raises(InputError, match=r"Cannot write .*stage3\.ckpt"):
        train(tmp_path, "resume=auto", "trainer.devices=2")


def test_slurm_tasks_are_ranks_and_a_lone_task_starts_its_own(monkeypatch):
    slurm = {"SLURM_NTASKS": "4", "SLURM_NTASKS_PER_NODE": "2", "SLURM_NODEID": "1", "SLURM_LOCALID": "0"}
    for name, value in slurm.items():
        monkeypatch.setenv(name, value)
    task = TrainerSettings("cpu", devices=2, num_nodes=2)
    assert (task.launches, task.leads, task.cluster().auto_requeue) == (False, False, False)
    assert TrainerSettings("cpu").leads
    monkeypatch.setenv("SLURM_NTASKS", "1")
    assert TrainerSettings("cpu", devices=2).launches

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
from projnet.training.processes import Disconnected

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


@pytest.fixture
def cluster():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        return {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free.getsockname()[1])}


SRUN = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_STEP_NUM_NODES": "2", "SLURM_LOCALID": "0"}


@pytest.mark.parametrize(
    "nodes",
    [
        # LOCAL_RANK is what torchrun adds. Without it the command starts the node's ranks itself.
        pytest.param([{"NODE_RANK": "0", "LOCAL_RANK": "0"}, {"NODE_RANK": "1"}], id="shell", marks=pytest.mark.slow),
        pytest.param([SRUN | {"SLURM_NODEID": node} for node in "01"], id="srun", marks=pytest.mark.slow),
    ],
)
def test_two_nodes_on_loopback_end_where_one_process_does(tiny, reference, open_run, tmp_path, cluster, nodes):
    arguments = [*tiny, f"output_dir={tmp_path}", "trainer.num_nodes=2"]
    with started(arguments, **nodes[0], **cluster) as first, started(arguments, **nodes[1], **cluster) as second:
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
    assert "leaked" not in output
    assert not cut.checkpoint("stage3").exists()
    assert_same_up_to_rounding(train(cut.folder, longer, "resume=auto"), train(tmp_path / "whole", longer))


@pytest.mark.slow
def test_one_ranks_error_reaches_the_user(train, reference, tmp_path):
    (tmp_path / "checkpoints" / "stage3.ckpt").mkdir(parents=True)
    for name in ("stage2", "last"):
        shutil.copy(reference.checkpoint("stage2"), tmp_path / "checkpoints" / f"{name}.ckpt")
    with pytest.raises(InputError, match=r"Cannot write .*stage3\.ckpt"):
        train(tmp_path, "resume=auto", "trainer.devices=2")


@pytest.mark.slow
def test_layers_wide_enough_for_muon_end_alike_on_one_and_two_processes(train, tmp_path):
    runs = [train(tmp_path / str(count), "network.widths=[24,24]", f"trainer.devices={count}") for count in (1, 2)]
    assert_same_up_to_rounding(*runs)


@pytest.mark.slow
def test_a_lost_node_is_a_message_on_the_other(tiny, open_run, tmp_path, cluster):
    arguments = [*tiny, f"output_dir={tmp_path}", "trainer.num_nodes=2", "schedule.epochs=[1,1000]"]
    with (
        started(arguments, NODE_RANK="0", LOCAL_RANK="0", **cluster) as first,
        started(arguments, NODE_RANK="1", LOCAL_RANK="0", **cluster) as second,
    ):
        while not open_run(tmp_path).checkpoint().exists() and first.poll() is None:
            time.sleep(0.05)
        second.kill()
        output = first.communicate(timeout=600)[0]
    assert first.returncode == 1, output
    assert "cannot reach one another" in output
    assert "Traceback" not in output


def test_a_port_in_use_is_a_message(train, tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        environment = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port, "NODE_RANK": "0", "LOCAL_RANK": "0"}
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        with pytest.raises(Disconnected, match=f"127.0.0.1:{port}: .*in use"):
            train(tmp_path, "trainer.num_nodes=2")

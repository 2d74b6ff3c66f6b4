import json
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import torch

import projnet
from projnet.cli.entry import compose
from projnet.cli.train import job

pytestmark = pytest.mark.slow

SCRIPT = Path(__file__).parents[2] / "examples" / "train.sbatch"
STEPS = 240
TINY = ["operator.size=16", "operator.views=6", "network.widths=[4,8]", "data.train_phantoms=4", "data.val_phantoms=1"]
TINY += ["schedule.epochs=[1,1]", "schedule.crops=80", "trainer.accelerator=cpu", "trainer.checkpoint_minutes=60"]
LAUNCHER = [f"hydra.launcher.{key}" for key in ("gpus_per_node=0", "cpus_per_task=1", "mem_gb=2", "signal_delay_s=50")]


def load(folder):
    return torch.load(Path(folder, "checkpoints/last.ckpt"), weights_only=True)


@pytest.fixture(scope="module")
def unbroken(daemons, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    job(compose("train", [*TINY, f"output_dir={folder}"]))
    return folder


def paced(slow_attempts):
    return [
        *TINY,
        "output_dir=out",
        "+callbacks.pace._target_=pacing.Pace",
        f"+callbacks.pace.slow_attempts={slow_attempts}",
    ]


def steps(attempt=None):
    lines = Path("steps.txt").read_text().splitlines() if Path("steps.txt").exists() else []
    return [int(step) for by, step in map(str.split, lines) if attempt in (None, int(by))]


def status():
    return json.loads(Path("out/0/job.json").read_text())["status"]


@contextmanager
def launched(slurm, *arguments):
    with subprocess.Popen(["projnet-train", "launcher=slurm", *LAUNCHER, *arguments], env=slurm.environment) as sweep:
        try:
            yield sweep
        finally:
            sweep.kill()


def assert_as_unbroken(folder, unbroken, attempts):
    print("Steps by attempt:", counts := [len(steps(attempt)) for attempt in range(attempts)])
    assert all(counts)
    assert steps() == list(range(1, STEPS + 1))
    torch.testing.assert_close(load(folder)["state_dict"], load(unbroken)["state_dict"], rtol=0, atol=0)
    assert Path(folder, "metrics.csv").read_text() == (unbroken / "metrics.csv").read_text()


def test_the_launchers_job_meets_its_time_limit_twice(slurm, unbroken):
    with launched(slurm, *paced(2), "hydra.launcher.timeout_min=3") as sweep:
        slurm.wait_for(lambda: sweep.poll() is not None)
    assert (sweep.returncode, status()) == (0, "done")
    assert_as_unbroken("out/0", unbroken, attempts=3)


def test_the_launchers_job_is_requeued_and_then_preempted(slurm, unbroken):
    with launched(slurm, *paced(2)) as sweep:
        slurm.wait_for(lambda: len(steps(0)) > 2)
        slurm("scontrol", "requeue", *slurm.jobs())
        slurm.wait_for(lambda: status() != "running")
        assert status() == "stopped"
        slurm.wait_for(lambda: len(steps(1)) > 2)
        slurm("sbatch", "--partition=urgent", "--wrap=true")
        slurm.wait_for(lambda: sweep.poll() is not None)
    assert (sweep.returncode, status()) == (0, "done")
    assert_as_unbroken("out/0", unbroken, attempts=3)


def test_the_script_meets_its_time_limit_twice_and_is_requeued_and_preempted(slurm, unbroken):
    number = slurm("sbatch", "--parsable", "--time=3", "--signal=USR1@50", SCRIPT, *paced(4))
    slurm.wait_for(lambda: len(steps(2)) > 2 or not slurm.jobs())
    slurm("scontrol", "requeue", number)
    slurm.wait_for(lambda: len(steps(3)) > 2 or not slurm.jobs())
    slurm("sbatch", "--partition=urgent", "--wrap=true")
    slurm.wait_for(lambda: not slurm.jobs())
    assert_as_unbroken("out", unbroken, attempts=5)


def test_a_script_without_srun_is_warned_and_keeps_most_of_its_work(slurm):
    Path("plain.sh").write_text('#!/bin/bash\nprojnet-train "$@"\necho ended\n')
    slurm("sbatch", "--output=log.txt", "plain.sh", *paced(1))
    slurm.wait_for(lambda: len(steps()) > 5)
    slurm.clear()
    assert "start the command with srun or exec" in Path("log.txt").read_text()
    assert load("out")["global_step"] > 0


def test_sigterm_to_a_sweep_cancels_its_jobs_which_save(slurm):
    with launched(slurm, *paced(1), "seed=0,1") as sweep:
        slurm.wait_for(lambda: len(steps()) > 2)
        sweep.terminate()
        assert sweep.wait() == 143
    slurm.wait_for(lambda: not slurm.jobs(), 120)
    assert load("out/0")["global_step"] == steps()[-1] < STEPS
    assert not Path("out/1").exists()


def test_four_jobs_of_which_one_is_killed_make_one_jobs_volume(slurm):
    images = torch.rand(24, 48, 48, generator=torch.Generator().manual_seed(0))
    np.save("scan.npy", projnet.ParallelBeam(48, 30)(images))
    keys = [
        "input=scan.npy",
        "scan.axes=svd",
        "method=tv",
        "tv.lam=1",
        "tv.iterations=700",
        "batch_size=1",
        "check=false",
    ]
    subprocess.run(["projnet-reconstruct", *keys, "output=one.npy"], env=slurm.environment, check=True)
    command = ["projnet-reconstruct", *keys, "output=four.npy", "jobs=4", "launcher=slurm", *LAUNCHER]
    with subprocess.Popen(command, env=slurm.environment, stderr=subprocess.PIPE, text=True) as first:
        slurm.wait_for(lambda: any(Path().glob("*.partial/journal.jsonl")))
        slurm("scancel", "--signal=KILL", "--full", slurm("squeue", "--noheader", "--format=%F").split()[0] + "_0")
        assert "slices are missing. Run the command again" in first.communicate()[1]
    again = subprocess.run(command, env=slurm.environment, check=True, capture_output=True, text=True)
    assert int((again.stdout + again.stderr).partition("Continuing after ")[2].split()[0]) > 18
    np.testing.assert_array_equal(np.load("four.npy"), np.load("one.npy"))

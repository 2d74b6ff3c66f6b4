"""Signals as a scheduler sends them: to every process of a job at once. tests/slurm has the real thing."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

SCRIPT = """
import os, pathlib, signal, sys, time
from projnet.cli import entry

def job(cfg):
    signal.signal(signal.SIGTERM, lambda *_: (time.sleep(0.5), pathlib.Path("saved").touch(), sys.exit(143)))
    pathlib.Path("ready").touch()
    time.sleep(120)

signal.signal(signal.SIGUSR2, lambda *_: sys.exit(40 + os.path.exists("saved")))  # stands for submitit's requeue
if "IN_BACKGROUND" in os.environ:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
entry.run("reconstruct", job)
"""


def wait_for(condition):
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def status():
    return json.loads(Path("out/0/job.json").read_text())["status"]


@contextmanager
def running(*arguments, **environment):
    command = [sys.executable, "-c", SCRIPT, "-m", "seed=0", "output_dir=out", "hydra.job.name=probe", *arguments]
    with subprocess.Popen(command, env=os.environ | environment, start_new_session=True) as sweep:
        try:
            wait_for(Path("ready").exists)
            assert status() == "running"
            yield sweep
        finally:
            with suppress(ProcessLookupError):
                os.killpg(sweep.pid, signal.SIGKILL)


@pytest.mark.parametrize(
    ("number", "code", "said"), [(signal.SIGUSR2, 41, "requeued"), (signal.SIGTERM, 143, "stopped")]
)
def test_the_job_saves_before_its_task_leaves(number, code, said):
    with running() as sweep:
        os.killpg(sweep.pid, number)
        assert (sweep.wait(), Path("saved").exists(), status()) == (code, True, said)


@pytest.mark.parametrize(("state", "code", "said"), [("RUNNING", 41, "requeued"), ("COMPLETING", 143, "stopped")])
def test_after_sigterm_a_preempted_job_requeues_itself_and_a_cancelled_one_does_not(state, code, said):
    Path("squeue").write_text(f"#!/bin/sh\necho {state} N/A\n")
    Path("squeue").chmod(0o755)
    with running(SUBMITIT_EXECUTOR="slurm", SLURM_JOB_ID="7", PATH=str(Path.cwd())) as sweep:
        os.killpg(sweep.pid, signal.SIGTERM)
        assert (sweep.wait(), Path("saved").exists(), status()) == (code, True, said)


def test_sigterm_to_a_sweep_stops_the_jobs_that_it_submitted_even_in_a_scripts_background():
    with running("launcher=local", IN_BACKGROUND="1") as sweep:
        sweep.terminate()
        assert sweep.wait() == 143
        wait_for(Path("saved").exists)

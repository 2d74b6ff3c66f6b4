"""What a running job asks of Slurm."""

import os
import subprocess
from contextlib import suppress


def job_state() -> tuple[str, bool] | None:
    """This job's state, such as RUNNING, and whether it is being pre-empted. None if there is no job, or no answer."""
    with suppress(KeyError, ValueError, OSError, subprocess.SubprocessError):
        command = ["squeue", "--noheader", f"--jobs={_job()}", "--Format=State:30,PreemptTime:30"]
        state, since, *_ = subprocess.run(command, capture_output=True, text=True, timeout=20).stdout.split()
        return state, since[0].isdigit()
    return None


def requeue() -> bool:
    """Put this job back in the queue, if there is one. Returns whether that worked."""
    with suppress(KeyError, OSError, subprocess.SubprocessError):
        # Slurm answers with SIGTERM to the job's processes, which may reach scontrol before it has ended.
        return subprocess.run(["scontrol", "requeue", _job()], timeout=60).returncode <= 0
    return False


def _job() -> str:
    env = os.environ
    if "SLURM_ARRAY_JOB_ID" in env:  # the plain id of an array's last job would stand for the whole array
        return f"{env['SLURM_ARRAY_JOB_ID']}_{env['SLURM_ARRAY_TASK_ID']}"
    return env["SLURM_JOB_ID"]

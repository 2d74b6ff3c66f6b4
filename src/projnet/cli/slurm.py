"""What a running job, or the command that waits for it, asks of Slurm."""

import os
import shutil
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


def watch_without_accounting() -> None:
    """submitit learns of a killed job only from sacct. On a cluster that keeps no accounts, it would wait for ever."""
    if not shutil.which("squeue") or _keeps_accounts():
        return
    from submitit.slurm.slurm import SlurmInfoWatcher, SlurmJob

    class QueueWatcher(SlurmInfoWatcher):
        def _make_command(self) -> list[str]:
            return ["squeue", "--me", "--array", "--states=all", "--noheader", "--format=%i|%T|%N"]

        def read_info(self, string: bytes | str) -> dict[str, dict[str, str]]:
            return super().read_info(f"JobID|State|NodeList\n{os.fsdecode(string)}")

    SlurmJob.watcher = QueueWatcher(delay_s=30)  # the queue lists a job for five minutes after its end


def _keeps_accounts() -> bool:
    with suppress(OSError, subprocess.SubprocessError):
        return subprocess.run(["sacct", "--noheader", "--jobs=1"], capture_output=True, timeout=20).returncode == 0
    return False


def _job() -> str:
    env = os.environ
    if "SLURM_ARRAY_JOB_ID" in env:  # the plain id of an array's last job would stand for the whole array
        return f"{env['SLURM_ARRAY_JOB_ID']}_{env['SLURM_ARRAY_TASK_ID']}"
    return env["SLURM_JOB_ID"]

"""Hydra multirun: a folder and a record for each job, and a report at the end, whichever jobs fail."""

import hashlib
import json
import logging
import os
import signal
import sys
import traceback
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hydra._internal.hydra import Hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import env_override, setup_globals
from omegaconf import DictConfig, OmegaConf

from projnet.cli.isolation import isolate
from projnet.cli.jobs import SWEEP_VARIABLE, Job, fresh_folder, make_writable
from projnet.cli.messages import show_notices
from projnet.cli.overrides import escape, key_of, quote
from projnet.cli.sweep_report import report, settings_of
from projnet.errors import InputError, ProjnetError
from projnet.io.atomic import write_text

log = logging.getLogger(__name__)

_PRELOAD = {"reconstruct": ["projnet.cli.score", "torchmetrics.functional.image"], "train": ["projnet.training.run"]}
# Optuna would otherwise look for the lowest SNR, and give up at the first failed job.
_OPTUNA = ["hydra.sweeper.direction=maximize", "hydra.sweeper.max_failure_rate=1.0"]


def run_sweep(hydra: Hydra, config_name: str, overrides: list[str], cfg: DictConfig, job: Job) -> None:
    """Run every job through the configured sweeper and launcher. Raises at the end if any failed."""
    given = set(map(key_of, overrides))
    named = cfg.hydra.sweep.dir if "hydra.sweep.dir" in given else cfg.output_dir
    root = Path(fresh_folder(f"{cfg.hydra.job.name}-sweep") if named is None else str(named)).absolute()
    make_writable(root)
    task = _Task(job, root, uuid.uuid4().hex, _PRELOAD.get(cfg.hydra.job.name, []))
    if "Optuna" in cfg.hydra.sweeper._target_:
        overrides = _OPTUNA + overrides
    log.info("Sweep folder: %s", root)

    failure = None
    previous = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))  # so that workers end too
    try:
        with _plain_name(root) as folder:
            try:
                mode = ["hydra.mode=MULTIRUN", f"hydra.sweep.dir={quote(str(folder))}"]
                hydra.multirun(config_name, task, overrides + mode)
            except Exception as error:
                failure = error
                _await_submitted(error)
    finally:
        signal.signal(signal.SIGTERM, previous or signal.SIG_DFL)

    records = task.records()
    failed = sum(record["status"] == "failed" for record in records)
    if records and failed == len(records) and (root / "best.txt").exists():  # a mistyped path must not cost a tuning
        raise ProjnetError(f"Every job failed, so the earlier report in {root} is kept. {records[0]['error']}")
    if records:
        report(records, root, list(cfg.hydra.sweeper.get("params") or ()))
    if failed:
        raise ProjnetError(f"{failed} of {len(records)} jobs failed. {root / 'sweep.csv'} says why.") from failure
    if failure is not None:
        raise _explained(failure, root)


@dataclass(frozen=True)
class _Task:
    """What a launcher calls for each job, perhaps on another machine."""

    job: Job
    root: Path
    attempt: str  # tells this sweep's records from those of an earlier one in the same folder
    preload: list[str]

    def __call__(self, cfg: DictConfig) -> float | None:
        show_notices()
        hydra = HydraConfig.get()
        folder = self.root / str(hydra.sweep.subdir)
        cfg.output_dir = escape(str(folder))
        if cfg.get("output") is not None:  # or every job would write the same file
            cfg.output = escape(str(folder / Path(str(cfg.output)).name))
        overrides = [str(line) for line in OmegaConf.to_container(hydra.overrides.task) or ()]
        log.info("Job %d: %s", hydra.job.num, " ".join(f"{k}={v}" for k, v in settings_of(overrides).items()))

        record = {"attempt": self.attempt, "job": hydra.job.num, "overrides": overrides}
        # This stands if the job's machine is lost.
        self._write(folder, record | {"status": "failed", "snr": None, "error": "The job did not finish."})
        group = f"{self.root.name[:80]}-{hashlib.sha256(os.fsencode(self.root)).hexdigest()[:6]}"
        with env_override({SWEEP_VARIABLE: group}):
            outcome = isolate(partial(_work, self.job, cfg, HydraConfig.instance().cfg), self.preload)
        status = "done" if outcome.error is None else "failed"
        self._write(folder, record | {"status": status, "snr": outcome.value, "error": outcome.error})
        if outcome.stop_signal:
            raise SystemExit(128 + outcome.stop_signal)
        if outcome.error is not None:
            log.warning("Job %d failed: %s", hydra.job.num, outcome.error)
        return outcome.value

    def _write(self, folder: Path, record: dict[str, Any]) -> None:
        if int(os.environ.get("SLURM_PROCID", 0)) == 0:  # one task speaks for a job of several
            write_text(folder / "job.json", json.dumps(record, indent=2) + "\n")

    def records(self) -> list[dict[str, Any]]:
        """This attempt's jobs in order, each with its `folder`."""
        found = []
        for file in self.root.rglob("job.json"):
            text = file.read_text(encoding="utf-8", errors="replace")
            if self.attempt in text:
                found.append(json.loads(text) | {"folder": file.parent})
        return sorted(found, key=lambda record: record["job"])


def _work(job: Job, cfg: DictConfig, hydra_cfg: Any) -> float | None:
    setup_globals()
    HydraConfig.instance().set_config(hydra_cfg)
    return job(cfg)


@contextmanager
def _plain_name(root: Path) -> Iterator[Path]:
    """The folder, or a link to it if its name has `${` or `%`, which Hydra and submitit would expand."""
    plain = next(path for path in (root, *root.parents) if "${" not in str(path) and "%" not in str(path))
    if plain == root:
        yield root
        return
    with TemporaryDirectory(prefix=".sweep-", dir=plain) as folder:
        link = Path(folder, "link")
        link.symlink_to(root, target_is_directory=True)
        yield link


def _await_submitted(error: Exception) -> None:
    """Hydra's submitit launcher gives up at the first job that the cluster loses, while the others still run."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if "submitit_launcher" in frame.f_globals.get("__name__", ""):
            for submitted in frame.f_locals.get("jobs", ()):
                submitted.wait()


def _explained(error: Exception, root: Path) -> Exception:
    if type(error).__module__.startswith("submitit"):
        reason = str(error).strip().partition("\n")[0]
        return ProjnetError(f"A job was refused or lost: {reason} The logs are in {root / '.submitit'}.")
    if isinstance(error, RuntimeError) and "srun" in str(error):
        return InputError("Slurm is not installed on this machine. Submit from a login node, or use launcher=joblib.")
    return error

"""Hydra multirun: a folder and a record for each job, and a report at the end, whichever jobs fail."""

import hashlib
import json
import logging
import os
import shutil
import signal
import time
import traceback
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hydra._internal.hydra import Hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.utils import env_override, setup_globals
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict

from projnet.cli import slurm
from projnet.cli.jobs import SWEEP_VARIABLE, Job, fresh_folder, make_writable
from projnet.cli.messages import explain, show_notices
from projnet.cli.overrides import escape, key_of, quote
from projnet.cli.sweep_report import report, settings_of
from projnet.errors import InputError, ProjnetError
from projnet.io.atomic import write_text
from projnet.io.tracking import TrackingSettings, start_run
from projnet.supervisor import NOTICES, STOPS, Signals, supervise

log = logging.getLogger(__name__)

_PRELOAD = {"reconstruct": ["projnet.cli.score", "torchmetrics.functional.image"], "train": ["projnet.training.run"]}
# Optuna would otherwise look for the lowest SNR, and give up at the first failed job.
_OPTUNA = {"direction": "maximize", "max_failure_rate": 1.0}
_UNFINISHED = {"status": "failed", "error": "The job did not finish."}


def run_sweep(hydra: Hydra, config_name: str, overrides: list[str], cfg: DictConfig, job: Job) -> None:
    """Run every job through the configured sweeper and launcher. Raises at the end if any failed."""
    given = set(map(key_of, overrides))
    named = cfg.hydra.sweep.dir if "hydra.sweep.dir" in given else cfg.output_dir
    if named is None and cfg.get("output") is not None:  # the folder that the user named, if any
        named = os.path.dirname(os.path.expanduser(str(cfg.output)).partition("{")[0]) or None
    root = Path(fresh_folder(f"{cfg.hydra.job.name}-sweep") if named is None else str(named)).absolute()
    make_writable(root)
    tuned = list(cfg.hydra.sweeper.get("params") or ())
    parsed = OverridesParser.create().parse_overrides(overrides)
    swept = [*(each.key_or_group for each in parsed if each.is_sweep_override()), *tuned]
    task = _Task(job, root, uuid.uuid4().hex, [__name__, *_PRELOAD.get(cfg.hydra.job.name, [])], swept)
    if "Optuna" in cfg.hydra.sweeper._target_:  # before version 1.3, it lacks the second key
        sweeper = cfg.hydra.sweeper.keys()
        overrides = [f"hydra.sweeper.{key}={value}" for key, value in _OPTUNA.items() if key in sweeper] + overrides
    log.info("Sweep folder: %s", root)

    failure = _launch(hydra, config_name, overrides, task)
    records = task.records()
    failed, jobs = sum(record["status"] == "failed" for record in records), len(records)
    if records and failed == len(records) and (root / "best.txt").exists():  # a mistyped path must not cost a tuning
        raise ProjnetError(f"Every job failed, so the earlier report in {root} is kept. {records[0]['error']}")
    if failed < len(records) and tuned and cfg.get("tune") and (cfg.input or cfg.sinogram):
        records.append(_default_row(hydra, config_name, overrides, task))
    if records:
        table = report(records, root, tuned)
        if failed < len(records):
            _track(cfg, task, table)
    if failed:
        raise ProjnetError(f"{failed} of {jobs} jobs failed. {root / 'sweep.csv'} says why.") from failure
    if failure is not None:
        raise _explained(failure, root)


def run_jobs(
    hydra: Hydra, config_name: str, overrides: list[str], cfg: DictConfig, jobs: Sequence[Callable[[], None]]
) -> None:
    """Call each function through the configured launcher, or else through joblib. Raises at the end if any failed."""
    kept = [line for line in overrides if key_of(line).startswith(("hydra", "launcher"))]
    if not {"launcher", "hydra/launcher"} & set(map(key_of, kept)):
        kept = ["+launcher=joblib", *kept]
    if "+launcher=joblib" in kept:
        kept = [f"hydra.launcher.n_jobs={min(len(jobs), os.cpu_count() or 1)}", *kept]
    root = Path(fresh_folder("jobs") if cfg.output_dir is None else str(cfg.output_dir)).absolute()
    make_writable(root)
    log.info("%d jobs, whose logs are in %s", len(jobs), root)
    task = _Task(partial(_numbered, jobs), root, uuid.uuid4().hex, [__name__, "projnet.pipeline.work"], [])
    failure = _launch(hydra, config_name, [*kept, f"+part=range({len(jobs)})"], task)
    if failed := [record for record in task.records() if record["status"] == "failed"]:
        raise ProjnetError(f"{len(failed)} of {len(jobs)} jobs failed. Job {failed[0]['job']}: {failed[0]['error']}")
    if failure is not None:
        raise _explained(failure, root)
    if cfg.output_dir is None:
        shutil.rmtree(root, ignore_errors=True)
        with suppress(OSError):
            root.parent.rmdir()


def _numbered(jobs: Sequence[Callable[[], None]], cfg: DictConfig) -> None:
    jobs[cfg.part]()


def _launch(hydra: Hydra, config_name: str, overrides: list[str], task: "_Task") -> Exception | None:
    """Wait for all jobs, and return what kept the launcher from doing so itself. A stop cancels them."""
    slurm.watch_without_accounting()
    # A script's `&` ignores SIGINT. Local jobs would inherit that, and submitit cancels them by this signal.
    ignored = [signal.SIGINT] if signal.getsignal(signal.SIGINT) == signal.SIG_IGN else []
    failure = None
    try:
        with Signals([signal.SIGTERM], unwind=True), Signals(ignored), _plain_name(task.root) as folder:
            try:
                mode = ["hydra.mode=MULTIRUN", f"hydra.sweep.dir={quote(str(folder))}"]
                hydra.multirun(config_name, task, overrides + mode)
            except Exception as error:
                failure = error
                for submitted in _submitted(error):  # Hydra gives up at the first job that the cluster loses
                    submitted.wait()
    except (KeyboardInterrupt, SystemExit) as stop:
        for submitted in _submitted(failure or stop):
            if not submitted.paths.result_pickle.exists():
                submitted.cancel(check=False)
        raise
    return failure


def _default_row(hydra: Hydra, config_name: str, overrides: list[str], task: "_Task") -> dict[str, Any]:
    """A scan's score without the swept keys. A tuning that does not beat it is not worth using."""
    kept = [line for line in overrides if key_of(line) not in task.swept and not key_of(line).startswith("hydra")]
    cfg, folder = hydra.compose_config(config_name, kept, RunMode.MULTIRUN), task.root / "default"
    with open_dict(cfg):
        del cfg["hydra"]
    cfg.output_dir, cfg.output = escape(str(folder)), None
    if OmegaConf.select(cfg, "logger.run_name", default="") is None:
        cfg.logger.run_name = "default"
    values = {key: OmegaConf.select(cfg, key) for key in task.swept}
    kept += [f"{key}={json.dumps(value) if value is None else value}" for key, value in values.items()]
    record = {"job": "default", "overrides": kept, "folder": folder, "snr": None, "error": None, "status": "done"}
    try:
        with env_override({SWEEP_VARIABLE: task.group}):
            return record | {"snr": task.job(cfg)}
    except ProjnetError as error:
        return record | {"status": "failed", "error": str(error)}


@dataclass(frozen=True)
class _Task:
    """What a launcher calls for each job, perhaps on another machine."""

    job: Job
    root: Path
    attempt: str  # tells this sweep's records from those of an earlier one in the same folder
    preload: list[str]
    swept: list[str]  # keys

    @property
    def group(self) -> str:
        return f"{self.root.name[:80]}-{hashlib.sha256(os.fsencode(self.root)).hexdigest()[:6]}"

    def __call__(self, cfg: DictConfig) -> float | None:
        show_notices()
        hydra = HydraConfig.get()
        folder = self.root / str(hydra.sweep.subdir)
        cfg.output_dir = escape(str(folder))
        output = str(cfg.get("output"))
        if cfg.get("output") is not None and not ("{name}" in output and self.swept in (["input"], ["sinogram"])):
            kept = Path(output).parts[-1 - ("{index" in output) :]  # or every job would write the same file
            cfg.output = escape(str(folder.joinpath(*kept)))
        overrides = [str(line) for line in OmegaConf.to_container(hydra.overrides.task) or ()]
        values = {
            key: f"{value:.5g}" if isinstance(value, float) else value for key, value in settings_of(overrides).items()
        }
        log.info("Job %d: %s", hydra.job.num, " ".join(f"{key}={value}" for key, value in values.items()))
        if OmegaConf.select(cfg, "logger.run_name", default="") is None:
            cfg.logger.run_name = escape(" ".join(f"{k}={v}" for k, v in values.items() if k in self.swept)) or None

        record = {"attempt": self.attempt, "job": hydra.job.num, "overrides": overrides, "snr": None, "error": None}
        self._write(folder, record | {"status": "running"})  # this stands if the job's machine is lost
        work = partial(_work, self.job, cfg, HydraConfig.instance().cfg)
        patience = (hydra.launcher.get("signal_delay_s") or 60) / 2  # the other half is for the requeue itself
        env = os.environ | {SWEEP_VARIABLE: self.group}
        # In a process of its own, even a crash or an out-of-memory kill ends only this job.
        with Signals(STOPS, NOTICES) as signals, supervise(work, [env], signals, patience, self.preload) as ends:
            snr, error = (None, ends[0]) if isinstance(ends[0], Exception) else (ends[0], None)
            cut_short = error and (signals.stop or signals.notice)
            ending = {"status": "failed", "error": str(error)} if error else {"status": "done", "snr": snr}
            self._write(folder, record | ({"status": "stopped"} if cut_short else ending))
            if cut_short and (signals.notice or _is_preempted(signals)):
                self._write(folder, record | {"status": "requeued"})
                signals.pass_notice_on()
        if cut_short or (signals.stop and not _on_slurm()):
            raise SystemExit(128 + (signals.stop or signals.notice))
        if error:
            log.warning("Job %d failed: %s", hydra.job.num, error)
        return snr

    def _write(self, folder: Path, record: dict[str, Any]) -> None:
        if int(os.environ.get("SLURM_PROCID", 0)) == 0:  # one task speaks for a job of several
            write_text(folder / "job.json", json.dumps(record, indent=2) + "\n")

    def records(self) -> list[dict[str, Any]]:
        """This attempt's jobs in order, each with its `folder`."""
        found = []
        for file in self.root.rglob("job.json"):
            text = file.read_text(encoding="utf-8", errors="replace")
            if self.attempt in text:
                record = json.loads(text) | {"folder": file.parent}
                found.append(record if record["status"] in ("done", "failed") else record | _UNFINISHED)
        return sorted(found, key=lambda record: record["job"])


def _work(job: Job, cfg: DictConfig, hydra_cfg: Any) -> float | None:
    show_notices()
    setup_globals()
    HydraConfig.instance().set_config(hydra_cfg)
    try:
        snr = job(cfg)
        return None if snr is None else float(snr)
    except Exception as error:
        if (message := explain(error)) is None:
            traceback.print_exc()
        raise ProjnetError((message or f"{type(error).__name__}: {error}")[:1000]) from None  # a cell of the table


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


def _on_slurm() -> bool:
    """Whether this process is a job of `launcher=slurm`."""
    return os.environ.get("SUBMITIT_EXECUTOR") == "slurm"


def _is_preempted(signals: Signals) -> bool:
    """After SIGTERM: whether the job is ours to requeue. One that was cancelled or requeued is no longer running.

    submitit would wait for its notice, which Slurm does not always send in a pre-emption's grace time.
    """
    while _on_slurm() and not signals.notice:
        if answer := slurm.job_state():
            return answer[0] == "RUNNING"
        time.sleep(2)
    return _on_slurm()


def _submitted(error: BaseException) -> list[Any]:
    """The jobs that Hydra's submitit launcher, which keeps them to itself, was waiting for."""
    frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    launching = (frame for frame in frames if "submitit_launcher" in frame.f_globals.get("__name__", ""))
    return [job for frame in launching for job in frame.f_locals.get("jobs", ())]


def _track(cfg: DictConfig, task: _Task, table: list[dict[str, Any]]) -> None:
    """Give the report a W&B run of its own, in the jobs' group."""
    if OmegaConf.select(cfg, "logger.name") != "wandb":
        return
    keys = {key: cfg.logger.get(key) for key in TrackingSettings.__dataclass_fields__ if key in cfg.logger}
    settings = TrackingSettings.parse(keys | {"run_name": f"{task.root.name} (report)"})
    with start_run(settings, config={}, directory=task.root, job_type="sweep", group=task.group) as run:
        run.log_sweep(table, task.root / "sweep.png")


def _explained(error: Exception, root: Path) -> Exception:
    if type(error).__module__.startswith("submitit"):
        reason = str(error).strip().partition("\n")[0]
        return ProjnetError(f"A job was refused or lost: {reason} The logs are in {root / '.submitit'}.")
    if isinstance(error, RuntimeError) and "srun" in str(error):
        return InputError("Slurm is not installed on this machine. Submit from a login node, or use launcher=joblib.")
    return error

"""`projnet-train`: the config becomes a training job."""

import logging
import os
import shlex
import signal
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf

from projnet.cli import slurm
from projnet.cli.entry import run
from projnet.cli.jobs import output_dir, sweep_group
from projnet.errors import InputError
from projnet.limits import check_range

log = logging.getLogger(__name__)


def job(cfg: DictConfig) -> float | None:
    """Train, and return the validation SNR to Hydra's sweeper."""
    # Imported here, so that --help and a mistyped key need not wait for torch and Lightning.
    from projnet.cli import parts
    from projnet.cli.objects import build_operator
    from projnet.cli.scan_input import read_slices
    from projnet.datasets.splits import DataSettings
    from projnet.problems.noise import Noise
    from projnet.problems.table import problem_of
    from projnet.supervisor import Interrupted
    from projnet.training.augmentation import Augmentation
    from projnet.training.run import Job, train
    from projnet.training.schedule import Schedule
    from projnet.training.trainer import TrainerSettings, validated_rpgd

    if cfg.init == "required":  # Hydra's own ??? cannot override a default
        raise InputError(
            "This experiment starts from the first stage of the noiseless one. Add init=OUT/checkpoints/stage1.ckpt."
        )
    if cfg.resume == "auto" and cfg.output_dir is None:
        log.warning("resume=auto finds nothing without output_dir, since each run then gets a new folder.")
    check_range("seed", cfg.seed, 0, integer=True)
    folder = output_dir(cfg)
    record = cast(dict[str, Any], OmegaConf.to_container(cfg, resolve=True))
    slices = read_slices(record)
    H = slices[0][1] if slices else build_operator(record["operator"])
    schedule, (trainer, arguments) = Schedule.parse(record["schedule"]), TrainerSettings.split(record["trainer"])
    tracking, loggers = parts.split_loggers(record["logger"])
    parts.warn_of_replaced(record, schedule)
    training = Job(
        operator=partial(copy, H) if slices else partial(build_operator, record["operator"]),
        geometry=problem_of(H if slices else record["operator"]).settings_of(H),
        data=DataSettings.parse(record["data"]),
        noise=Noise.parse(record["noise"]),
        network=record["network"],
        schedule=schedule,
        trainer=trainer,
        tracking=tracking,
        seed=cfg.seed,
        output_dir=folder,
        record=record,
        init=None if cfg.init is None else Path(str(cfg.init)),
        resume=None if cfg.resume is None else str(cfg.resume),
        group=sweep_group(),
        variety=Augmentation.parse(record["variety"]),
        own_network=parts.network_builder(record["network"]),
        own_parts=partial(parts.build_parts, record, schedule, loggers, arguments),
        rpgd=validated_rpgd(record.get("validation", {"rpgd": False})),
        refuse_sinograms=record.get("refuse_sinograms", True),
        slices=slices,
    )
    try:
        return train(training)
    except Interrupted as stop:
        where = "and the sweep's folder as output_dir." if training.group else shlex.quote(f"output_dir={folder}")
        log.warning("Stopped by a signal. To carry on, run the command again with resume=auto %s", where)
        if trainer.leads and not training.group:  # a sweep's launcher requeues its own jobs
            _requeue_if_due(stop.args[0])
        raise SystemExit(128 + stop.args[0]) from None  # not an Exception, so that it ends a whole sweep too


def _requeue_if_due(number: int) -> None:
    """After a warning of the time limit, or in a pre-emption's grace time, where leaving would end the job for good."""
    if (number == getattr(signal, "SIGUSR1", None) or slurm.job_state() == ("RUNNING", True)) and slurm.requeue():
        log.info("The job is back in Slurm's queue.")


def main() -> None:
    # Read when torch is imported. Threads that spin while they wait take the core from the one they are waiting for.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    run("train", job)

"""A training from start to end: find where it stands, start the ranks, and fit."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import MISSING, dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
import yaml
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.exceptions import SIGTERMException
from torch import nn

from projnet.datasets.sources import ImageSet
from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.io.atomic import write_text
from projnet.io.tracking import TrackingSettings, start_run
from projnet.models.checkpoint import Checkpoint
from projnet.networks import GuidedUNet, build_network
from projnet.operators import Operator
from projnet.pipeline.loading import read_checkpoint
from projnet.problems.noise import Noise
from projnet.problems.table import open_split
from projnet.seeding import generator
from projnet.settings import Settings
from projnet.training.augmentation import Augmentation
from projnet.training.cluster import RunningRanks
from projnet.training.datamodule import EnsembleData
from projnet.training.folder import Identity, RunFolder
from projnet.training.module import ProjectorModule
from projnet.training.processes import Disconnected, Interrupted, StopSignals, TrainerSettings, launch
from projnet.training.progress import Progress
from projnet.training.reporting import Console, Tracking
from projnet.training.schedule import Schedule
from projnet.training.stages import Stages

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """All that a rank needs. It is pickled for ranks in other processes, which build their own operator."""

    operator: Callable[[], Operator]
    geometry: Settings | None  # None for a user's own operator
    data: DataSettings
    noise: Noise
    network: dict[str, Any]
    schedule: Schedule
    trainer: TrainerSettings
    tracking: TrackingSettings
    seed: int
    output_dir: Path
    record: dict[str, Any]  # the config, as it goes into config.yaml, the checkpoints and W&B
    init: Path | None = None
    resume: str | None = None
    group: str | None = None  # of W&B runs
    variety: Augmentation | None = None


def train(job: Job) -> float:
    """Run the job, or what is left of it. Returns the last epoch's validation SNR."""
    H = job.operator()
    splits = _open_splits(job, H)
    identity = Identity(job.record, job.geometry, {name: images.fingerprint for name, images in splits.items()})
    folder = RunFolder(job.output_dir)
    with ExitStack() as stack:
        start = folder.starting_point(job.resume, identity)
        if job.trainer.leads and not (start and start[0] == folder.last and _finished(job, start[1])):
            stack.enter_context(folder.locked())
            start = folder.starting_point(job.resume, identity)  # the lock's last holder may have got further
        path, checkpoint = start or (None, None)
        progress = _progress(checkpoint) if checkpoint else Progress(data=dict(identity.data))
        if checkpoint and _finished(job, checkpoint):
            if job.trainer.leads and path != folder.last:
                folder.save(checkpoint, ends_stage=True)
            log.info("%s is the end of its schedule: nothing is left to train.", path)
            return progress.rows[-1]["val_snr"]
        if checkpoint:
            log.info("Resuming %s at epoch %d, step %d.", path, progress.epoch + 1, progress.step)
            typed, job = job, _as_it_began(job, checkpoint)
            splits = splits if job.data == typed.data else _open_splits(job, H)
            if job.trainer.leads:
                folder.warn_of_rewind(checkpoint, path)
        network = checkpoint.network() if checkpoint else _first_network(job)
        if job.trainer.leads:
            write_text(job.output_dir / "config.yaml", yaml.safe_dump(job.record, sort_keys=False, allow_unicode=True))
            folder.write_metrics(progress.rows)
        counts = (f"{len(images)} {'phantoms' if images.generated else 'images'}" for images in splits.values())
        log.info("Training on %s, validating on %s, in %s", *counts, job.output_dir)
        work = partial(_fit, job, network, checkpoint.optimizer if checkpoint else None, progress)
        ranks = job.trainer
        snr, summary = launch(work, ranks.processes, ranks.place) if ranks.launches else work(H, splits)
    if job.trainer.leads:
        log.info("%s\nThe projector is %s", summary, folder.last)
    return snr


def _open_splits(job: Job, H: Operator) -> dict[str, ImageSet]:
    if len(H.image_shape) != 2 or len(set(H.image_shape)) > 1 or H.dtype.is_complex:
        raise InputError(f"Training needs an operator on real, square images, not on {H.dtype} {H.image_shape}.")
    return {split: open_split(job.data, split, H.image_shape[0], H) for split in ("train", "val")}


def _as_it_began(job: Job, checkpoint: Checkpoint) -> Job:
    """The job with the checkpoint's own `init`, and with every setting off that the checkpoint's release lacked."""
    record: dict[str, Any] = job.record | {"init": checkpoint.settings.get("init")}
    for group in ("data", "noise", "variety", "schedule"):
        settings, known = getattr(job, group), checkpoint.settings.get(group)
        if settings is None or known is None or group not in record:
            continue
        newer = {f.name: f.default for f in fields(settings) if f.name not in known and f.default is not MISSING}
        for key, off in newer.items():
            if getattr(settings, key) != off:
                log.warning("This run began before projnet had %s.%s, and carries on without it.", group, key)
        older: Any = {group: settings.changed(**newer)}
        job = replace(job, **older)
        record[group] = {key: value for key, value in record[group].items() if key not in newer}
    return replace(job, record=record)


def _progress(checkpoint: Checkpoint) -> Progress:
    try:
        return Progress(**checkpoint.progress or {})
    except TypeError as error:
        raise InputError("The checkpoint's training state is damaged. Start from its weights with init=.") from error


def _finished(job: Job, checkpoint: Checkpoint) -> bool:
    return _progress(checkpoint).epoch >= job.schedule.total_epochs


def _first_network(job: Job) -> nn.Module:
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(int(generator(job.seed, "weights").integers(2**63)))
        network = build_network(job.network)
    if job.init:
        _start_from(job.init, network, job.network)
    return network


def _start_from(init: Path, network: nn.Module, ours: dict[str, Any]) -> None:
    # Of the two models that come with projnet, "shipped" names the one of the network's kind.
    source = read_checkpoint("clinical" if str(init) == "shipped" and ours.get("name") == "small" else init)
    theirs = source.settings["network"]
    load: Callable[..., Any] = network.load_state_dict
    if isinstance(network, GuidedUNet) and theirs.get("name") == "small":
        load, ours = network.grow_from, ours | {"name": "small", "widths": ours["widths"][: len(theirs["widths"])]}
    if found := [f"network.{key}={value}" for key, value in theirs.items() if ours.get(key) != value]:
        raise InputError(f"init={init} holds another network. It needs {', '.join(found)}.")
    load(source.weights)


def _fit(
    job: Job,
    network: nn.Module,
    optimizer_state: dict[str, Any] | None,
    progress: Progress,
    H: Operator | None = None,
    splits: dict[str, ImageSet] | None = None,
) -> tuple[float, str]:
    """One rank's training. Returns the validation SNR and a summary of the time taken."""
    H = job.operator() if H is None else H
    splits = splits or _open_splits(job, H)
    module = ProjectorModule(network, H, job.schedule, job.trainer.precision, optimizer_state)
    data = EnsembleData(splits["train"], splits["val"], H, job.noise, job.schedule, job.seed, progress, job.variety)
    folder, console = RunFolder(job.output_dir), Console(data, job.trainer.progress_bar)
    tracking = None

    def save(ends_stage: bool) -> None:
        if tracking and not progress.step:  # before the checkpoint, so that a kill may repeat a row but not lose one
            tracking.log_epoch(ends_stage)
        epoch = progress.epoch if progress.step else progress.epoch - 1
        checkpoint = Checkpoint(
            weights=network.state_dict(),
            settings=job.record,
            operator=job.geometry,
            stage=job.schedule.stage(epoch).number,
            epoch=epoch,
            global_step=progress.global_step,
            optimizer=module.trainer.optimizers[0].state_dict(),
            progress=vars(progress),
        )
        folder.save(checkpoint, ends_stage)
        if tracking and progress.epoch == job.schedule.total_epochs:
            tracking.run.log_artifact(folder.last)

    with ExitStack() as stack:
        stack.callback(console.close)
        if job.tracking.enabled and job.trainer.leads:
            run = start_run(
                job.tracking,
                config=job.record,
                directory=job.output_dir,
                job_type="train",
                group=job.group,
                run_id=progress.run_id,
            )
            tracking = Tracking(stack.enter_context(run), module, data)
            progress.run_id = run.id
        with StopSignals() as signals, _quiet_lightning():
            callbacks = [_SameStart(progress), Stages(module, data, save, job.trainer.checkpoint_minutes, signals)]
            trainer = _trainer(job, progress, [*callbacks, console] if job.trainer.leads else callbacks)
            try:
                trainer.fit(module, datamodule=data)
            except SIGTERMException:  # before the first step; left alone, it would exit with status 0
                raise Interrupted(signals.received) from None
            except RuntimeError as error:
                if isinstance(error, torch.distributed.DistError) or "gloo/transport" in str(error):
                    raise _disconnected(error, job.trainer) from error
                raise
            if job.trainer.distributed:
                torch.distributed.destroy_process_group()
            if signals.received:  # after the last step; whoever sent it still wants a sweep to stop
                raise Interrupted(signals.received)
    return progress.rows[-1]["val_snr"], console.summary()


def _disconnected(error: RuntimeError, settings: TrainerSettings) -> Disconnected:
    reason = str(error).strip().partition("\n")[0][:300].rstrip(".")
    return Disconnected(
        f"The training processes cannot reach one another at {settings.place.address}:{settings.place.port}: {reason}."
        "\nCheck the other nodes' output, MASTER_ADDR and MASTER_PORT. resume=auto carries on."
    )


class _SameStart(Callback):
    def __init__(self, progress: Progress) -> None:
        self.progress = progress

    def on_fit_start(self, trainer: Trainer, module: LightningModule) -> None:
        start = (self.progress.global_step, self.progress.data)
        if not trainer.strategy.reduce_boolean_decision(trainer.strategy.broadcast(start) == start):
            raise InputError("The nodes see different checkpoints or images. They must share output_dir and data.root.")


def _trainer(job: Job, progress: Progress, callbacks: list[Callback]) -> Trainer:
    settings = job.trainer
    return Trainer(
        accelerator="cuda" if settings.cuda else "cpu",
        devices=settings.processes,
        num_nodes=settings.num_nodes,
        strategy=DDPStrategy() if settings.distributed else "auto",
        plugins=[RunningRanks(settings.place)],
        callbacks=callbacks,
        max_epochs=job.schedule.total_epochs - progress.epoch,
        reload_dataloaders_every_n_epochs=1,
        use_distributed_sampler=False,
        num_sanity_val_steps=0,
        inference_mode=False,  # an operator may keep tensors that it makes during validation
        default_root_dir=job.output_dir,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Lightning's banners and tips are about options that the job does not have."""
    loggers = {logger: logger.level for logger in map(logging.getLogger, ("lightning.pytorch", "lightning.fabric"))}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"lightning\.")
        try:
            for logger in loggers:
                logger.setLevel(logging.WARNING)
            yield
        finally:
            for logger, level in loggers.items():
                logger.setLevel(level)

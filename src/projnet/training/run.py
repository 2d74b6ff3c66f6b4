"""A training from start to end: find where it stands, start the ranks, and fit."""

import copy
import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import MISSING, dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
import yaml
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException
from lightning.pytorch.utilities.warnings import PossibleUserWarning
from torch import Tensor, nn

from projnet.datasets.sources import ImageSet
from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.io.atomic import write_text
from projnet.io.tracking import TrackingSettings, start_run
from projnet.models.checkpoint import Checkpoint
from projnet.networks import ComplexUNet, ConditionedUNet, build_network
from projnet.networks.projector import uncompiled
from projnet.operators import Operator
from projnet.pipeline.loading import read_checkpoint
from projnet.problems.noise import Noise
from projnet.problems.table import open_split, problem_of, shipped_for
from projnet.seeding import generator
from projnet.settings import Settings
from projnet.supervisor import Interrupted, Signals
from projnet.training.augmentation import Augmentation
from projnet.training.baseline import Baseline
from projnet.training.cluster import restarted
from projnet.training.datamodule import EnsembleData, check_trainable
from projnet.training.ensembles import ON_POLICY
from projnet.training.folder import Identity, RunFolder
from projnet.training.module import ProjectorModule
from projnet.training.processes import Disconnected, launch
from projnet.training.progress import Progress
from projnet.training.reporting import Console, Tracking
from projnet.training.saving import Saving
from projnet.training.scan_data import ScanData
from projnet.training.schedule import Schedule
from projnet.training.scores import ranked_score
from projnet.training.stages import Stages
from projnet.training.trainer import OwnParts, TrainerSettings, build_trainer, warn_of_limits

log = logging.getLogger(__name__)
_BANNERS = (
    "lightning.fabric",
    "lightning.pytorch.accelerators",
    "lightning.pytorch.trainer",
    "lightning.pytorch.utilities",
)
_LIGHTNING_REFUSALS = ("Early stopping conditioned on", "`val_check_interval`")  # raised as built-in errors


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
    own_network: Callable[[], nn.Module] | None = None
    own_parts: Callable[[], OwnParts] = OwnParts
    rpgd: dict[str, Any] | bool = False  # in validation
    refuse_sinograms: bool = True
    slices: Sequence[tuple[Tensor, Operator]] = ()  # measured, in the place of `data`, `noise` and `variety`


def train(job: Job) -> float | None:
    """Run the job, or what is left of it. Returns the validation SNR that ranks it in a sweep."""
    H, parts = job.operator(), job.own_parts()
    splits = {} if job.slices else _open_splits(job, H)
    fingerprints = {name: images.fingerprint for name, images in splits.items()} or _scan_fingerprint(job)
    identity = Identity(job.record, job.geometry, fingerprints)
    folder, writes = RunFolder(job.output_dir), job.trainer.leads and parts.saves
    # Otherwise a requeued job would be refused its own folder, or go back to the checkpoint that it started from.
    resume = "auto" if restarted() and folder.last.exists() else job.resume
    if not parts.saves and resume not in (None, "auto"):
        raise InputError("A run that saves nothing cannot resume. Start from the checkpoint's weights with init=.")
    with ExitStack() as stack:
        start = folder.starting_point(resume, identity) if parts.saves else None
        if writes and not (start and start[0] == folder.last and _finished(job, start[1])):
            stack.enter_context(folder.locked())
            start = folder.starting_point(resume, identity)  # the lock's last holder may have got further
        path, checkpoint = start or (None, None)
        progress = _progress(job, checkpoint) if checkpoint else Progress(data=dict(identity.data))
        if checkpoint and _finished(job, checkpoint):
            if writes and path != folder.last:
                folder.save(checkpoint, ends_stage=not progress.ended)
            end = "where a callback ended the training" if progress.ended else "the end of its schedule"
            log.info("%s is %s: nothing is left to train.", path, end)
            return _score(progress)
        if checkpoint:
            log.info("Resuming %s at epoch %d, step %d.", path, progress.epoch + 1, progress.step)
            typed, job = job, _as_it_began(job, checkpoint)
            splits = splits if job.data == typed.data or not splits else _open_splits(job, H)
            if writes:
                folder.warn_of_rewind(checkpoint, path)
        elif job.refuse_sinograms and splits:
            problem_of(H).check_images(splits["train"])
        network = _first_network(job, checkpoint, H)
        warn_of_limits(job.trainer, parts, network)
        counts = (f"{len(images)} {'phantoms' if images.generated else 'images'}" for images in splits.values())
        sources = list(counts) or ["the scan", "measurements that no step sees"]
        log.info("Training on %s, validating on %s, in %s", *sources, job.output_dir)
        work = partial(_fit, job, network, checkpoint.optimizer if checkpoint else None, progress)
        ranks = job.trainer
        score, summary = launch(work, ranks.processes, ranks.place) if ranks.launches else work(H, splits, parts)
    if job.trainer.leads:
        log.info("%s", summary)
    return score


def _score(progress: Progress) -> float | None:
    """RPGD's best, which best.ckpt holds, or else the last epoch's one pass."""
    key, best = ranked_score(progress.candidates)
    if best and key == "val_rpgd_snr":
        return best[key]
    return next((row[key] for row in reversed(progress.rows) if key in row), None)


def _open_splits(job: Job, H: Operator) -> dict[str, ImageSet]:
    check_trainable(H)
    return {split: open_split(job.data, split, H.image_shape[-1], H) for split in ("train", "val")}


def _scan_fingerprint(job: Job) -> dict[str, str]:
    """Coarse, since the last digits of corrected values differ from one machine to the next."""
    return {"input": " ".join(f"{tuple(y.shape)} {float(y.abs().double().mean()):.4g}" for y, _ in job.slices)}


def _data(job: Job, H: Operator, splits: dict[str, ImageSet] | None) -> EnsembleData:
    rule = job.record.get("passes")
    if job.slices:
        return ScanData(job.slices, job.schedule, job.seed, iteration_rule=rule)
    splits = splits or _open_splits(job, H)
    options: dict[str, Any] = {"iteration_rule": rule, "workers": job.trainer.loader_workers}
    return EnsembleData(splits["train"], splits["val"], H, job.noise, job.schedule, job.seed, job.variety, **options)


def _compiled(network: nn.Module, job: Job) -> Any:
    """Kernels for one shape each give the same bits after a resume. On-policy images may have too many shapes."""
    varied = ON_POLICY in job.schedule.names
    if varied:
        log.warning("With trainer.compile, an on-policy training may not resume to the same bits.")
    return torch.compile(network, dynamic=varied)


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


def _progress(job: Job, checkpoint: Checkpoint) -> Progress:
    try:
        progress = Progress(**checkpoint.progress or {})
    except TypeError as error:
        raise InputError("The checkpoint's training state is damaged. Start from its weights with init=.") from error
    same_callbacks = job.record.get("callbacks") == checkpoint.settings.get("callbacks")
    return progress if same_callbacks else replace(progress, callbacks={}, ended=False)


def _finished(job: Job, checkpoint: Checkpoint) -> bool:
    progress = _progress(job, checkpoint)
    return progress.ended or progress.epoch >= job.schedule.total_epochs


def _first_network(job: Job, resumed: Checkpoint | None, H: Operator) -> nn.Module:
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(int(generator(job.seed, "weights").integers(2**63)))
        network = uncompiled(job.own_network()) if job.own_network else build_network(job.network)
    if resumed:
        return replace(resumed, own_network=network).network()
    if job.init and job.own_network:
        return read_checkpoint(job.init, network).network()
    if job.init:
        _start_from(Path(shipped_for(H)) if str(job.init) == "shipped" else job.init, network, job.network)
    return network


def _start_from(init: Path, network: nn.Module, ours: dict[str, Any]) -> None:
    if str(init) == "shipped" and ours.get("name") == "small":  # as released commands expect
        log.info("With network=small, init=shipped is the clinical model. experiment=adapt trains the default one.")
        init = Path("clinical")
    source = read_checkpoint(init)
    theirs = source.settings["network"]
    load: Callable[..., Any] = network.load_state_dict
    if isinstance(network, ComplexUNet):
        if theirs.get("name") == "guided":
            load, ours = network.grow_from, ours | {"name": "guided"}
    elif isinstance(network, ConditionedUNet) and theirs.get("name") == "small":
        load, ours = network.grow_from, ours | {"name": "small", "widths": ours["widths"][: len(theirs["widths"])]}
    found = [f"network.{key}={value}" for key, value in theirs.items() if ours.get(key) != value]
    if found:  # another kind of network has other keys too, so its whole group must be chosen
        found = [text.replace("network.name=", "network=").replace(" ", "") for text in found]
        raise InputError(f"init={init} holds another network. It needs {', '.join(found)}.")
    load(source.weights)


def _fit(
    job: Job,
    network: nn.Module,
    optimizer_state: dict[str, Any] | None,
    progress: Progress,
    H: Operator | None = None,
    splits: dict[str, ImageSet] | None = None,
    parts: OwnParts | None = None,
) -> tuple[float | None, str]:
    """One rank's training. Returns the validation SNR and a summary."""
    H, parts, settings = job.operator() if H is None else H, parts or job.own_parts(), job.trainer
    precision = None if settings.precision == "16-mixed" else settings.precision
    network = _compiled(network, job) if settings.compile else network
    module = ProjectorModule(network, loss=parts.loss, optimizer=parts.optimizer, rpgd=job.rpgd, precision=precision)
    module.record, module.progress, module.optimizer_state = job.record, progress, optimizer_state
    data = _data(job, H, splits)
    folder = RunFolder(job.output_dir) if parts.saves else None
    ours_drawn = not parts.has_bar and "enable_progress_bar" not in parts.arguments
    console = Console(data, progress, ours_drawn and settings.progress_bar)
    tracking = Tracking(module) if job.tracking.enabled else None  # on every rank, since Lightning expects them alike

    with ExitStack() as stack:
        stack.callback(console.close)
        stack.enter_context(_quiet_lightning())
        signals = Signals()
        saving = Saving(folder, settings.checkpoint_minutes, signals, list(parts.callbacks), tracking)
        ours: list[Any] = [
            _SameStart(progress),
            Stages(),
            Baseline(folder) if job.init else None,
            console if settings.leads else None,
            saving,
            tracking,
        ]
        trainer = build_trainer(settings, parts, job.output_dir, ours)
        if folder and settings.leads:
            write_text(job.output_dir / "config.yaml", yaml.safe_dump(job.record, sort_keys=False, allow_unicode=True))
            folder.write_metrics(progress.rows)
        if tracking and settings.leads and not parts.arguments.get("fast_dev_run"):
            where: Any = {"directory": job.output_dir, "group": job.group, "run_id": progress.run_id}
            tracking.run = stack.enter_context(start_run(job.tracking, config=job.record, job_type="train", **where))
            progress.run_id = tracking.run.id
        for logger in trainer.loggers:
            logger.log_hyperparams(copy.deepcopy(job.record))
        stack.enter_context(signals)
        try:
            trainer.fit(module, datamodule=data)
        except SIGTERMException:  # before the first step; left alone, it would exit with status 0
            raise Interrupted(signals.stop) from None
        except (MisconfigurationException, RuntimeError, ValueError) as error:
            if isinstance(error, torch.distributed.DistError) or "gloo/transport" in str(error):
                raise _disconnected(error, settings) from error
            if isinstance(error, MisconfigurationException) or str(error).strip().startswith(_LIGHTNING_REFUSALS):
                raise InputError(f"Lightning refuses the settings: {' '.join(str(error).split())}") from error
            raise
        if torch.distributed.is_initialized():
            torch.distributed.destroy_process_group()
        if signals.stop:  # after the last step; whoever sent it still wants a sweep to stop
            raise Interrupted(signals.stop)
    return _score(progress), "\n".join([console.summary(), *(_outcome(job, progress, folder) if folder else ())])


def _outcome(job: Job, progress: Progress, folder: RunFolder) -> Iterator[str]:
    if progress.epoch < job.schedule.total_epochs:
        done = f"after {progress.epoch} of {job.schedule.total_epochs} epochs and {progress.global_step} steps"
        yield (
            f"A callback ended the training {done}."
            if progress.ended
            else f"A limit of the trainer stopped the training {done}. resume=auto carries on."
        )
    key, best = ranked_score(progress.candidates)
    what = "RPGD" if key == "val_rpgd_snr" else "One pass"
    if progress.start and best is progress.start:
        yield f"No epoch beat the starting weights' {progress.start[key]:.2f} dB, so they are kept: {folder.best}"
        return
    if folder.last.exists() and not (progress.start and what == "RPGD"):
        yield f"The projector is {folder.last}"
    if best and (what == "RPGD" or progress.start) and folder.best.exists():
        gain = f", {best[key] - progress.start[key]:.2f} more than at the start," if progress.start else ","
        yield f"{what} did best, with {best[key]:.2f} dB{gain} after epoch {best['epoch'] + 1}: {folder.best}"


def _disconnected(error: Exception, settings: TrainerSettings) -> Disconnected:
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


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Without Lightning's banners, and its guesses at what a user may have overlooked."""
    loggers = {logger: logger.level for logger in map(logging.getLogger, _BANNERS)}
    with warnings.catch_warnings():
        for category in (PossibleUserWarning, FutureWarning, DeprecationWarning):
            warnings.filterwarnings("ignore", category=category, module=r"lightning\.")
        warnings.filterwarnings("ignore", ".*have no logger configured")  # callbacks read those values too
        try:
            for logger in loggers:
                logger.setLevel(logging.WARNING)
            yield
        finally:
            for logger, level in loggers.items():
                logger.setLevel(level)

"""The `trainer` and `validation` sections, and the Lightning Trainer that a command makes of them."""

import inspect
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, Literal, Self, get_args

import torch
from annotated_types import Ge, Le, MinLen
from lightning.pytorch import Callback, Trainer, callbacks
from lightning.pytorch.loggers import Logger
from lightning.pytorch.strategies import DDPStrategy, SingleDeviceStrategy
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from projnet.errors import InputError
from projnet.methods.plan import RPGDSettings
from projnet.settings import Auto, Count, NonNegative, Settings, check
from projnet.training.cluster import Place, RunningRanks, locate
from projnet.training.module import Loss, MakeOptimizer
from projnet.training.prefetch import usual_workers

log = logging.getLogger(__name__)

_SPELLINGS = {"32": "float32", "32-true": "float32", "bf16": "bfloat16", "bf16-mixed": "bfloat16", "16": "16-mixed"}
_REFUSED = {
    "logger": "Choose one with logger=, or name its class with +logger._target_=.",
    "callbacks": "Add each as +callbacks.NAME._target_=.",
    "overfit_batches": "Batches are drawn anew each epoch. Use data.train_limit.",
    "limit_test_batches": "Training does not test; projnet-reconstruct does.",
    "limit_predict_batches": "Training does not predict; projnet-reconstruct does.",
    "reload_dataloaders_every_n_epochs": "The stages need a new loader every epoch.",
    "use_distributed_sampler": "projnet shares the samples out itself.",
    "sync_batchnorm": "A device may have no sample in a step, and the others would wait for it.",
    "barebones": "It would turn off saving and validation scores.",
}
# Those that change no weight, or that keep all they know in their state_dict.
_RESUMABLE = (
    callbacks.EarlyStopping,
    callbacks.ModelCheckpoint,
    callbacks.LearningRateMonitor,
    callbacks.DeviceStatsMonitor,
    callbacks.GradientAccumulationScheduler,
    callbacks.ModelSummary,
    callbacks.ProgressBar,
    callbacks.Timer,
)


class TrainerSettings(Settings, section="trainer", conf="trainer/default.yaml"):
    """Where and how a job runs."""

    accelerator: Literal["auto", "cpu", "cuda", "gpu"]
    devices: Annotated[int, Ge(1), Le(64)] | Annotated[Sequence[Annotated[int, Ge(0)]], MinLen(1)] | Auto
    num_nodes: Annotated[int, Ge(1), Le(4096)]
    precision: Literal["auto", "float32", "bfloat16", "16-mixed"]
    checkpoint_minutes: NonNegative
    progress_bar: bool | Auto
    workers: Annotated[int, Ge(0), Le(64)] | Auto
    compile: bool

    @classmethod
    def split(cls, keys: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """Our settings, and the other keys, which are arguments of Lightning's Trainer."""
        theirs = inspect.signature(Trainer).parameters.keys() - cls.__dataclass_fields__.keys()
        for key in keys.keys() & _REFUSED.keys():
            raise InputError(f"trainer.{key} cannot be set. {_REFUSED[key]}")
        ours = {key: value for key, value in keys.items() if key not in theirs}
        for key in ours.keys() - cls.__dataclass_fields__.keys():
            raise InputError(f"There is no setting trainer.{key}, nor does Lightning's Trainer take such an argument.")
        if str(ours.get("precision")) in _SPELLINGS:
            ours["precision"] = _SPELLINGS[str(ours["precision"])]
        if ours.get("devices") == -1:
            ours["devices"] = "auto"
        arguments = {key: value for key, value in keys.items() if key in theirs}
        for key, value in arguments.items():  # Lightning checks few of them before it uses them
            kind = inspect.signature(Trainer).parameters[key].annotation
            if set(get_args(kind) or [kind]) <= {int, float, bool, NoneType}:
                check(f"trainer.{key}", value, kind)
            if key in ("accumulate_grad_batches", "check_val_every_n_epoch"):
                check(f"trainer.{key}", value, Count | None)
        return cls.parse(ours), arguments

    def check_together(self) -> None:
        if isinstance(self.devices, tuple) and not self.cuda:
            raise InputError("A list in trainer.devices picks GPUs. On the CPU, give a number of processes.")
        needed = max(self.devices) + 1 if isinstance(self.devices, tuple) else self.processes
        if self.cuda and needed > torch.cuda.device_count():
            raise InputError(
                f"Training asks for {needed} CUDA device(s), and this machine has {torch.cuda.device_count()}. "
                "Lower trainer.devices, or set trainer.accelerator=cpu."
            )
        if self.precision == "16-mixed" and not self.cuda:
            raise InputError("trainer.precision=16-mixed needs a GPU. On the CPU, use bf16-mixed.")
        locate(self.processes, self.num_nodes)

    @property
    def cuda(self) -> bool:
        return torch.cuda.is_available() if self.accelerator == "auto" else self.accelerator != "cpu"

    @property
    def processes(self) -> int:
        """Ranks on each node."""
        if self.devices != "auto":
            return self.devices if isinstance(self.devices, int) else len(self.devices)
        return max(torch.cuda.device_count(), 1) if self.cuda else 1

    @property
    def loader_workers(self) -> int:
        return self.workers if isinstance(self.workers, int) else usual_workers(self.cuda, self.processes)

    @property
    def distributed(self) -> bool:
        return self.processes * self.num_nodes > 1

    @property
    def place(self) -> Place:
        return locate(self.processes, self.num_nodes)

    @property
    def launches(self) -> bool:
        """Whether this node's ranks are ours to start."""
        return self.place.rank is None

    @property
    def leads(self) -> bool:
        """Whether this process is rank 0, or the one that starts it."""
        return self.place.node == 0 and not self.place.rank


def validated_rpgd(keys: Mapping[str, Any]) -> dict[str, Any] | Literal[False]:
    """The `rpgd` argument of `ProjectorModule`, from the `validation` section."""
    solver = {key: value for key, value in keys.items() if key != "rpgd" and value is not None}
    try:
        RPGDSettings.parse(solver)
    except InputError as error:
        raise InputError(str(error).replace("rpgd.", "validation.")) from None
    if not isinstance(keys.get("rpgd"), bool):
        raise InputError("validation.rpgd must be true or false.")
    if solver and not keys["rpgd"]:
        raise InputError(f"validation.{next(iter(solver))} is a setting of RPGD, and needs validation.rpgd=true.")
    return solver if keys["rpgd"] else False


@dataclass(frozen=True)
class OwnParts:
    """What a user brought. Each rank builds its own."""

    loss: Loss | None = None
    optimizer: MakeOptimizer | None = None
    callbacks: Sequence[Callback] = ()
    loggers: Sequence[Logger] = ()
    arguments: Mapping[str, Any] = field(default_factory=dict)  # of the Trainer

    @property
    def saves(self) -> bool:
        return not self.arguments.get("fast_dev_run") and self.arguments.get("enable_checkpointing") is not False

    @property
    def has_bar(self) -> bool:
        """Whether Lightning draws a progress bar."""
        drawn = any(isinstance(callback, callbacks.ProgressBar) for callback in self.callbacks)
        return bool(self.arguments.get("enable_progress_bar", drawn))


def warn_of_limits(settings: TrainerSettings, parts: OwnParts, network: torch.nn.Module) -> None:
    """Say which choices cost the exact resume, or the same result on any number of devices."""
    if not parts.saves:
        log.warning("With trainer.fast_dev_run or enable_checkpointing=false, nothing is saved or resumed.")
        return
    for callback in parts.callbacks:
        if not isinstance(callback, _RESUMABLE):
            log.warning("A resume is exact only if %s keeps all it knows in its state_dict.", type(callback).__name__)
    if settings.precision == "16-mixed" or parts.arguments.get("plugins"):
        log.warning("Checkpoints hold no state of a plugin or of 16-mixed's loss scale, so a resume may not be exact.")
    if parts.arguments.get("benchmark"):
        log.warning("trainer.benchmark lets cuDNN choose its algorithms anew in each run, so a resume is not exact.")
    if str(parts.arguments.get("val_check_interval")) not in ("None", "1.0"):
        log.warning("With trainer.val_check_interval, a resumed epoch validates at other steps than an unbroken one.")
    kinds = " ".join(kind.__name__ for layer in network.modules() for kind in type(layer).__mro__)
    if settings.distributed and ("BatchNorm" in kinds or "Dropout" in kinds):  # neither has a public base class
        log.warning("With batch norm or dropout, the result depends on the number of devices.")


def build_trainer(
    settings: TrainerSettings, parts: OwnParts, folder: Path, ours: Sequence[Callback | Logger]
) -> Trainer:
    """A Trainer for ranks that are already running. `ours` are projnet's callbacks and loggers."""
    arguments = {
        "num_sanity_val_steps": 0,
        "inference_mode": False,  # an operator may keep tensors that it makes during validation
        "default_root_dir": folder / "lightning",
        "enable_model_summary": False,
        "log_every_n_steps": 10,
        **parts.arguments,
        "enable_checkpointing": True,  # `Saving` is a checkpoint callback, even where it writes nothing
        "enable_progress_bar": parts.has_bar,
    }
    strategy, plugins = arguments.pop("strategy", "auto"), arguments.pop("plugins", None) or []
    names = ("auto", "ddp", "ddp_find_unused_parameters_true", "ddp_find_unused_parameters_false")
    if strategy not in names and type(strategy) not in (DDPStrategy, SingleDeviceStrategy):
        raise InputError(
            f"trainer.strategy must be one of {', '.join(names)}, or a DDPStrategy: projnet starts the processes "
            "itself, and each holds the whole network."
        )
    for callback in parts.callbacks:
        if (path := getattr(callback, "dirpath", None)) and Path(path).resolve() == (folder / "checkpoints").resolve():
            raise InputError(
                f"{path} is for projnet's own checkpoints. Give {type(callback).__name__} another dirpath."
            )
    try:
        return Trainer(
            accelerator="cuda" if settings.cuda else "cpu",
            devices=list(settings.devices) if isinstance(settings.devices, tuple) else settings.processes,
            num_nodes=settings.num_nodes,
            precision="16-mixed" if settings.precision == "16-mixed" else None,  # the module casts for the others
            strategy=DDPStrategy() if strategy == "auto" and settings.distributed else strategy,
            plugins=[RunningRanks(settings.place), *(plugins if isinstance(plugins, list) else [plugins])],
            callbacks=[each for each in (*ours, *parts.callbacks) if isinstance(each, Callback)],
            logger=[each for each in (*ours, *parts.loggers) if isinstance(each, Logger)] or False,
            **arguments,
        )
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise InputError(f"Lightning refuses the trainer settings: {' '.join(str(error).split())}") from error

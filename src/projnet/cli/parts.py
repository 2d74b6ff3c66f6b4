"""A user's own parts of a training, from the sections that name them."""

import inspect
import logging
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from torch import nn
from torch.optim import Optimizer

from projnet.cli.configs import REPLACED
from projnet.cli.objects import build, build_function
from projnet.errors import InputError
from projnet.io.tracking import TrackingSettings
from projnet.training.schedule import Schedule
from projnet.training.trainer import Callback, Logger, OwnParts

log = logging.getLogger(__name__)


def network_builder(keys: Mapping[str, Any]) -> Callable[[], nn.Module] | None:
    """None for one of projnet's networks."""
    if "name" in keys and "_target_" not in keys:
        return None
    if keys.get("name") in ("small", "guided", "paper") and "widths" in keys:
        raise InputError(
            f"network._target_ came on top of network={keys['name']}, whose keys it would get. Add network=own."
        )
    return partial(build, "network", keys, nn.Module)


def split_loggers(keys: Mapping[str, Any]) -> tuple[TrackingSettings, dict[str, Any]]:
    """Our own tracking, and by their place in the config, the Lightning loggers: the section itself, or its entries."""
    named = {key: value for key, value in keys.items() if isinstance(value, Mapping) and "_target_" in value}
    loggers = {f"logger.{key}": value for key, value in named.items()}
    rest = {key: value for key, value in keys.items() if key not in named}
    if "_target_" not in rest:
        return TrackingSettings.parse(rest), loggers
    if rest.get("name") == "wandb":
        raise InputError("logger=wandb takes no _target_. To add a logger beside it, write +logger.NAME._target_=.")
    own = {key: value for key, value in rest.items() if (key, value) != ("name", "csv")}
    return TrackingSettings(), loggers | {"logger": own}


def build_parts(
    record: Mapping[str, Any], schedule: Schedule, loggers: Mapping[str, Any], arguments: Mapping[str, Any]
) -> OwnParts:
    if (most := arguments.get("max_epochs")) and isinstance(most, int) and most > schedule.total_epochs:
        raise InputError(
            f"trainer.max_epochs is {most}, but schedule.epochs adds up to {schedule.total_epochs}. Raise that."
        )
    if not isinstance(callbacks := record.get("callbacks") or {}, Mapping) or "_target_" in callbacks:
        raise InputError("Each callback needs a name of your choice: +callbacks.NAME._target_=module.Class.")
    return OwnParts(
        loss=build_function("loss", record["loss"], "an estimate and its target") if record.get("loss") else None,
        optimizer=_optimizer(record["optimizer"], schedule) if record.get("optimizer") else None,
        callbacks=[_callback(name, keys) for name, keys in callbacks.items() if keys is not None],
        loggers=[_logger(section, keys, record["output_dir"]) for section, keys in loggers.items()],
        arguments={key: _argument(f"trainer.{key}", value) for key, value in arguments.items()},
    )


def warn_of_replaced(record: Mapping[str, Any], schedule: Schedule) -> None:
    """Name the schedule's keys that an experiment's file has set, and the user's own parts leave unused."""
    for section, keys in REPLACED.items():
        for key in keys if record.get(section) else ():
            if getattr(schedule, key) != getattr(Schedule, key):
                log.warning("schedule.%s is not used, since %s._target_ takes its place.", key, section)


def _optimizer(keys: Any, schedule: Schedule) -> Callable[..., Optimizer]:
    make = build("optimizer", keys, _partial_=True)

    def optimizer(weights: Any) -> Optimizer:
        try:
            return make(weights, lr=keys.get("lr", schedule.peak_rate))
        except (TypeError, ValueError) as error:
            raise InputError(f"Cannot build optimizer._target_={keys['_target_']}: {error}") from error

    return optimizer


def _callback(name: str, keys: Any) -> Callback:
    section = f"callbacks.{name}"
    # Lightning would take a lower score for a better one.
    scored = isinstance(keys, Mapping) and str(keys.get("monitor")).endswith(("snr", "ssim")) and "mode" not in keys
    return build(section, {"mode": "max"} | keys if scored and _takes(section, keys, "mode") else keys, Callback)


def _logger(section: str, keys: Mapping[str, Any], folder: str) -> Logger:
    return build(section, {"save_dir": folder, **keys} if _takes(section, keys, "save_dir") else keys, Logger)


def _takes(section: str, keys: Mapping[str, Any], argument: str) -> bool:
    return argument in inspect.signature(build(section, keys, _partial_=True).func).parameters


def _argument(key: str, value: Any) -> Any:
    if isinstance(value, list):
        return [_argument(key, entry) for entry in value]
    return build(key, value) if isinstance(value, Mapping) and "_target_" in value else value

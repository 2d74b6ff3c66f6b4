"""What a checkpoint holds: a network, what it was trained for, and the state that training resumes from."""

import copy
import json
import shlex
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from projnet.compat.recipes import released_recipe
from projnet.errors import InputError
from projnet.io.checkpoints import read_archive, write_archive
from projnet.models.model import Model
from projnet.models.recipe import IterationRule, Recipe
from projnet.networks import build_network
from projnet.networks.projector import uncompiled

FORMAT_VERSION = 1
_LOCAL_SETTINGS = ("output_dir", "init", "resume", "logger", "trainer", "callbacks", "input", "scan")
_WEIGHTS = Path(__file__).parent / "weights"
_PACKAGED = {"shipped": "default.ckpt", "ct": "default.ckpt"}  # the others go by their files' names
_PREFIX = "network."  # the LightningModule's attribute, with which the keys of its state_dict begin

# A user's own network, or a function that builds it, given the `network` settings that the checkpoint holds.
OwnNetwork = nn.Module | Callable[[Mapping[str, Any]], nn.Module]


class StoredRecipe(NamedTuple):
    recipe: Recipe
    version: str  # of the projnet that wrote it
    basis: Recipe  # what this projnet makes of the training settings that came with it


@dataclass(frozen=True)
class Checkpoint:
    """A network, what it was trained for, and, unless it holds weights alone, the state that training resumes from."""

    weights: Mapping[str, Tensor]
    settings: dict[str, Any]  # the training config
    operator: Any  # its problem's settings; None for a user's own operator
    stage: int  # from 1
    epoch: int  # from 0, as Lightning counts: the epoch that was running or had just ended
    global_step: int
    optimizer: dict[str, Any] | None = None
    progress: dict[str, Any] | None = None
    own_network: OwnNetwork | None = None  # never stored: it comes from the user each time
    stored: StoredRecipe | None = None  # if it was read from a file

    @property
    def scanner(self) -> Any:
        """The geometry that the network is meant for, or None if it was trained on many, or on a scan's own."""
        if self.settings.get("from_scan"):
            return None
        variety = self.settings.get("variety", {})
        return None if any(map(variety.get, ("views", "views_per_pixel", "instrument"))) else self.operator

    @property
    def problem(self) -> str | None:
        """The problem that its operator's settings name. Tomography's and a user's own operator name none."""
        return getattr(self.operator, "problem", None)

    @property
    def ensembles(self) -> set[str]:
        """Those that its training has used so far."""
        stages = self.settings.get("schedule", {}).get("ensembles", [])[: self.stage]
        return {name for ensembles in stages for name in ensembles}

    @property
    def settles(self) -> bool:
        """Whether it has seen images in every orientation, along RPGD runs extrapolated to their fixed points."""
        schedule, variety = self.settings.get("schedule", {}), self.settings.get("variety", {})
        return bool("trajectory" in self.ensembles and schedule.get("leap") and variety.get("turns"))

    @property
    def recipe(self) -> Recipe:
        """The stored one, unless the checkpoint has since been given other training settings."""
        trained = self._recipe_of_training()
        return self.stored.recipe if self.stored and self.stored.basis == trained else trained

    def _recipe_of_training(self) -> Recipe:
        """Gamma follows the noise only for a network trained on trajectories, for which its ramp was tuned."""
        if "live" in self.ensembles and self.settings["network"].get("name") in ("guided", "complex"):
            rule, own = IterationRule.parse(self.settings.get("passes", {})), self.operator is None
            return Recipe(
                1.0,
                turns=True,
                guard=True,
                guided=True,
                own_operator=own,
                problem=self.problem,
                passes=rule,
                unrelaxed_move=True,
            )
        if self.problem:  # the longer steps were tuned for tomography
            return Recipe(1.0, self.settles, guard=True, problem=self.problem)
        gamma = "auto" if "trajectory" in self.ensembles else 1.0 if "live" in self.ensembles else Recipe.gamma
        return Recipe(gamma, self.settles, self.settles, guard=True)

    def network(self) -> nn.Module:
        """A new network with these weights."""
        keys, own = self.settings["network"], self.own_network
        if own is None and self.names_class("network"):
            raise InputError(
                f"This checkpoint holds your own network, and projnet imports nothing that a checkpoint names. "
                f"Add {self.arguments('network')}, or in Python pass network=."
            )
        with torch.random.fork_rng(devices=[]):
            network = copy.deepcopy(uncompiled(own)) if isinstance(own, nn.Module) else (own or build_network)(keys)
            network = uncompiled(network)
        try:
            network.load_state_dict(self.weights)
        except RuntimeError as error:
            reason = str(error).splitlines()[-1].strip()[:300]
            raise InputError(f"The checkpoint's weights do not fit {type(network).__name__}: {reason}") from error
        return network

    def names_class(self, section: str) -> bool:
        """Whether it was trained with the user's own `network` or `operator`."""
        return "_target_" in self.settings.get(section, {})

    def arguments(self, section: str) -> str:
        """A section as it would be typed."""
        keys = {key: value for key, value in self.settings[section].items() if value is not None}
        texts = {key: value if isinstance(value, str) else json.dumps(value) for key, value in keys.items()}
        return shlex.join(f"{'+' if key == '_target_' else '++'}{section}.{key}={text}" for key, text in texts.items())

    def check_operator(self, keys: Mapping[str, Any]) -> None:
        """Refuse `operator` settings that would quietly put a built-in operator in the place of the user's own."""
        if self.names_class("operator") and not (keys.get("_target_") or keys.get("beam")):
            raise InputError(
                f"This checkpoint was trained with your own operator. Add {self.arguments('operator')}, or in Python "
                "pass the operator. To use it with a built-in one, name that, as in operator=parallel."
            )

    def projector(self, precision: str = "auto") -> Model:
        """The network, ready for inference."""
        return Model(self.network(), self.recipe, precision)


def write_checkpoint(checkpoint: Checkpoint, *paths: Path) -> None:
    """Write the checkpoint to each path in turn, atomically."""
    write_archive(content_of(checkpoint), *paths)


def content_of(checkpoint: Checkpoint) -> dict[str, Any]:
    """What its file holds, laid out as in a Lightning checkpoint."""
    return {
        "format_version": FORMAT_VERSION,
        "pytorch-lightning_version": "2.6.0",  # of that layout
        "lr_schedulers": [],
        "state_dict": {_PREFIX + name: value.contiguous() for name, value in checkpoint.weights.items()},
        "epoch": checkpoint.epoch,
        "global_step": checkpoint.global_step,
        "stage": checkpoint.stage,
        "operator": asdict(checkpoint.operator) if checkpoint.operator else None,
        "settings": checkpoint.settings,
        "recipe": asdict(checkpoint.recipe),
        "projnet_version": metadata.version("projnet"),
        "optimizer_states": [checkpoint.optimizer] if checkpoint.optimizer else [],
        "progress": checkpoint.progress,
    }


def open_checkpoint(path: Path, operator_settings: Callable[[Mapping[str, Any]], Any]) -> Checkpoint:
    """Read and check a checkpoint. `operator_settings` turns its operator's keys into their problem's settings."""
    content = read_archive(path)
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{path} is not a projnet checkpoint. Use a file from a training run's checkpoints folder.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has checkpoint format version {version}, and this projnet reads up to version {FORMAT_VERSION}. "
            "Upgrade projnet."
        )
    try:
        checkpoint = Checkpoint(
            weights={name.removeprefix(_PREFIX): value for name, value in content["state_dict"].items()},
            settings=dict(content["settings"]),
            operator=operator_settings(content["operator"]) if content["operator"] else None,
            stage=int(content["stage"]),
            epoch=int(content["epoch"]),
            global_step=int(content["global_step"]),
            optimizer=next(iter(content.get("optimizer_states", [])), None),
            progress=content.get("progress"),
        )
        if not checkpoint.names_class("network"):
            with torch.device("meta"):  # settings that declare a huge network allocate nothing
                expected = build_network(checkpoint.settings["network"]).state_dict()
            if _shapes(expected) != _shapes(checkpoint.weights):
                raise ValueError("its weights do not fit its network")
        if not all(value.isfinite().all() for value in checkpoint.weights.values()):
            raise ValueError("some weights are not finite")
        basis = checkpoint.recipe
        recipe = Recipe.from_dict(content.get("recipe") or released_recipe(asdict(basis), checkpoint.settings))
    except (KeyError, TypeError, ValueError, AttributeError, RuntimeError, OverflowError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"The checkpoint {path} is damaged: {reason}. Use another one.") from error
    return replace(checkpoint, stored=StoredRecipe(recipe, str(content.get("projnet_version", "0.1.0")), basis))


def write_weights(checkpoint: Checkpoint, path: str | Path) -> None:
    """Write a model to pass on: without the training state, and without the paths on the machine that trained it."""
    settings = {key: value for key, value in checkpoint.settings.items() if key not in _LOCAL_SETTINGS}
    settings["data"] = {**settings["data"], "root": None}
    write_checkpoint(replace(checkpoint, settings=settings, optimizer=None, progress=None), Path(path))


def checkpoint_path(name: str | Path | None) -> Path:
    """The file that `name` stands for. None, "shipped", "clinical" and the problems' names mean packaged models."""
    if packaged := _PACKAGED.get("shipped" if name is None else str(name)):
        return _WEIGHTS / packaged
    if str(name) in packaged_models():
        return _WEIGHTS / f"{name}.ckpt"
    return Path(str(name)).expanduser()


def packaged_models() -> list[str]:
    """The names of those besides the default one."""
    return sorted(path.stem for path in _WEIGHTS.glob("*.ckpt") if path.stem != "default")


def _shapes(weights: Mapping[str, Tensor]) -> dict[str, torch.Size]:
    return {name: value.shape for name, value in weights.items()}

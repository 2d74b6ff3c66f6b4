"""Checkpoints: tensors and plain values only, so that reading one runs no code. docs/training.md has the layout."""

import io
import zipfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from projnet.errors import InputError
from projnet.io.atomic import atomic_path
from projnet.networks import Projector, build_network
from projnet.operators import OperatorSettings, resolve_device

FORMAT_VERSION = 1
_LOCAL_SETTINGS = ("output_dir", "init", "resume", "logger", "trainer")
_PREFIX = "network."  # the LightningModule's attribute, with which the keys of its state_dict begin


@dataclass(frozen=True)
class Checkpoint:
    """A network, what it was trained for, and, unless it holds weights alone, the state that training resumes from."""

    weights: Mapping[str, Tensor]
    settings: dict[str, Any]  # the training config
    operator: OperatorSettings | None  # None for a user's own operator
    stage: int  # from 1
    epoch: int  # from 0, as Lightning counts: the epoch that was running or had just ended
    global_step: int
    optimizer: dict[str, Any] | None = None
    progress: dict[str, Any] | None = None

    @property
    def scanner(self) -> OperatorSettings | None:
        """The geometry that the network is meant for, or None if it was trained on many."""
        return None if self.settings.get("variety", {}).get("views") else self.operator

    @property
    def ensembles(self) -> set[str]:
        """Those that its training has used so far."""
        stages = self.settings.get("schedule", {}).get("ensembles", [])[: self.stage]
        return {name for ensembles in stages for name in ensembles}

    @property
    def settles(self) -> bool:
        """Whether it has seen images in every orientation, along RPGD runs that leapt ahead to their fixed points."""
        schedule, variety = self.settings.get("schedule", {}), self.settings.get("variety", {})
        return bool("trajectory" in self.ensembles and schedule.get("leap") and variety.get("turns"))

    def network(self) -> nn.Module:
        """A new network with these weights."""
        with torch.random.fork_rng(devices=[]):
            network = build_network(self.settings["network"])
        network.load_state_dict(self.weights)
        return network

    def projector(self, precision: str = "auto") -> Projector:
        """The network, ready for inference."""
        return Projector(self.network(), precision=precision, settles=self.settles)


def write_checkpoint(checkpoint: Checkpoint, *paths: Path) -> None:
    """Write the checkpoint to each path in turn, atomically."""
    content = {
        "format_version": FORMAT_VERSION,
        "state_dict": {_PREFIX + name: value.contiguous() for name, value in checkpoint.weights.items()},
        "epoch": checkpoint.epoch,
        "global_step": checkpoint.global_step,
        "stage": checkpoint.stage,
        "operator": asdict(checkpoint.operator) if checkpoint.operator else None,
        "settings": checkpoint.settings,
        "optimizer_states": [checkpoint.optimizer] if checkpoint.optimizer else [],
        "progress": checkpoint.progress,
    }
    # torch's own file writer hides a full disk behind an obscure RuntimeError.
    buffer = io.BytesIO()
    torch.save(_on_cpu(content), buffer)
    for path in paths:
        with atomic_path(path) as draft:
            draft.write_bytes(buffer.getbuffer())


def read_checkpoint(path: str | Path | None) -> Checkpoint:
    """Read and check a checkpoint. Its tensors arrive on the CPU, wherever they were trained."""
    path = checkpoint_path(path)
    content = _load(path)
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
            operator=OperatorSettings(**content["operator"]) if content["operator"] else None,
            stage=int(content["stage"]),
            epoch=int(content["epoch"]),
            global_step=int(content["global_step"]),
            optimizer=next(iter(content.get("optimizer_states", [])), None),
            progress=content.get("progress"),
        )
        with torch.device("meta"):  # settings that declare a huge network allocate nothing
            expected = build_network(checkpoint.settings["network"]).state_dict()
        if _shapes(expected) != _shapes(checkpoint.weights):
            raise ValueError("its weights do not fit its network")
        if not all(value.isfinite().all() for value in checkpoint.weights.values()):
            raise ValueError("some weights are not finite")
    except (KeyError, TypeError, ValueError, AttributeError, RuntimeError, OverflowError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"The checkpoint {path} is damaged: {reason}. Use another one.") from error
    return checkpoint


def write_weights(checkpoint: Checkpoint, path: str | Path) -> None:
    """Write a model to pass on: without the training state, and without the paths on the machine that trained it."""
    settings = {key: value for key, value in checkpoint.settings.items() if key not in _LOCAL_SETTINGS}
    settings["data"] = {**settings["data"], "root": None}
    write_checkpoint(replace(checkpoint, settings=settings, optimizer=None, progress=None), Path(path))


def checkpoint_path(name: str | Path | None) -> Path:
    """The file that `name` stands for. None and "shipped" mean the model that comes with the package."""
    if name is None or str(name) == "shipped":
        return Path(__file__).parents[1] / "weights" / "default.ckpt"
    return Path(name).expanduser()


def load_projector(
    path: str | Path | None = None, *, device: str | torch.device = "cpu", precision: str = "auto"
) -> Projector:
    """The trained projector in a checkpoint, or the shipped one, ready for `rpgd`."""
    return read_checkpoint(path).projector(precision).to(resolve_device(str(device)))


def _load(path: Path) -> Any:
    if path.is_dir():
        raise InputError(
            f"{path} is a folder. Name a checkpoint file, such as checkpoints/last.ckpt in a run's folder."
        )
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read the checkpoint {path}: {error.strerror}.") from error
    with stream:
        try:
            # torch.load skips the archive's checksums, and would take a flipped bit for a weight.
            with zipfile.ZipFile(stream) as archive:
                if sum(member.file_size for member in archive.infolist()) > 20 * path.stat().st_size:
                    raise ValueError("far more compressed than weights can be")
                if archive.testzip() is not None:
                    raise ValueError("wrong checksum")
            stream.seek(0)
            return torch.load(stream, map_location="cpu", weights_only=True)
        except Exception as error:  # arbitrary bytes fail in arbitrary ways
            raise InputError(
                f"The checkpoint {path} is damaged, or holds more than tensors and plain values, and was not loaded. "
                "Use another one."
            ) from error


def _shapes(weights: Mapping[str, Tensor]) -> dict[str, torch.Size]:
    return {name: value.shape for name, value in weights.items()}


def _on_cpu(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _on_cpu(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_on_cpu(entry) for entry in value]
    return value.detach().cpu() if isinstance(value, Tensor) else value

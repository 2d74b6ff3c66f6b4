"""Which trained network serves which method in which condition."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import torch

from projnet.errors import InputError
from projnet.evaluation.cache import digest
from projnet.evaluation.conditions import Condition
from projnet.models.checkpoint import Checkpoint, OwnNetwork
from projnet.networks import Projector, uses_bfloat16
from projnet.pipeline.loading import read_checkpoint

STAGES = (1, 2, 3)


@dataclass(frozen=True)
class Entrant:
    path: Path
    projector: Projector
    identity: str  # the same for the same network, weights and precision, wherever the file lies
    checkpoint: Checkpoint


def side_by_side(paths: Sequence[Path]) -> dict[str, Path]:
    """By method. Each is named by the parts of its path that the others do not all share."""
    parts = [path.with_name(path.name.removesuffix(".ckpt")).parts for path in paths]
    shared = set.intersection(*map(set, parts)) | {"checkpoints"}
    names = [
        "/".join(part for part in own if part not in shared) or str(path)
        for own, path in zip(parts, paths, strict=True)
    ]
    names = names if len(set(names)) == len(names) else list(map(str, paths))
    if len(set(names)) < len(names):
        raise InputError("checkpoint names one file twice.")
    return {f"rpgd:{name}": path for name, path in zip(names, paths, strict=True)}


@dataclass
class Models:
    """A `folder` of training runs, one per model name, or checkpoints that serve every condition and win over it."""

    folder: Path | None = None
    checkpoint: Path | None = None
    fbpconv_checkpoint: Path | None = None
    device: torch.device = field(default_factory=lambda: torch.device("cpu"))
    precision: str = "auto"
    network: OwnNetwork | None = None  # for the checkpoints that hold the user's own
    compared: dict[str, Path] = field(default_factory=dict)  # by method, checkpoints that stand side by side
    _loaded: dict[Path, Entrant] = field(default_factory=dict, init=False, repr=False)

    def serves(self, method: str) -> bool:
        """Whether `method` has what it needs."""
        compared = self.compared if method == "rpgd" else None
        return method not in ("rpgd", "fbpconv") or bool(self.folder or self._named(method) or compared)

    def for_method(self, method: str, condition: Condition) -> Entrant | None:
        """The network of `method`, or None if it uses none."""
        if method in self.compared:
            return self._load(self.compared[method])
        if method not in ("rpgd", "fbpconv"):
            return None
        if path := self._named(method):
            return self._load(path)
        return self.for_stage(STAGES[-1] if method == "rpgd" else STAGES[0], condition)

    def for_stage(self, stage: int, condition: Condition) -> Entrant:
        """The network that ended `stage` of the condition's training run."""
        assert self.folder is not None
        path = self.folder / condition.model_name / "checkpoints" / f"stage{stage}.ckpt"
        if not path.is_file():
            raise InputError(
                f"There is no {path} for {condition.label}. Train with output_dir={path.parents[1]}, "
                "or leave the condition out with views= or snr_db=."
            )
        return self._load(path)

    def _named(self, method: str) -> Path | None:
        return self.checkpoint if method == "rpgd" else self.fbpconv_checkpoint

    def _load(self, path: Path) -> Entrant:
        if path not in self._loaded:
            checkpoint = replace(read_checkpoint(path), optimizer=None, progress=None)
            if checkpoint.names_class("network"):
                checkpoint = replace(checkpoint, own_network=self.network)
            projector = checkpoint.projector(self.precision).to(self.device)
            halved = uses_bfloat16(self.precision, self.device)
            parts = [checkpoint.settings["network"], digest(*checkpoint.weights.values()), halved]
            self._loaded[path] = Entrant(path, projector, json.dumps(parts, sort_keys=True), checkpoint)
        return self._loaded[path]

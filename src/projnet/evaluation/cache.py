"""Finished reconstructions' scores, one file each, named by a hash of all that determined them."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from projnet.io.atomic import atomic_path

# Raise REVISION with any change to a solver or a metric that alters results between two releases.
REVISION = 1
_CODE = f"{version('projnet')}/{REVISION}"


def digest(*tensors: Tensor) -> str:
    """A hash of the tensors' values."""
    result = hashlib.sha256()
    for tensor in tensors:
        tensor = torch.view_as_real(tensor) if tensor.is_complex() else tensor
        result.update(tensor.detach().cpu().float().contiguous().numpy().tobytes())
    return result.hexdigest()[:24]


@dataclass(frozen=True)
class Entry:
    """The place of one result. Writes are atomic, so processes may share a folder; a damaged file counts as absent."""

    folder: Path
    key: Mapping[str, Any]
    sinogram: Tensor

    def read(self) -> dict[str, Any] | None:
        try:
            record = json.loads(self._path(".json").read_text(encoding="utf-8"))
            # A hash of the sinogram would change with the processor's rounding, so samples of it are compared.
            samples = np.array(self._samples())
            same = np.abs(samples - record["sinogram"]).max() <= 5e-5 * np.abs(samples).max()
            return dict(record["result"]) if same else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def read_image(self) -> np.ndarray | None:
        try:
            return np.load(self._path(".npy"))
        except (OSError, ValueError, EOFError):
            return None

    def write(self, result: Mapping[str, Any], image: Tensor | None = None) -> None:
        with atomic_path(self._path(".json")) as record:
            record.write_text(json.dumps({"key": self.key, "sinogram": self._samples(), "result": result}))
            if image is None:
                self._path(".npy").unlink(missing_ok=True)  # it belongs to the record being replaced
            else:
                with atomic_path(self._path(".npy")) as draft:
                    np.save(draft, image.cpu().numpy())

    def _path(self, suffix: str) -> Path:
        text = json.dumps([_CODE, self.key], sort_keys=True)
        return self.folder / (hashlib.sha256(text.encode()).hexdigest()[:32] + suffix)

    def _samples(self) -> list[float]:
        values = self.sinogram.flatten().cpu().numpy()
        values = np.abs(values) if np.iscomplexobj(values) else values
        return values[(np.arange(64) * 0.6180339887 % 1 * len(values)).astype(int)].tolist()

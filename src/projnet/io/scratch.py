"""An array on disk, for work that does not fit in memory."""

import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor


class Scratch:
    """float32 zeros at first. Its file has no name, so even a killed process leaves nothing behind."""

    def __init__(self, shape: tuple[int, ...], folder: Path | None = None) -> None:
        self.shape, self._file = shape, tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        # Written out, since a map of a sparse file would meet a full disk with a bus error.
        self._file.writelines(bytes(4 * math.prod(shape[1:])) for _ in range(shape[0]))
        self._file.flush()

    def __getitem__(self, index: Any) -> Tensor:
        return torch.from_numpy(np.array(self._mapped(index)))

    def __setitem__(self, index: Any, values: Tensor) -> None:
        self._mapped(index)[...] = values.numpy(force=True)

    def __del__(self) -> None:
        self._file.close()

    def _mapped(self, index: Any) -> np.ndarray:
        """Afresh each time, as a map keeps every page that it has touched. Ranges stand for slices."""
        parts = index if isinstance(index, tuple) else (index,)
        whole = np.memmap(self._file, np.float32, "r+", shape=self.shape)
        return whole[tuple(slice(part.start, part.stop) for part in parts)]

"""A checkpoint's file: tensors and plain values only, so that reading one runs no code."""

import io
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from projnet.compat.moved import moved_from
from projnet.errors import InputError
from projnet.io.atomic import atomic_path

__getattr__, _MOVED = moved_from(__name__)
__all__ = ["read_archive", "write_archive"]
__all__ += _MOVED


def write_archive(content: Mapping[str, Any], *paths: Path) -> None:
    """Write the content to each path in turn, atomically."""
    # torch's own file writer hides a full disk behind an obscure RuntimeError.
    buffer = io.BytesIO()
    torch.save(_on_cpu(content), buffer)
    for path in paths:
        with atomic_path(path) as draft:
            draft.write_bytes(buffer.getbuffer())


def read_archive(path: Path) -> Any:
    """The content, with its tensors on the CPU."""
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


def is_plain(value: Any) -> bool:
    """Whether `read_archive` would accept it."""
    if isinstance(value, Mapping):
        return all(map(is_plain, [*value, *value.values()]))
    if type(value) in (list, tuple):
        return all(map(is_plain, value))
    return value is None or type(value) in (bool, int, float, str, Tensor)


def _on_cpu(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _on_cpu(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_on_cpu(entry) for entry in value]
    return value.detach().cpu() if isinstance(value, Tensor) else value

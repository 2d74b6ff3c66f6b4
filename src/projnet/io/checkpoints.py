"""A checkpoint's file: tensors and plain values only, so that reading one runs no code."""

import io
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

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
    torch.save(on_cpu(content), buffer)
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
            _verify(stream, path)
            stream.seek(0)
            return torch.load(stream, map_location="cpu", weights_only=True)
        except Exception as error:  # arbitrary bytes fail in arbitrary ways
            raise InputError(
                f"The checkpoint {path} is damaged, or holds more than tensors and plain values, and was not loaded. "
                + _instead_of(path)
            ) from error


def _verify(stream: BinaryIO, path: Path) -> None:
    """torch.load skips the archive's checksums, and would take a flipped bit for a weight."""
    with zipfile.ZipFile(stream) as archive:
        if sum(member.file_size for member in archive.infolist()) > 20 * path.stat().st_size:
            raise ValueError("far more compressed than weights can be")
        if archive.testzip() is not None:
            raise ValueError("wrong checksum")


def _instead_of(damaged: Path) -> str:
    whole = []
    for path in damaged.parent.glob("[!.]*.ckpt"):
        with suppress(Exception), path.open("rb") as stream:
            _verify(stream, path)
            whole += [(path.stat().st_mtime, path.name)] * (path != damaged)
    if not whole:
        return "Use another one."
    names = ", ".join(name for _, name in sorted(whole, reverse=True)[:5])
    return f"Use another one. These beside it are whole, the latest first: {names}."


def is_plain(value: Any) -> bool:
    """Whether `read_archive` would accept it."""
    if isinstance(value, Mapping):
        return all(map(is_plain, [*value, *value.values()]))
    if type(value) in (list, tuple):
        return all(map(is_plain, value))
    return value is None or type(value) in (bool, int, float, str, Tensor)


def on_cpu(value: Any) -> Any:
    """Nested dicts and lists, with their tensors on the CPU."""
    if isinstance(value, Mapping):
        return {key: on_cpu(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [on_cpu(entry) for entry in value]
    return value.detach().cpu() if isinstance(value, Tensor) else value

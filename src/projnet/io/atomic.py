"""Writes that appear whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from projnet.errors import InputError


@contextmanager
def atomic_path(target: str | Path) -> Iterator[Path]:
    """Yield a path beside `target` for a file or folder, and rename it to `target` once the block succeeds."""
    target = Path(target)
    draft = _sibling(target, "draft")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        for file in draft.rglob("*") if draft.is_dir() else [draft]:
            if file.is_file():
                with file.open("rb+") as stream:
                    os.fsync(stream.fileno())
        _replace(draft, target)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(f"Cannot write {target}: {reason}. Free some space or choose another folder.") from error
    finally:
        _remove(draft)


def write_text(path: str | Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def _sibling(target: Path, role: str) -> Path:
    # The name ends like the target's, since some writers choose their format by the suffix.
    return target.with_name(f".{role}-{uuid.uuid4().hex[:8]}-{target.name[-100:]}")


def _replace(draft: Path, target: Path) -> None:
    if not (draft.is_dir() and target.is_dir()):
        draft.replace(target)
        return
    # A rename cannot replace a folder that has files, so the old one steps aside first.
    old = target.rename(_sibling(target, "old"))
    try:
        draft.rename(target)
    except OSError:
        old.rename(target)
        raise
    _remove(old)


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()

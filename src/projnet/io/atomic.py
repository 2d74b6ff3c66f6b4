"""Writes that appear whole or not at all."""

import glob
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from projnet.errors import InputError


@contextmanager
def atomic_path(target: str | Path) -> Iterator[Path]:
    """Yield a path beside `target` for a file or folder, and rename it to `target` once the block succeeds.

    A link is followed.
    """
    target = Path(target)
    draft, target = _sibling(target, "draft"), _followed(target)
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


def remove_drafts(target: Path, and_itself: bool = False) -> None:
    """Those that a killed writer has left. A folder that had stepped aside for one comes back."""
    real = _followed(target)
    for role, name in (("draft", target.name), ("old", real.name)):
        for path in real.parent.glob(f".{role}-{'[0-9a-f]' * 8}-{glob.escape(name[-100:])}"):
            if role == "old" and not real.exists():
                path.rename(real)
            _remove(path)
    if and_itself:
        _remove(target)


def _sibling(target: Path, role: str) -> Path:
    # The name ends like the target's, since some writers choose their format by the suffix.
    return _followed(target).with_name(f".{role}-{uuid.uuid4().hex[:8]}-{target.name[-100:]}")


def _followed(path: Path) -> Path:
    return Path(os.path.realpath(path)) if os.path.islink(path) else path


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

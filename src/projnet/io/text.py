"""Text files that people and instruments write, in UTF-8, UTF-16, UTF-32 or a Windows code page."""

from pathlib import Path

import chardet

from projnet.errors import InputError
from projnet.io.containers.stored import reading

# Lists of numbers are too short to tell code pages apart, and digits are the same in all of them.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_LARGEST = 2**26  # bytes


def read_text(path: Path) -> str:
    """The file's text, without byte-order marks and other invisible ones."""
    with reading(path):
        if path.stat().st_size > _LARGEST:
            raise InputError(f"{path} is too large for a text file: the limit is {_LARGEST:,} bytes.")
        return decode(path.read_bytes())


def decode(content: bytes) -> str:
    """As `read_text`, for a file's bytes."""
    encoding = chardet.detect(content, max_bytes=_LARGEST, include_encodings=_ENCODINGS)["encoding"]
    return content.decode(encoding or "utf-8", "replace").translate(dict.fromkeys(map(ord, "\ufeff\u200b\x1a")))

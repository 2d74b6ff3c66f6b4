"""Progress bars, which write only an occasional line when the output is not a terminal."""

import math
import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

_SECONDS_BETWEEN_LINES = 30


class _Lines(tqdm):
    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        if msg is None:  # otherwise tqdm is erasing its bar
            print(self, file=self.fp, flush=True)


def progress_bar(items: Iterable[Any] | None = None, *, drawn: bool | None = None, **options: Any) -> "tqdm[Any]":
    """A tqdm with these options. Unless `drawn` decides, it is drawn on a terminal and in a notebook."""
    if (sys.stderr.isatty() or "ipykernel" in sys.modules) if drawn is None else drawn:
        return tqdm(items, leave=False, **options)
    options |= {"delay": _SECONDS_BETWEEN_LINES, "mininterval": _SECONDS_BETWEEN_LINES, "maxinterval": math.inf}
    line = "{desc}: {n_fmt} of {total_fmt}, {remaining} left{postfix}"
    return _Lines(items, leave=False, miniters=1, bar_format=line, **options)

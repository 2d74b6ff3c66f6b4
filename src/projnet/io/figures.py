"""Matplotlib figures to files."""

import warnings
from pathlib import Path

from matplotlib.figure import Figure

from projnet.io.atomic import atomic_path


def save_figure(figure: Figure, path: Path) -> None:
    """Write the figure atomically."""
    with atomic_path(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(draft, dpi=120)

"""Pictures for people to look at."""

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image

from projnet.io.atomic import atomic_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def preview(images: np.ndarray) -> bytes:
    """A grey PNG of an image, or of the middle one of many. Complex values show their magnitude."""
    images = np.atleast_2d(images)
    plane = images[np.unravel_index(np.prod(images.shape[:-2], dtype=int) // 2, images.shape[:-2])]
    plane = np.abs(plane) if np.iscomplexobj(plane) else plane
    low, high = np.percentile(plane, [0.5, 99.9])
    grey, png = np.clip((plane - low) / ((high - low) or 1.0), 0, 1), io.BytesIO()
    Image.fromarray(np.round(255 * grey).astype(np.uint8)).save(png, "PNG")
    return png.getvalue()


def save_figure(figure: "Figure", path: Path) -> None:
    """Write the figure atomically."""
    with atomic_path(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(draft, dpi=120)

"""The images of a sweep over a measured scan side by side, each with its settings and its misfit."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from projnet.io.atomic import atomic_path

THUMBNAIL = "thumbnail.npy"
_SIDE, _MOST = 768, 64  # pixels that are kept of an image, and images on a sheet


def save_thumbnail(plane: np.ndarray, folder: Path) -> None:
    plane, step = np.abs(plane) if np.iscomplexobj(plane) else plane, math.ceil(max(plane.shape) / _SIDE)
    padded = np.pad(plane, [(0, -side % step) for side in plane.shape], "edge")
    with atomic_path(folder / THUMBNAIL) as draft:
        np.save(draft, padded.reshape(len(padded) // step, step, -1, step).mean((1, 3)))


def draw_sheet(entries: Sequence[tuple[Path, str]], path: Path, one_window: bool) -> None:
    """`entries` are the jobs' folders and captions."""
    from matplotlib.figure import Figure

    from projnet.io.pictures import save_figure

    images = [np.load(folder / THUMBNAIL) for folder, _ in entries[:_MOST]]
    windows = np.array([np.percentile(image, [0.5, 99.8]) for image in images])
    windows[:] = np.median(windows, 0) if one_window else windows
    columns = math.ceil(math.sqrt(len(images)))
    rows = math.ceil(len(images) / columns)
    figure = Figure(figsize=(4 * columns, 4.4 * rows), layout="constrained")
    for number, (image, window, (_, caption)) in enumerate(zip(images, windows, entries, strict=False), 1):
        axes = figure.add_subplot(rows, columns, number)
        axes.imshow(image, cmap="gray", clim=window)
        axes.set_title(caption.encode("utf-8", "replace").decode(), parse_math=False)
        axes.set_axis_off()
    save_figure(figure, path)

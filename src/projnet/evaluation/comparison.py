"""A picture of one true image beside its reconstructions and their errors."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from torch import Tensor

from projnet.io.pictures import save_figure
from projnet.metrics import regressed_snr

_GREYS = (-500, 500)  # HU
_ERRORS = (-200, 200)


def save_comparison(path: Path, truth: Tensor, estimates: Mapping[str, Tensor], title: str) -> None:
    """Draw (rows, columns) images of attenuation relative to water, all in one window."""
    figure = Figure(figsize=(3.2 * (len(estimates) + 1) + 0.9, 6.9), layout="constrained")
    figure.suptitle(title.encode("utf-8", "replace").decode(), parse_math=False)
    axes = figure.subplots(2, len(estimates) + 1)
    for column, (label, image) in enumerate({"Truth": truth, **estimates}.items()):
        top, bottom = axes[:, column]
        greys = top.imshow(_hu(image - 1), cmap="gray", clim=_GREYS)
        top.set_title(f"{label}, {regressed_snr(image, truth):.1f} dB" if column else label)
        top.set_axis_off()
        if column:
            errors = bottom.imshow(_hu(image - truth), cmap="RdBu_r", clim=_ERRORS)
            bottom.set(title=f"{label} minus truth", xticks=[], yticks=[])
        else:
            bottom.set_axis_off()
    figure.colorbar(greys, ax=axes[0], label="HU", shrink=0.85, pad=0.01)
    figure.colorbar(errors, ax=axes[1], label="HU", shrink=0.85, pad=0.01)
    save_figure(figure, path)


def _hu(difference: Tensor) -> np.ndarray:
    return 1000 * difference.cpu().numpy()

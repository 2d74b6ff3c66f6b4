"""A picture of one true image beside its reconstructions and their errors."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from torch import Tensor

from projnet.io.pictures import save_figure
from projnet.metrics import regressed_snr


class Scale(NamedTuple):
    """How images and their errors are shown."""

    zero: float
    factor: float
    greys: tuple[float, float]
    errors: tuple[float, float]
    unit: str

    @classmethod
    def hounsfield(cls, low: float, high: float, error: float) -> "Scale":
        return cls(1.0, 1000.0, (low, high), (-error, error), "HU")

    @classmethod
    def of(cls, truth: np.ndarray) -> "Scale":
        """For images in no particular unit."""
        return cls(float(truth.min()), 100 / (float(np.ptp(truth)) or 1), (0, 100), (-15, 15), "% of the range")

    def values(self, image: np.ndarray) -> np.ndarray:
        return self.factor * (image - self.zero)


def save_comparison(
    path: Path, truth: Tensor, estimates: Mapping[str, Tensor], title: str, absolute_unit: bool = True
) -> None:
    """Draw (rows, columns) images, all in one window. Attenuation relative to water is shown in HU."""
    true = truth.numpy(force=True)
    scale = Scale.hounsfield(-500, 500, 200) if absolute_unit else Scale.of(true)
    figure = Figure(figsize=(3.2 * (len(estimates) + 1) + 0.9, 6.9), layout="constrained")
    figure.suptitle(title.encode("utf-8", "replace").decode(), parse_math=False)
    axes = figure.subplots(2, len(estimates) + 1)
    for column, (label, image) in enumerate({"Truth": truth, **estimates}.items()):
        top, bottom = axes[:, column]
        values = scale.values(image.numpy(force=True))
        greys = top.imshow(values, cmap="gray", clim=scale.greys)
        top.set_title(f"{label}, {regressed_snr(image, truth):.1f} dB" if column else label)
        top.set_axis_off()
        if column:
            errors = bottom.imshow(values - scale.values(true), cmap="RdBu_r", clim=scale.errors)
            bottom.set(title=f"{label} minus truth", xticks=[], yticks=[])
        else:
            bottom.set_axis_off()
    figure.colorbar(greys, ax=axes[0], label=scale.unit, shrink=0.85, pad=0.01)
    figure.colorbar(errors, ax=axes[1], label=scale.unit, shrink=0.85, pad=0.01)
    save_figure(figure, path)

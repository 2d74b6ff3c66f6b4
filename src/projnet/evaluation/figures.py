"""The report's figures: images with zooms and errors, and convergence curves."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from annotated_types import Len
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from projnet.errors import InputError
from projnet.evaluation.comparison import Scale
from projnet.evaluation.conditions import Condition
from projnet.evaluation.results import Results, label_of
from projnet.settings import Settings, Share, Whole

_BASELINES = {"fbp": "0.5", "tv": "C2", "fbpconv": "C4"}  # and their colours


class Picture(Settings, section="picture", conf="evaluate.yaml"):
    slice: Whole | None
    window_hu: Annotated[Sequence[float], Len(2, 2)]
    zoom: Annotated[Sequence[Share], Len(3, 3)]

    def check_together(self) -> None:
        if self.window_hu[0] >= self.window_hu[1]:
            raise InputError(f"picture.window_hu must go from black to a higher white, not {list(self.window_hu)}.")

    def box(self, size: int) -> tuple[int, int, int]:
        """The zoom's top, left and width in pixels, moved to lie inside the image."""
        width = max(1, round(self.zoom[2] * size))
        top, left = (min(max(round(centre * size - width / 2), 0), size - width) for centre in self.zoom[:2])
        return top, left, width


def image_figure(results: Results, condition: Condition, picture: Picture) -> Figure:
    """A column for the truth and for each method: the whole slice, a zoom, and the error."""
    pictured, truth = results.shown[condition.group], results.truths[condition]
    columns = {"Truth": truth}
    for method, cell in results.cells[condition].items():
        if cell.image is not None:
            columns[f"{label_of(method)}, {cell.rows[pictured]['snr']:.2f} dB"] = cell.image
    (low, high), (top, left, width) = picture.window_hu, picture.box(min(truth.shape))
    scale = Scale.hounsfield(low, high, (high - low) / 2) if results.absolute_unit else Scale.of(truth)
    figure = Figure(figsize=(2.6 * len(columns) + 0.9, 8.3), layout="constrained")
    figure.suptitle(condition.label)
    axes = figure.subplots(3, len(columns), squeeze=False, subplot_kw={"xticks": [], "yticks": []})
    for (whole, zoom, error), (title, image) in zip(axes.T, columns.items(), strict=True):
        values = scale.values(image)
        greys = whole.imshow(values, cmap="gray", clim=scale.greys)
        whole.set_title(title, parse_math=False)
        zoom.imshow(
            values[top : top + width, left : left + width], cmap="gray", clim=scale.greys, interpolation="nearest"
        )
        errors = error.imshow(values - scale.values(truth), cmap="RdBu_r", clim=scale.errors)
    axes[0, 0].add_patch(Rectangle((left - 0.5, top - 0.5), width, width, fill=False, color="gold"))
    axes[2, 0].set_visible(False)
    figure.colorbar(greys, ax=axes[:2], label=scale.unit, pad=0.01, aspect=40, shrink=0.95)
    figure.colorbar(errors, ax=axes[2], label=f"minus truth, {scale.unit}", pad=0.01, shrink=0.95)
    return figure


def convergence_figure(results: Results) -> Figure:
    """SNR, sinogram SNR and alpha by iteration, with the baselines' scores on the same slices."""
    found = results.convergence
    assert found is not None
    figure = Figure(figsize=(12, 3.9), layout="constrained")
    settings = ", ".join(f"{key} = {value:g}" for key, value in found.settings.items())
    figure.suptitle(f"{found.condition.label}; {settings}; mean of {len(found.slices)} test slices")
    quantities = {"snr": "Regressed SNR (dB)", "sinogram_snr": "Sinogram SNR (dB)", "alpha": "Relaxation alpha"}
    for axis, (key, label) in zip(figure.subplots(1, 3), quantities.items(), strict=True):
        for (algorithm, curves), style in zip(found.curves.items(), ("C0-", "C3--"), strict=True):
            axis.plot(np.arange(len(curves[key])) + 1, curves[key].mean(1), style, label=algorithm)
        for method, cell in results.cells[found.condition].items():
            if method in _BASELINES and key != "alpha":
                level = np.mean([cell.rows[index][key] for index in found.slices])
                axis.axhline(float(level), color=_BASELINES[method], linestyle=":", label=label_of(method))
        axis.set(xlabel="Iteration", ylabel=label)
        axis.xaxis.set_major_locator(MaxNLocator(integer=True))
        axis.grid(alpha=0.25)
        if key == "alpha":
            axis.set_ylim(0, 1.05)
        elif axis.get_ylim()[0] < 0 < axis.dataLim.y1:  # a diverging PGD would flatten the other curves
            axis.set_ylim(0, 1.05 * axis.dataLim.y1)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure

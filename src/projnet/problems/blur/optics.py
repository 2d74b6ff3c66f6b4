"""A blur's settings, and the ranges from which training draws them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import torch
from annotated_types import Ge, Gt, Le, Len, MinLen

from projnet.errors import InputError
from projnet.limits import MAX_SIZE
from projnet.problems.blur import psfs
from projnet.problems.blur.convolving import MAX_STRIDE, Blur, Edges, reach_of
from projnet.problems.blur.picture_files import read_psf
from projnet.seeding import log_uniform
from projnet.settings import Settings, Share

Stride = Annotated[int, Ge(1), Le(MAX_STRIDE)]
Width = Annotated[float, Gt(0), Le(1000)]
_SIZE, _SIGMA = 256, 1.5  # of a simulation


class BlurSettings(Settings, section="operator", conf="operator/blur.yaml"):
    """None means not given."""

    problem: Literal["blur"]
    psf: str | Path | Sequence[Sequence[float]] | Sequence[Sequence[Sequence[float]]] | None
    sigma: Width | None
    stride: Stride | None
    edges: Edges | None
    size: Annotated[int, Ge(16), Le(MAX_SIZE)] | None

    def check_together(self) -> None:
        if self.psf is not None and self.sigma is not None:
            raise InputError("Give operator.psf or operator.sigma, not both.")
        if self.psf == "bicubic" and self.stride == 1:
            raise InputError("operator.psf=bicubic undoes a shrinking. Give its factor as operator.stride.")

    def over(self, trained: "BlurSettings | None") -> "BlurSettings":
        """These settings, with those of a network's training wherever these have none."""
        replaced = ("psf", "sigma") if self.psf is not None or self.sigma is not None else ()
        inherited = {key: value for key, value in (trained.given() if trained else {}).items() if key not in replaced}
        return BlurSettings(**inherited | self.given())

    @property
    def file(self) -> Path | None:
        return Path(self.psf).expanduser() if isinstance(self.psf, str | Path) and self.psf != "bicubic" else None

    def kernel(self) -> np.ndarray:
        if self.psf is None:
            return psfs.gaussian(self.sigma or _SIGMA)
        if self.psf == "bicubic":
            return psfs.bicubic(self.changed(stride=self.stride or 1).stride or 1)
        return read_psf(self.file) if self.file else np.array(self.psf)

    def build(self) -> Blur:
        """The operator of a simulated picture."""
        size, sigma = self.size or _SIZE, (self.sigma or _SIGMA) if self.psf is None else None
        H = within(size, self.kernel(), self.stride or 1, self.edges or "open")
        psf = str(self.psf) if isinstance(self.psf, Path) else self.psf
        H.settings = self.changed(psf=psf, sigma=sigma, size=size, stride=H.stride, edges=H.edges)
        return H


def within(size: int, psf: np.ndarray, stride: int, edges: str = "open") -> Blur:
    """The blur whose images, with their margin, are squares of this size."""
    checked = psfs.checked_psf(psf, (size, size))
    top, bottom, left, right = reach_of(checked) if edges == "open" else (0, 0, 0, 0)
    return Blur((size - top - bottom, size - left - right), checked, stride, edges)


class Lenses(Settings, section="instrument", conf="variety/blur.yaml"):
    psfs: Annotated[Sequence[Literal["gaussian", "airy", "disc", "shake", "bicubic"]], MinLen(1)]
    widths: Annotated[Sequence[Width], Len(2, 2)]
    strides: Annotated[Sequence[Stride], MinLen(1)]
    mismeasured_share: Share

    def draw(self, size: int, rng: np.random.Generator) -> Blur:
        kind, stride = str(rng.choice(self.psfs)), int(rng.choice(self.strides))
        width = log_uniform(self.widths, rng) * stride
        while 2 * len(psf := psfs.drawn(kind, width, stride, rng)) > size and kind != "bicubic":
            width *= 0.8  # or little of the picture would be left inside its margin
        H = within(size, psf, stride)
        if rng.random() < self.mismeasured_share:
            H.actual_psfs = [torch.from_numpy(each).float() for each in psfs.mismeasured(psf, rng)]
        return H

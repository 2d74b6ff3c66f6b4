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
from projnet.problems.blur.objective_lens import objective_psf
from projnet.problems.blur.picture_files import read_psf
from projnet.problems.blur.stacks import StackBlur
from projnet.seeding import log_uniform
from projnet.settings import Settings, Share

Stride = Annotated[int, Ge(1), Le(MAX_STRIDE)]
Width = Annotated[float, Gt(0), Le(1000)]
Wavelength = Annotated[float, Ge(200), Le(2000)]
Micrometres = Annotated[float, Ge(0.005), Le(100)]
Kind = Literal["gaussian", "airy", "disc", "shake", "bicubic", "wide_field", "confocal"]
_OBJECTIVE = ("aperture", "wavelength_nm", "refractive_index", "pinhole", "pixel_um", "plane_um")
_SIZE, _SIGMA = 256, 1.5  # of a simulation


class BlurSettings(Settings, section="operator", conf="operator/blur.yaml"):
    """None means not given."""

    problem: Literal["blur"]
    psf: str | Path | Sequence[Sequence[float]] | Sequence[Sequence[Sequence[float]]] | None
    sigma: Width | None
    stride: Stride | None
    edges: Edges | None
    size: Annotated[int, Ge(16), Le(MAX_SIZE)] | None
    aperture: Annotated[float, Ge(0.01), Le(1.7)] | None
    wavelength_nm: Wavelength | Annotated[Sequence[Wavelength], MinLen(1)] | None
    refractive_index: Annotated[float, Ge(1), Le(2)] | None
    pinhole: Annotated[float, Ge(0.1), Le(8)] | None
    pixel_um: Micrometres | None
    plane_um: Micrometres | None

    def check_together(self) -> None:
        if self.psf is not None and self.sigma is not None:
            raise InputError("Give operator.psf or operator.sigma, not both.")
        if given := [key for key in _OBJECTIVE if key in self.given()]:
            if self.psf is not None or self.sigma is not None:
                raise InputError(f"operator.{given[0]} describes a PSF, in the place of operator.psf or .sigma.")
            if not (self.aperture and self.wavelength_nm and self.refractive_index):
                raise InputError("An objective's PSF needs operator.aperture, .wavelength_nm and .refractive_index.")
            if self.aperture >= self.refractive_index:
                raise InputError("operator.aperture must be below operator.refractive_index, which is the immersion's.")
        if self.psf == "bicubic" and self.stride == 1:
            raise InputError("operator.psf=bicubic undoes a shrinking. Give its factor as operator.stride.")

    def over(self, trained: "BlurSettings | None") -> "BlurSettings":
        """These settings, with those of a network's training wherever these have none."""
        replaced = ("psf", "sigma", *_OBJECTIVE) if self.names_psf else ()
        inherited = {key: value for key, value in (trained.given() if trained else {}).items() if key not in replaced}
        return BlurSettings(**inherited | self.given())

    @property
    def names_psf(self) -> bool:
        return any(value is not None for value in (self.psf, self.sigma, self.aperture))

    @property
    def file(self) -> Path | None:
        return Path(self.psf).expanduser() if isinstance(self.psf, str | Path) and self.psf != "bicubic" else None

    def objective_psfs(self, voxel: Sequence[float], most: Sequence[int]) -> list[np.ndarray]:
        """One for each wavelength. `objective_psf` explains the arguments."""
        aperture, index = self.aperture or 0.0, self.refractive_index or 1.0
        wavelengths = np.ravel(self.wavelength_nm or ()).tolist()
        return [objective_psf(aperture, each, index, self.pinhole, voxel, most) for each in wavelengths]

    def kernel(self) -> np.ndarray:
        if self.aperture:
            if not self.pixel_um or np.size(self.wavelength_nm or ()) > 1:
                raise InputError("A simulated picture needs operator.pixel_um, and one operator.wavelength_nm.")
            return self.objective_psfs([self.pixel_um / (self.stride or 1)] * 2, [(self.size or _SIZE) // 2] * 2)[0]
        if self.psf is None:
            return psfs.gaussian(self.sigma or _SIGMA)
        if self.psf == "bicubic":
            return psfs.bicubic(self.changed(stride=self.stride or 1).stride or 1)
        return read_psf(self.file) if self.file else np.array(self.psf)

    def build(self) -> Blur:
        """The operator of a simulated picture."""
        size, sigma = self.size or _SIZE, (self.sigma or _SIGMA) if self.psf is None and not self.aperture else None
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
    psfs: Annotated[Sequence[Kind], MinLen(1)]
    widths: Annotated[Sequence[Width], Len(2, 2)]
    strides: Annotated[Sequence[Stride], MinLen(1)]
    mismeasured_share: Share

    def draw(self, size: int, rng: np.random.Generator) -> Blur | StackBlur:
        kind, stride = str(rng.choice(self.psfs)), int(rng.choice(self.strides))
        width = log_uniform(self.widths, rng) * stride
        if kind in ("wide_field", "confocal"):
            return StackBlur.within(size, psfs.through_focus(kind, width, size // 5, rng))
        while 2 * len(psf := psfs.drawn(kind, width, stride, rng)) > size and kind != "bicubic":
            width *= 0.8  # or little of the picture would be left inside its margin
        H = within(size, psf, stride)
        if rng.random() < self.mismeasured_share:
            H.actual_psfs = [torch.from_numpy(each).float() for each in psfs.mismeasured(psf, rng)]
        return H

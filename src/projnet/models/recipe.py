"""The numbers that were tuned for a model, which say how RPGD runs with it."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from projnet.metrics import snr
from projnet.operators.interface import Operator
from projnet.solvers.noise_level import estimated_snr
from projnet.tensors import per_item


@dataclass(frozen=True)
class Ramp:
    """A value that goes from `noisy` to `clean` between two SNRs of the measurements."""

    noisy_db: float
    clean_db: float
    noisy: float
    clean: float

    def __call__(self, snr_db: Tensor) -> Tensor:
        cleanness = ((snr_db - self.noisy_db) / (self.clean_db - self.noisy_db)).clamp(0, 1)
        return self.noisy + (self.clean - self.noisy) * cleanness.nan_to_num(1)  # a blank measurement gives 0 / 0


@dataclass(frozen=True)
class Recipe:
    """What `auto` means in RPGD's settings. The defaults serve a projector about which nothing is known.

    The ramps were tuned on `val` with the first shipped model, at 30 to 180 views.
    """

    gamma: float | str = 2.0  # for `reconstruct` and the commands; "auto" follows `gamma_ramp`
    turns: bool = False
    finish: bool = False
    # A network trained at gamma = 1 on mixed noise smooths a clean scan too much, which a longer step undoes.
    gamma_ramp: Ramp = Ramp(34.0, 51.0, 0.8, 2.5)
    views_per_pixel: float = 45 / 512  # at which that ramp holds; with more views, noise matters more
    # What a converged image leaves unexplained is noise and lost detail. The smaller it is, the less of it is noise.
    finish_ramp: Ramp = Ramp(46.0, 59.0, 0.0, 0.85)

    def step_sizes(self, gamma: float | str, y: Tensor, H: Operator) -> Tensor:
        """Gamma for each of the measurements `y`: the given number, or for "auto" one that suits their noise."""
        ndim = len(H.measurement_shape)
        if gamma != "auto":
            return torch.full(y.shape[:-ndim], float(gamma), dtype=torch.float64, device=y.device)
        density = math.prod(H.measurement_shape[-2:-1]) / H.image_shape[-1] / self.views_per_pixel
        return self.gamma_ramp(estimated_snr(y, ndim) - 20 * math.log10(density))

    def finished(self, x: Tensor, y: Tensor, H: Operator) -> Tensor:
        """A batch after the last gradient step. An image without negative values gains none."""
        explained = H(x)
        sizes = per_item(self.finish_ramp(snr(explained, y, len(H.measurement_shape))), x)
        stepped = x.addcmul(sizes, H.adjoint(H.precondition(y - explained, "filtered")))
        if x.is_complex():
            return stepped
        return torch.where(per_item(x.flatten(1).amin(1), x) < 0, stepped, stepped.clamp_min(0))

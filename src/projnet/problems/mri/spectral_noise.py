"""The noise of k-space, which shows where k-space is faintest."""

import torch
from torch import Tensor
from torch.nn import functional

from projnet.operators.noise_model import NoiseModel
from projnet.tensors import power

_FAINTEST = 0.15  # the fraction of the samples in which the noise is judged


def kspace_noise(y: Tensor, sampled: Tensor) -> NoiseModel:
    """For (..., coils, rows, columns): in each slice, the same in every sample."""
    levels = torch.stack([spectral_noise(each) for each in y.reshape(-1, *y.shape[-3:])])
    return NoiseModel(y, 3, levels.reshape(*y.shape[:-3], 1, 1, 1) * sampled.to(y.device))


def spectral_noise(y: Tensor) -> Tensor:
    """The white noise's standard deviation in one slice (coils, rows, columns), which is zero where unmeasured.

    What signal is left among the faintest samples fills few of the coils' principal components.
    """
    if not (unit := y.abs().max()):
        return unit
    variances = torch.linalg.eigvalsh(faint_covariance(y / unit))
    return unit * variances[variances > 1e-6 * variances[-1]].median().sqrt()  # blank coils aside


def faint_covariance(y: Tensor, fraction: float = _FAINTEST) -> Tensor:
    """Between the coils of a slice, in the fraction of its samples where it is faintest."""
    measured = (y != 0).any(0)
    local = torch.stack([power(y).sum(0), measured.to(y.real.dtype)])
    energy, density = functional.avg_pool2d(functional.avg_pool2d(local, (15, 1), 1, (7, 0)), (1, 15), 1, (0, 7))
    order = (energy / density)[measured].argsort()
    faint = y[:, measured][:, order[: max(round(fraction * len(order)), 8 * len(y))]]
    return faint @ faint.mH / faint.shape[1]

"""A last gradient step, which puts back the measured detail that the network smoothed away."""

import torch
from torch import Tensor

from projnet.metrics import snr
from projnet.operators.base import Operator

# What a converged image leaves unexplained is noise and lost detail, and the smaller it is, the less of it is noise.
# The step's size rises from 0 between these sinogram SNRs, which were tuned on val with the shipped model.
_NOISY_DB, _CLEAN_DB = 46.0, 59.0
_LARGEST = 0.85


def finished(x: Tensor, y: Tensor, H: Operator) -> Tensor:
    """The images `x` (batch, 1, rows, columns) after that step. One without negative values gains none."""
    explained = H(x)
    cleanness = ((snr(explained, y) - _NOISY_DB) / (_CLEAN_DB - _NOISY_DB)).clamp(0, 1)
    sizes = _LARGEST * cleanness.to(x).view(-1, 1, 1, 1)
    stepped = x.addcmul(sizes, H.adjoint(H.precondition(y - explained, "filtered")))
    return torch.where(x.amin((1, 2, 3), keepdim=True) < 0, stepped, stepped.clamp_min(0))

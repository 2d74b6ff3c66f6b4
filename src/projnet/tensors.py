"""Arrays of any rank, real or complex, as tensors."""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor


def as_tensor(array: Tensor | ArrayLike) -> Tensor:
    """A tensor of floating or complex values as it is; anything else in single precision."""
    if isinstance(array, Tensor):
        return array if array.is_floating_point() or array.is_complex() else array.float()
    return torch.from_numpy(np.array(array, np.complex64 if np.iscomplexobj(array) else np.float32, order="C"))


def length(batch: Tensor) -> Tensor:
    """The Euclidean norm of each item of a batch, in float64."""
    # Row by row, so that the order of the sums does not depend on the thread count.
    rows = torch.linalg.vector_norm(batch, dim=-1).double()
    return torch.linalg.vector_norm(rows.reshape(len(batch), -1), dim=1)


def per_item(values: Tensor, batch: Tensor) -> Tensor:
    """One real number for each item of a batch, shaped to multiply it."""
    return values.to(batch.device, batch.real.dtype).reshape(-1, *[1] * (batch.ndim - 1))


def power(x: Tensor) -> Tensor:
    """The squared magnitude of each value."""
    return x.real.square() + x.imag.square() if x.is_complex() else x.square()


def blurred(images: Tensor, cutoff: float) -> Tensor:
    """Real images (..., rows, columns) under a Gaussian that passes 1 / e at `cutoff` cycles per pixel, and wraps."""
    shape = images.shape[-2:]
    radius = torch.hypot(torch.fft.fftfreq(shape[0])[:, None], torch.fft.rfftfreq(shape[1]))
    return torch.fft.irfft2(torch.fft.rfft2(images) * torch.exp(-(radius / cutoff).square()).to(images), shape)

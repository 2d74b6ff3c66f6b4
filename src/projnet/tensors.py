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


def norm(batch: Tensor) -> Tensor:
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


def exact_norm(x: Tensor) -> Tensor:
    """The Euclidean norm of all values, in float64."""
    return norm(x.to(torch.complex128 if x.is_complex() else torch.float64)[None])[0]


def is_traced(x: Tensor) -> bool:
    """Whether autograd or `torch.func` follows it, so that it must not leave torch."""
    wrapped = torch._C._functorch.is_functorch_wrapped_tensor(x)
    return x.requires_grad or wrapped or torch.autograd.forward_ad.unpack_dual(x).tangent is not None


def seeded() -> torch.Generator:
    """For a draw that must be the same each time."""
    return torch.Generator().manual_seed(0)

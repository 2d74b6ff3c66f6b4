"""Test an operator against what the solvers assume of it."""

from collections.abc import Callable

import torch
from torch import Tensor

from projnet.errors import InputError
from projnet.operators.interface import Operator

_LEADING = (2, 1)  # as the solvers pass them: (batch, channel)
_ROUGHLY = 0.25  # an imitation of ASTRA's CUDA kernels is off by 6 to 13 %, and a forgotten factor by more


def check_operator(
    H: Operator, device: torch.device | str = "cpu", tolerance: float = 1e-3, *, matched: bool = True
) -> None:
    """Check shapes, batching, linearity, adjoint and gradient on random values. An InputError says what is wrong.

    Args:
        H: the operator.
        device: on which it is tried.
        tolerance: the largest relative error.
        matched: False expects an adjoint that is only roughly the transpose, as ASTRA's on CUDA, and allows it 25 %.
    """
    if not isinstance(H, Operator):
        raise InputError(f"An operator must be an instance of a subclass of projnet.Operator, not {H!r}.")
    for name in ("image_shape", "measurement_shape"):
        if not isinstance(shape := getattr(H, name, None), tuple) or not shape or min(shape) < 1:
            raise InputError(f"The operator's {name} must be a tuple of sizes, such as (64, 64), not {shape!r}.")
    generator = torch.Generator().manual_seed(0)

    def require(found: Tensor, expected: Tensor, fault: str, most: float = tolerance, advice: str = "") -> None:
        if not (error := float((found - expected).norm() / expected.norm())) <= most:
            raise InputError(f"{fault}: the relative error is {error:.2g}.{advice * (error <= _ROUGHLY)}")

    def applied(name: str, apply: Callable[[Tensor], Tensor], values: Tensor, shape: tuple[int, ...]) -> Tensor:
        before = values.clone()
        batch, *alone = (_call(name, apply, part, part.shape[:count] + shape) for part, count in _cases(values))
        require(values, before, f"{name} changes its input")
        require(batch[:, 0], torch.stack(alone), f"{name} mixes the items of a batch")
        require(apply(values[0] - 2 * values[1]), batch[0] - 2 * batch[1], f"{name} is not linear")
        return batch

    x = torch.randn(*_LEADING, *H.image_shape, dtype=H.dtype, generator=generator).to(device)
    measured = applied("H(x)", H, x, H.measurement_shape)
    y = torch.randn(measured.shape, dtype=measured.dtype, generator=generator).to(device)
    back = applied("H.adjoint(y)", H.adjoint, y, H.image_shape)
    if back.is_complex() != H.dtype.is_complex:
        raise InputError(
            f"H.adjoint(y) gives {back.dtype}, but H.dtype is {H.dtype}. For complex images, set dtype = "
            "torch.complex64. For real ones, return the adjoint's real part."
        )
    # Two unrelated vectors have a product near zero, which hides a wrong scale. So each is also paired with its image.
    for u, v in ((x, measured), (back, y), (x + back * x.norm() / back.norm(), y)):
        products = _dot(H.adjoint(v), u), _dot(v, H(u))
        found, expected = products if H.dtype.is_complex else (product.real for product in products)
        fault = "H.adjoint is not the adjoint of H, as <H(x), y> differs from <x, H.adjoint(y)>"
        advice = " If the pair is only roughly matched by design, as ASTRA's is on CUDA, pass matched=False."
        require(found, expected, fault, tolerance if matched else max(tolerance, _ROUGHLY), advice)

    with torch.enable_grad():
        output = _call("H(x), when x needs a gradient,", H, x.requires_grad_(), measured.shape)
        if not output.requires_grad:
            raise InputError("H(x) has no gradient. Write it in torch, or wrap it in projnet.operators.linear.Linear.")
        require(torch.autograd.grad(output, x, y)[0], back, "The gradient of H(x) is not H.adjoint")


def _cases(values: Tensor) -> list[tuple[Tensor, int]]:
    """The batch and each of its items, with their numbers of leading axes."""
    return [(values, len(_LEADING)), *((item[0], 0) for item in values)]


def _call(name: str, apply: Callable[[Tensor], Tensor], values: Tensor, shape: tuple[int, ...]) -> Tensor:
    given = f"{values.dtype} of shape {tuple(values.shape)}"
    try:
        result = apply(values)
    except (RuntimeError, ValueError, TypeError, IndexError) as error:
        raise InputError(f"{name} fails on {given}. It must take H.dtype, and any batch axes: {error}") from error
    if not isinstance(result, Tensor) or result.shape != tuple(shape):
        found = f"shape {tuple(result.shape)}" if isinstance(result, Tensor) else type(result).__name__
        raise InputError(f"{name} turns {given} into {found}, and not into a tensor of shape {tuple(shape)}.")
    if not (result.isfinite().all() and result.any()):
        raise InputError(f"{name} gives only zeros, or values that are not finite.")
    return result


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a.conj() * b).cpu().to(torch.complex128).sum()

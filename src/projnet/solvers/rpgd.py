"""Relaxed projected gradient descent: Algorithm 1 of Gupta, Jin, Nguyen, McCann and Unser."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from projnet.errors import DivergenceError, InputError
from projnet.limits import check_choice, check_range
from projnet.operators.base import STEPS, Operator
from projnet.solvers import orientations
from projnet.solvers.finish import finished
from projnet.solvers.noise import step_sizes

_COLLAPSE = 10  # alpha has collapsed once it has shrunk this many times
_ROUNDING = 1e-6  # a relative step this small is float32 noise


@dataclass(frozen=True)
class Result:
    """What RPGD found. `...` stands for the sinogram's leading axes. A finished slice's history repeats its end."""

    image: Tensor  # (..., rows, columns)
    alphas: Tensor  # (iterations, ...)
    residuals: Tensor  # (iterations, ...), the length of each step, |x_{k+1} - x_k|
    iterations: Tensor  # (...), how many each slice took
    converged: Tensor  # (...), the step fell below `tol` without a stall
    stalled: Tensor  # (...), alpha collapsed, so the steps died out short of a fixed point


@torch.no_grad()
def rpgd(
    y: Tensor,
    H: Operator,
    F: Callable[[Tensor], Tensor],
    gamma: float | str = 1.0,
    C: float | Sequence[float] = 0.99,
    step: str = "filtered",
    max_iterations: int = 100,
    tol: float = 1e-4,
    *,
    alpha: float = 1.0,
    relax: bool = True,
    turns: bool | str = "auto",
    finish: bool | str = "auto",
    callback: Callable[[int, Tensor], object] | None = None,
) -> Result:
    """Reconstruct measurements `y` (..., views, detectors), each slice with its own alpha and its own stop.

    Args:
        F: the projector, any function of images (batch, 1, rows, columns).
        gamma: the size of the gradient step, or "auto" for one that suits each slice's noise and views.
        step: see `Operator.precondition`.
        C: each step is at most C times as long as the one before. In a sequence c_1, c_2, ..., the last one repeats.
        tol: a slice stops once its step is this short, relative to the image.
        alpha: the first relaxation.
        relax: False holds alpha fixed, which is PGD if alpha is 1, and averaged PGD otherwise.
        turns: each iteration shows F the image in the next of eight orientations, and the relaxation averages their
            errors. "auto" does so if `relax` is on and `F.settles` is true, as for the shipped model.
        finish: the image is the last iterate after one more gradient step, which is long on clean measurements and
            nothing on noisy ones. "auto" is as for `turns`.
        callback: gets k and x_{k+1} (batch, 1, rows, columns) after each iteration.
    """
    c = check_settings(gamma, C, step, max_iterations, tol, alpha, turns, finish)
    y, leading = as_batch(y, H)
    suited = relax and getattr(F, "settles", False) is True
    turning, finishing = (suited if choice == "auto" else choice for choice in (turns, finish))
    x = H.fbp(y)
    gammas = step_sizes(y, H.image_shape[-1], gamma).to(x).view(-1, 1, 1, 1)
    if gamma == "auto" and not relax:  # only the relaxation keeps a longer step from diverging
        gammas = gammas.clamp_max(1)
    alphas = x.new_full((len(x),), alpha, dtype=torch.float64)
    gaps, sizes = torch.zeros_like(alphas), torch.zeros_like(alphas)  # |z_k - x_k| and |x_{k+1}|
    iterations, running = torch.zeros_like(alphas, dtype=torch.int64), torch.ones_like(alphas, dtype=torch.bool)
    history = []

    def descend(x: Tensor, i: Tensor) -> Tensor:
        return x.addcmul(gammas[i], H.adjoint(H.precondition(y[i] - H(x), step)))

    for k in range(max_iterations):
        i = running.nonzero()[:, 0]
        x_k = x if len(i) == len(x) else x[i]
        v = descend(x_k, i) if k else x_k.clone()
        move = _project(F, v, H, k if turning else 0) - x_k  # z_k - x_k
        gap = _length(move)
        if not gap.isfinite().all():
            raise DivergenceError(f"Iterate {k + 1} is not finite. Lower gamma, or check the projector and its units.")
        if k and relax:
            # The first move has no gradient step, so it is nil if F leaves the FBP alone. That is no yardstick.
            allowed = c[min(k, len(c)) - 1] * gaps[i]
            too_long = (gap > allowed) & ((k > 1) | (gaps[i] > max(tol, _ROUNDING) * sizes[i]))
            alphas[i] *= torch.where(too_long, allowed / gap, 1)
        x_k = move.mul_(alphas[i].to(x).view(-1, 1, 1, 1)).add_(x_k)
        x = x_k if len(i) == len(x) else x.index_copy(0, i, x_k)

        gaps[i], sizes[i], iterations[i] = gap, _length(x_k), k + 1
        history.append(torch.stack([alphas, alphas * gaps]))
        if callback is not None:
            callback(k, x)
        if k:
            running &= alphas * gaps > tol * sizes
        if not running.any():
            break

    far = _COLLAPSE * max(tol, _ROUNDING) * sizes
    stalled = (alphas < alpha / _COLLAPSE) & (gaps > far)
    if turning and stalled.any():  # the orientations disagree even at a fixed point, which is one of their mean
        i = stalled.nonzero()[:, 0]
        v = descend(x[i], i)
        mean = sum(_project(F, v, H, k) for k in range(orientations.COUNT)) / orientations.COUNT
        stalled[i] = _length(mean - x[i]) > far[i]
    if finishing:
        x = finished(x, y, H)
    alpha_history, residuals = torch.stack(history, dim=1).float().reshape(2, len(history), *leading)
    flags = (values.reshape(leading) for values in (iterations, ~running & ~stalled, stalled))
    return Result(x.reshape(*leading, *H.image_shape), alpha_history, residuals, *flags)


def check_settings(
    gamma: float | str,
    C: float | Sequence[float],
    step: str,
    max_iterations: int,
    tol: float,
    alpha: float,
    turns: bool | str = "auto",
    finish: bool | str = "auto",
) -> list[float]:
    """Refuse settings out of range, and return C as a list."""
    if gamma != "auto":
        check_range("rpgd.gamma", gamma, 0, above=True)
    check_choice("rpgd.step", step, STEPS)
    check_range("rpgd.max_iterations", max_iterations, 1, integer=True)
    check_range("rpgd.tol", tol, 0)
    check_range("rpgd.alpha", alpha, 0, 1, above=True)
    for key, choice in (("turns", turns), ("finish", finish)):
        if choice != "auto" and not isinstance(choice, bool):
            raise InputError(f"rpgd.{key} must be auto, true or false, not {choice!r}.")
    given = C.tolist() if hasattr(C, "tolist") else C
    c: list = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for value in c:
        check_range("rpgd.C", value, 0, above=True)
    if not c or c[-1] >= 1:
        raise InputError(f"rpgd.C, or its last value, must be below 1 for RPGD to converge, not {C!r}.")
    return c


def as_batch(y: Tensor, H: Operator) -> tuple[Tensor, torch.Size]:
    """Checked measurements as (batch, 1, views, detectors), and the leading axes that they came with."""
    y = y if isinstance(y, Tensor) else torch.from_numpy(y.astype("float32"))
    if tuple(y.shape[-2:]) != tuple(H.measurement_shape) or y.numel() == 0:
        raise InputError(
            f"The sinogram has shape {tuple(y.shape)}, but the operator needs "
            f"(views, detectors) = {H.measurement_shape}."
        )
    if not y.isfinite().all():
        raise InputError("The sinogram contains NaN or infinity.")
    return y.reshape(-1, 1, *y.shape[-2:]), y.shape[:-2]


def _project(F: Callable[[Tensor], Tensor], v: Tensor, H: Operator, orientation: int) -> Tensor:
    def checked(v: Tensor) -> Tensor:
        z = F(v)
        if z.shape != v.shape:
            raise InputError(f"The projector turned images of shape {tuple(v.shape)} into {tuple(z.shape)}.")
        return z.to(v.dtype)

    z = orientations.turned(checked, v, orientation)
    return z if H.mask is None else z * H.mask.to(v)


def _length(x: Tensor) -> Tensor:
    # Row by row, so that the order of the sums does not depend on the thread count.
    return torch.linalg.vector_norm(torch.linalg.vector_norm(x, dim=-1).double().flatten(1), dim=1)

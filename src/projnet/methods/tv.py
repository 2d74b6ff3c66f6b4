"""`projnet.tv`: total variation, with a weight that is given or found from held-out measurements."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import torch
from torch import Tensor

from projnet.errors import DivergenceError, InputError
from projnet.methods.adaptation import adaptations
from projnet.methods.result import Pictured
from projnet.models.recipe import IterationRule
from projnet.operators.interface import Operator, as_batch
from projnet.settings import Auto, Count, Positive, Settings
from projnet.solvers.tv import Constraint, admm, pdhg
from projnet.tensors import norm, per_item, power

ITERATIONS = 100
_pdhg = partial(pdhg, stride=0.02, data_fraction=0.5, relaxation=1.8)  # the fastest on validation slices
_admm = partial(admm, grey_levels=350.0, cg_steps=8)  # the paper's images span 0 to 350


class TVSettings(Settings, section="tv", conf="reconstruct.yaml"):
    lam: Positive | Auto
    iterations: Count | None
    solver: Literal["pdhg", "admm"]


@dataclass(frozen=True)
class TVResult(Pictured):
    iterations: int
    lam: Tensor  # (...), the weight that each slice was given


@torch.no_grad()
def tv(
    y: Tensor, H: Operator, lam: float | Tensor | str = "auto", iterations: int | None = None, solver: str = "pdhg"
) -> TVResult:
    """Total variation: minimise `|Hx - y|^2 / 2 + lam TV(x)` over the images that `H.constrain` allows.

    TV is isotropic: the sum over the pixels of the norm of the forward differences.

    Args:
        y: measurements (..., *H.measurement_shape).
        H: the operator.
        lam: a number, one for each measurement, or "auto" for the weight that best predicts held-out values.
        iterations: by default, 100.
        solver: "pdhg" for Chambolle and Pock's primal-dual method, or "admm" for that of the RPGD paper.

    Returns:
        The images (..., *H.image_shape), and each one's `lam`.
    """
    for weight in lam.flatten().tolist() if isinstance(lam, Tensor) else [lam]:
        iterations = TVSettings(weight, iterations, solver).iterations
    y, leading = as_batch(y, H.measurement_shape, "The measurement")
    y = y[:, 0].to(H.dtype.to_complex() if y.is_complex() else H.dtype.to_real())

    given = None if isinstance(lam, str) else torch.as_tensor(lam)
    if given is not None and given.numel() > 1 and given.shape != leading:
        raise InputError(f"lam has shape {tuple(given.shape)}; give one number, or one per slice: {tuple(leading)}.")
    if each := adaptations(y, H, False):
        lams = [lam] * len(y) if given is None else given.flatten().expand(len(y))
        solved = [(one, tv(one.y, one.operator, own, iterations, solver)) for one, own in zip(each, lams, strict=True)]
        image = torch.stack([one.outward(result.image) for one, result in solved]).reshape(*leading, *H.image_shape)
        return TVResult(image, iterations or ITERATIONS, torch.stack([r.lam for _, r in solved]).reshape(leading))

    y, unit = _at_unit_scale(y)
    weights = _held_out_lam(y, H, unit) if given is None else given.to(unit).flatten() / unit
    if solver == "admm":
        image = _admm(y, H, _scaled(H, unit), weights, iterations or ITERATIONS)
    else:
        image = next(_pdhg(y, H, _scaled(H, unit), [(weights, iterations or ITERATIONS)]))
    if not image.isfinite().all():
        raise DivergenceError("TV gave non-finite values. Try tv.lam=auto, and check the geometry.")
    image = (image * per_item(unit, image)).reshape(*leading, *H.image_shape)
    return TVResult(image, iterations or ITERATIONS, (weights * unit).reshape(leading))


def tv_path(y: Tensor, H: Operator, lams: Sequence[Tensor], first: int, later: int) -> Iterator[Tensor]:
    """A batch's images for each weight in turn: after `first` iterations, and then after `later` more each."""
    y, unit = _at_unit_scale(y)
    stages = [(lam / unit, later if index else first) for index, lam in enumerate(lams)]
    return (image * per_item(unit, image) for image in _pdhg(y, H, _scaled(H, unit), stages))


def guessed(y: Tensor, H: Operator, factor: float, iterations: int = ITERATIONS) -> Tensor:
    """A batch's images, with `factor` times the weight of `guess_lam`."""
    if each := adaptations(y, H, False):
        return torch.stack([one.outward(guessed(one.y[None], one.operator, factor, iterations)[0]) for one in each])
    return tv(y, H, factor * guess_lam(y, H), iterations).image


def warm_start(y: Tensor, H: Operator, iterations: int, rule: IterationRule | None) -> Tensor:
    """The TV images from which RPGD may start. Their weight is a guess, as a search would cost too much."""
    return tv(y, H, (rule or IterationRule()).head_start_weight * guess_lam(y, H), iterations).image


def guess_lam(y: Tensor, H: Operator) -> Tensor:
    """Where a search for the weight starts: the standard deviation of each measurement's noise in `H^T y`."""
    ndim = len(H.measurement_shape)
    floor = 2.5e-4 * power(y).flatten(-ndim).mean(-1).sqrt()  # stands for the error of the model itself
    return (H.noise_gain(y) * torch.maximum(H.noise_model(y).level, floor)).clamp_min(1e-12)


def _at_unit_scale(y: Tensor) -> tuple[Tensor, Tensor]:
    """Solving at unit scale keeps the squares inside float32, whatever the measurement's unit."""
    unit = y.abs().flatten(1).amax(1)
    unit = torch.where(unit > 0, unit, 1.0)
    return y / per_item(unit, y), unit


def _scaled(H: Operator, unit: Tensor) -> Constraint:
    """`H.constrain`, for a batch that was divided by `unit`."""
    return lambda x: H.constrain(x * per_item(unit, x)).div_(per_item(unit, x))


def _held_out_lam(y: Tensor, H: Operator, unit: Tensor) -> Tensor:
    """Per slice, walk in factors of two to the weight whose image best predicts a fifth of the values from the rest."""
    kept, held = H.hold_out()

    def error(lam: Tensor, which: Tensor) -> Tensor:
        constrain = _scaled(kept.operator, unit[which])
        image = next(_pdhg(kept.pick(y[which]), kept.operator, constrain, [(lam[which], ITERATIONS // 2)]))
        predicted = held.operator(image)
        return norm(predicted - held.operator.completed(held.pick(y[which]), predicted)).square()

    lam = guess_lam(y, H)
    unmoved = torch.ones(len(y), dtype=torch.bool, device=y.device)
    best = error(lam, unmoved)
    for factor in (2.0, 0.5):
        walking = unmoved.clone()
        for _ in range(10):
            if not walking.any():
                break
            trial = best.masked_scatter(walking, error(lam * factor, walking))
            walking = trial < 0.998 * best  # smaller gains are chance
            lam, best = torch.where(walking, lam * factor, lam), torch.where(walking, trial, best)
            unmoved &= ~walking
    return lam

"""`method=rpgd`: Algorithm 1 with a projector's recipe around it. docs/algorithm.md states it in formulas."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from weakref import WeakSet

import torch
from torch import Tensor

from projnet.errors import InputError
from projnet.methods.adaptation import adaptations
from projnet.methods.plan import RPGDSettings
from projnet.methods.result import Result, joined, result_of
from projnet.methods.tv import warm_start
from projnet.models.conditioning import Conditioning
from projnet.models.model import Model, recipe_of
from projnet.models.projection import Projection
from projnet.models.recipe import Recipe
from projnet.networks import Projector
from projnet.operators.interface import Masked, Operator, as_batch
from projnet.operators.noise_model import StatedNoise, noise_of
from projnet.problems.table import problem_of
from projnet.solvers.gradient import GradientStep
from projnet.solvers.guard import guarded
from projnet.solvers.rpgd import Iterate
from projnet.solvers.stopping import follow
from projnet.tensors import norm

log = logging.getLogger(__name__)

_warned: WeakSet[Operator] = WeakSet()

Function = Callable[[Tensor], Tensor]
Callback = Callable[[int, Tensor], object]


def solve(
    y: Tensor,
    H: Operator,
    F: Function,
    settings: RPGDSettings,
    recipe: Recipe,
    x0: Tensor | None = None,
    callback: Callback | None = None,
    stated: StatedNoise | None = None,
) -> Result:
    """The whole method, for checked measurements (batch, 1, *H.measurement_shape). `rpgd` explains the arguments."""
    noise = noise_of(y.detach(), H, stated)
    plan = settings.resolve(recipe, y.detach(), H)

    direct = H.fbp(y)
    if x0 is None:
        x0 = warm_start(y, H, plan.warm_start, recipe.passes) if plan.warm_start else direct
    step = GradientStep(y, H, plan.gamma, settings.step, noise.weights if plan.conditioned else noise.valid)
    project = Projection(
        F.on_channels if isinstance(F, Projector) and plan.conditioned else F,
        H,
        Conditioning.of(y, H, noise, plan.noise_factor, recipe.unrelaxed_move) if plan.conditioned else None,
        plan.self_ensemble,
        constrained=recipe.names_problem_of(H),
        by_planes=isinstance(F, Projector) and H.plane is not None,
    )
    start = Iterate.start(x0.to(direct), settings.alpha)
    run = follow(start, step, project, plan.relaxation, plan.stop, norm(start.x - direct), callback)
    result = result_of(run, plan, step, project)

    x = recipe.finished(run.image, y, H) if plan.finish else run.image
    if not plan.guard:
        return replace(result, image=x[:, 0])
    constrained = project.constrained
    del project, start, direct, x0  # in a volume, the guard needs their memory
    kept = guarded(x, y, H, noise, plan.guard_noise_factor)
    kept = H.constrain(kept) if constrained else kept
    restored = (norm(kept - x) / norm(kept)).nan_to_num(0).float().detach()
    kept = kept + (x - x.detach()) if x.requires_grad else kept  # the gradient passes the guard by
    return replace(result, image=kept[:, 0], restored=restored)


def rpgd(
    y: Tensor,
    H: Operator,
    F: Function,
    gamma: float | str = 1.0,
    C: float | Sequence[float] | str = 0.99,
    step: str = "filtered",
    max_iterations: int | str = 100,
    tol: float = 1e-4,
    *,
    alpha: float = 1.0,
    relax: bool = True,
    self_ensemble: bool | str = "auto",
    conditioning: bool | str = "auto",
    warm_start: int | str = "auto",
    finish: bool | str = "auto",
    guard: bool | str = "auto",
    sharpness: float = 0.0,
    callback: Callback | None = None,
    x0: Tensor | None = None,
    recipe: Recipe | None = None,
    turns: bool | str = "auto",
    differentiable: bool = False,
) -> Result:
    """Relaxed projected gradient descent (Gupta, Jin, Nguyen, McCann and Unser, Algorithm 1). From x_0 = H.fbp(y):

        z_k     = F(x_k + gamma H^T P (y - H x_k))
        alpha_k = alpha_{k-1} min(1, C |z_{k-1} - x_{k-1}| / |z_k - x_k|)
        x_{k+1} = x_k + alpha_k (z_k - x_k)

    Each measurement has its own alpha and its own stop. "auto" means what the recipe says.

    Args:
        y: measurements (..., *H.measurement_shape).
        H: the operator.
        F: the projector: a loaded model, or any function of images (batch, 1, *H.image_shape).
        gamma: the size of the gradient step. 1 suits any geometry and unit.
        C: each move is at most C times the one before. Or one value for each iteration, of which the last repeats.
        step: "filtered" for the operator's preconditioner P, or "plain" for the paper's step, where P is a number.
        max_iterations: the most iterations.
        tol: an image stops once its move is this small, relative to itself.
        alpha: alpha_0, from 0 to 1.
        relax: False holds alpha fixed, which gives projected gradient descent. That may diverge.
        self_ensemble: show F another of eight orientations in each iteration.
        conditioning: show a conditioned network the step, the noise and the coverage beside the image.
        warm_start: start from so many iterations of TV.
        finish: end with a gradient step that is the longer, the cleaner the measurement.
        guard: end with a data-consistency step, which puts back what F erased of the measurements.
        sharpness: from -2 to 2. The noise counts as `2**-sharpness` times its estimate.
        callback: gets k and x_{k+1} (batch, 1, *H.image_shape) after each iteration.
        x0: the start: one image (*H.image_shape), or one for each measurement.
        recipe: by default a loaded model's own, and for any other F, even one that wraps a model, plain Algorithm 1.
        turns: another name for `self_ensemble`.
        differentiable: let gradients of the image reach `y`, `x0` and F's weights, through every iteration. The noise
            estimate, a warm start and what the guard adds count as constants. A loaded model is frozen until
            `F.requires_grad_()`.

    Returns:
        The images (..., *H.image_shape), with the history of their runs.
    """
    turns = turns if self_ensemble == "auto" else self_ensemble
    settings = RPGDSettings(
        gamma,
        C,
        step,
        max_iterations,
        tol,
        alpha,
        bool(relax),
        turns,
        finish,
        guard,
        sharpness,
        conditioning,
        warm_start,
    )
    recipe = recipe or recipe_of(F)
    for sentence in settings.consequences(recipe):
        log.info("%s", sentence)
    with torch.set_grad_enabled(differentiable and torch.is_grad_enabled()):
        return solve_adapted(y, H, F, settings, recipe, x0, callback)


def solve_adapted(
    y: Tensor,
    H: Operator,
    F: Function,
    settings: RPGDSettings,
    recipe: Recipe | None = None,
    x0: Tensor | None = None,
    callback: Callback | None = None,
    stated: StatedNoise | None = None,
) -> Result:
    """`solve` for measurements with any leading axes, each with its own operator if `H` depends on them."""
    y, leading = as_batch(y, H.measurement_shape, "The measurement")
    recipe = _usable(recipe or recipe_of(F), F, H)
    if settings.conditioning == "auto" and recipe.guided and not (recipe.own_operator or H.problem_name):
        _warn_of_own_operator(H)
    if x0 is not None:
        if settings.warm_start not in ("auto", 0):
            raise InputError("x0 takes the place of warm_start. Give one of them.")
        x0, settings = _checked_start(x0, y, leading, H), settings.changed(warm_start=0)
    for_network = recipe.names_problem_of(H)
    if not (for_network or H.calibrates) or not (each := adaptations(y[:, 0], H, for_network)):
        return solve(y, H, F, settings, recipe, x0, callback, stated).with_leading(leading)
    results = []
    for index, one in enumerate(each):
        start = None if x0 is None else one.inward(x0[index, 0])[None, None]
        watch = callback and (lambda k, x, one=one: callback(k, one.outward(x)))  # type: ignore[misc]
        noise = stated and stated.adapted(y[index, 0], H)
        result = solve(one.y[None, None], one.operator, F, settings, recipe, start, watch, noise)
        results.append(replace(result, image=one.outward(result.image[0])[None]))
    return joined(results).with_leading(leading)


def _usable(recipe: Recipe, F: Function, H: Operator) -> Recipe:
    """The recipe, without conditioning where the network could not read it."""
    named = recipe.names_problem_of(H)
    if isinstance(F, Model) and H.problem_name and not named and (recipe.problem or not problem_of(H).absolute_unit):
        log.warning("This model was trained for another problem. Use projnet.load_projector(%r).", H.problem_name)
        return replace(recipe, guided=False)
    return recipe if isinstance(F, Projector) and (named or not H.dtype.is_complex) else replace(recipe, guided=False)


def _warn_of_own_operator(H: Operator) -> None:
    if H not in _warned and not isinstance(H, Masked):  # which is a part of one
        _warned.add(H)
        log.warning(
            "This model was trained with projnet's operators. With your own it sees the image alone, and may do worse "
            "than TV. If yours is a CT scanner, give it `fbp` and `precondition`, and set rpgd.conditioning=true. "
            "Otherwise train with it. rpgd.conditioning=false silences this."
        )


def _checked_start(x0: Tensor, y: Tensor, leading: torch.Size, H: Operator) -> Tensor:
    start, given = as_batch(x0, H.image_shape, "x0")
    if len(start) > 1 and given != leading:
        raise InputError(f"x0 has the leading axes {tuple(given)}, and the measurement {tuple(leading)}.")
    like = H.adjoint(y[:1])  # an operator may leave its dtype undeclared
    if start.is_complex() and not like.is_complex():
        raise InputError("x0 is complex, but the operator's images are real.")
    return start.to(like).expand(len(y), *start.shape[1:])

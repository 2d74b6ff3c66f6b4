"""`projnet.rpgd`: Algorithm 1 with a projector's recipe around it."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

import torch
from annotated_types import Ge, Gt, Le, MinLen
from torch import Tensor

from projnet.errors import InputError
from projnet.models.guidance import Guidance, RunningGuides
from projnet.models.model import Model, recipe_of
from projnet.models.recipe import Passes, Recipe
from projnet.networks import Projector
from projnet.operators.interface import Adapted, Operator, Step, as_batch, floored, visible
from projnet.pipeline.adaptation import adaptations
from projnet.pipeline.outcome import Pictured
from projnet.pipeline.variational import guess_lam, tv
from projnet.problems.table import problem_of
from projnet.settings import Added, Auto, Count, NonNegative, Positive, Settings
from projnet.solvers import orientations
from projnet.solvers.guard import guarded
from projnet.solvers.stopping import ROUNDING, follow
from projnet.tensors import as_tensor, length, per_item

log = logging.getLogger(__name__)

_COLLAPSE = 10  # alpha has collapsed once it has shrunk this many times


class RPGDSettings(Settings, section="rpgd", conf="reconstruct.yaml"):
    gamma: Positive | Auto
    C: Positive | Annotated[Sequence[Positive], MinLen(1)] | Auto
    step: Step
    max_iterations: Count | Auto
    tol: NonNegative
    alpha: Annotated[float, Gt(0), Le(1)]
    relax: bool
    turns: Annotated[bool | Auto, Added("auto")]
    finish: Annotated[bool | Auto, Added("auto")]
    guard: Annotated[bool | Auto, Added(False)]
    sharpness: Annotated[float, Ge(-2), Le(2), Added(0)]

    def check_together(self) -> None:
        if self.C != "auto" and self.factors[-1] >= 1:
            raise InputError(f"rpgd.C, or its last value, must be below 1 for RPGD to converge, not {self.C!r}.")

    @property
    def factors(self) -> Sequence[float]:
        """C as a sequence."""
        return [float(each) for each in (self.C if isinstance(self.C, tuple) else [self.C])]  # type: ignore[arg-type]

    def following(self, recipe: Recipe) -> "RPGDSettings":
        """The settings with the recipe's own in place of `auto`, as far as they do not depend on the scan."""
        own = {"gamma": recipe.gamma} | (
            {} if recipe.passes else {"C": recipe.C, "max_iterations": recipe.max_iterations}
        )
        return self.changed(**{key: value for key, value in own.items() if getattr(self, key) == "auto"})

    def schedule(self, recipe: Recipe, H: Operator, device: torch.device) -> tuple[int, Sequence[float]]:
        """The most iterations, and C."""
        as_trained = self.gamma in ("auto", recipe.gamma) and self.step == "filtered"  # or free passes may diverge
        passes, count = recipe.passes if as_trained else None, self.max_iterations
        if isinstance(count, str):
            count = passes.count(H, device) if passes else recipe.max_iterations
        if self.C != "auto":
            return count, self.factors
        return count, passes.factors(count) if passes else [recipe.C]


@dataclass(frozen=True)
class Result(Pictured):
    """What RPGD found. `...` stands for the measurement's leading axes. A finished slice's history repeats its end."""

    alphas: Tensor  # (iterations, ...)
    residuals: Tensor  # (iterations, ...), the length of each step, |x_{k+1} - x_k|
    iterations: Tensor  # (...), how many each slice took
    converged: Tensor  # (...), the step fell below `tol` without a stall
    stalled: Tensor  # (...), alpha collapsed, so the steps died out short of a fixed point
    restored: Tensor | None = None  # (...), the length of what the guard put back, relative to the image's


@torch.no_grad()
def rpgd(
    y: Tensor,
    H: Operator,
    F: Callable[[Tensor], Tensor],
    gamma: float | str = 1.0,
    C: float | Sequence[float] | str = 0.99,
    step: str = "filtered",
    max_iterations: int | str = 100,
    tol: float = 1e-4,
    *,
    alpha: float = 1.0,
    relax: bool = True,
    turns: bool | str = "auto",
    finish: bool | str = "auto",
    guard: bool | str = "auto",
    sharpness: float = 0.0,
    callback: Callable[[int, Tensor], object] | None = None,
    x0: Tensor | None = None,
    recipe: Recipe | None = None,
) -> Result:
    """Reconstruct measurements `y` (..., *H.measurement_shape), each with its own alpha and its own stop.

    The settings are the `rpgd` keys of conf/reconstruct.yaml, with the paper's values as defaults.

    Args:
        F: the projector, any function of images (batch, 1, *H.image_shape).
        callback: gets k and x_{k+1} (batch, 1, *H.image_shape) after each iteration.
        x0: the start, in place of `H.fbp(y)`: one image, or one for each measurement.
        recipe: what "auto" means. By default a loaded model's own, and for any other F plain Algorithm 1.
    """
    settings = RPGDSettings(gamma, C, step, max_iterations, tol, alpha, bool(relax), turns, finish, guard, sharpness)
    recipe = recipe or recipe_of(F)
    turning = (relax or recipe.guided) and recipe.turns if turns == "auto" else turns
    finishing = relax and recipe.finish if finish == "auto" else finish
    guarding = relax and recipe.guard if guard == "auto" else guard
    noise_factor = 2.0**-sharpness
    y, leading = as_batch(y, H.measurement_shape, "The measurement")
    suited = recipe.problem is not None and recipe.problem == H.problem_name
    if isinstance(F, Model) and H.problem_name and not suited and (recipe.problem or not problem_of(H).attenuation):
        log.warning("This model was trained for another problem. Use projnet.load_projector(%r).", H.problem_name)
        recipe = replace(recipe, guided=False)
    if (suited or H.calibrates) and (each := adaptations(y[:, 0], H, suited)):
        starts = [None] * len(y) if x0 is None else _start(x0, H.adjoint(y), leading, H)[:, 0]
        pairs = zip(each, starts, strict=True)
        return _joined([_adapted(one, F, settings, recipe, start, callback) for one, start in pairs], leading)
    direct = H.fbp(y)
    start = direct if x0 is None else _start(x0, direct, leading, H)
    if x0 is None and recipe.passes and recipe.passes.tv_iterations(H, y.device):
        start = head_start(y, H, recipe.passes)
    gammas = per_item(recipe.step_sizes(gamma, y, H), start)
    if gamma == "auto" and not relax:  # only the relaxation keeps a longer step from diverging
        gammas = gammas.clamp_max(1)

    # A 2D network is shown a volume's planes. One that can settle among orientations sees all three kinds in turn.
    planes = ((0, 1, 2) if turning else (0,)) if H.section and isinstance(F, Projector) else ()
    guides = None
    if recipe.guides(H) and step == "filtered" and isinstance(F, Projector) and (suited or not start.is_complex()):
        guides, F = RunningGuides(Guidance.of(y, H, noise_factor)), F.on_channels

    def direction(residual: Tensor, i: Tensor) -> Tensor:
        return guides.guidance.picked(i).step(residual, H) if guides else H.descent(residual, step)

    def descend(x: Tensor, i: Tensor, k: int) -> Tensor:
        v = x.addcmul(gammas[i], direction(y[i] - H(x), i)) if k else x.clone()
        if guides:
            guides.follow(x, v, i, k)
        return v

    def project(v: Tensor, i: Tensor, k: int) -> Tensor:
        return floored(corrected(v, k), H) if suited else corrected(v, k)

    def corrected(v: Tensor, k: int) -> Tensor:
        shown = guides.stack if guides else v
        turned = partial(orientations.turned, lambda v: _checked(F(v), v[:, :1]), k=k if turning else 0)
        return visible(orientations.by_planes(turned, shown, planes[k % len(planes)]) if planes else turned(shown), H)

    most, factors = settings.schedule(recipe, H, y.device)
    run = follow(
        start, descend, project, factors if relax else [math.inf], alpha, most, tol, length(start - direct), callback
    )

    x, far = run.image, _COLLAPSE * max(tol, ROUNDING) * length(run.image)
    settles = C == "auto" and len(factors) > 1  # the last passes shrink alpha on purpose
    stalled = (run.alphas[: len(factors) if settles else None][-1] < alpha / _COLLAPSE) & (run.gaps[-1] > far)
    if turning and stalled.any():  # the orientations disagree even at a fixed point, which is one of their mean
        i = stalled.nonzero()[:, 0]
        v = descend(x[i], i, 1)
        mean = sum(project(v, i, k) for k in range(orientations.COUNT)) / orientations.COUNT
        stalled[i] = length(mean - x[i]) > far[i]
    if finishing:
        x = recipe.finished(x, y, H)
    restored, guided, guides = None, bool(guides), None  # frees their memory
    if guarding:
        # A guided network has followed the dial already, and the guard would only add back all the noise.
        noise_factor = max(noise_factor, 1) if guided else noise_factor
        x, unguarded = guarded(x, y, H, noise_factor), x
        x = floored(x, H) if suited else x
        restored = (length(x - unguarded) / length(x)).nan_to_num(0).float().reshape(leading)
    alphas, residuals = (values.float().reshape(-1, *leading) for values in (run.alphas, run.alphas * run.gaps))
    iterations, converged, stalled = (
        each.reshape(leading) for each in (run.iterations, run.stopped & ~stalled, stalled)
    )
    return Result(x.reshape(*leading, *H.image_shape), alphas, residuals, iterations, converged, stalled, restored)


def head_start(y: Tensor, H: Operator, passes: Passes) -> Tensor:
    """The TV images from which a run starts, where `passes` gives it any iterations."""
    return tv(y, H, passes.head_start_weight * guess_lam(y, H), passes.tv_iterations(H, y.device)).image


def _adapted(
    one: Adapted,
    F: Callable[[Tensor], Tensor],
    settings: RPGDSettings,
    recipe: Recipe,
    x0: Tensor | None,
    callback: Callable[[int, Tensor], object] | None,
) -> Result:
    watch = callback and (lambda k, x: callback(k, one.outward(x)))
    start = None if x0 is None else one.inward(x0)
    result = rpgd(one.y, one.operator, F, **vars(settings), callback=watch, x0=start, recipe=recipe)
    return replace(result, image=one.outward(result.image))


def _joined(results: Sequence[Result], leading: torch.Size) -> Result:
    """Those of single measurements as one."""
    longest = torch.arange(max(len(result.alphas) for result in results))
    joined = {}
    for name, first in vars(results[0]).items():
        values = [getattr(result, name) for result in results]
        if name in ("alphas", "residuals"):
            joined[name] = torch.stack([each[longest.clamp_max(len(each) - 1)] for each in values], 1).reshape(
                (-1, *leading)
            )
        elif first is not None:
            joined[name] = torch.stack(values).reshape((*leading, *first.shape))
    return Result(**joined)


def _start(x0: Tensor, direct: Tensor, leading: torch.Size, H: Operator) -> Tensor:
    start, given = as_batch(x0, H.image_shape, "x0")
    if len(start) > 1 and given != leading:
        raise InputError(f"x0 has the leading axes {tuple(given)}, and the measurement {tuple(leading)}.")
    if start.is_complex() and not direct.is_complex():
        raise InputError("x0 is complex, but the operator's images are real.")
    return start.to(direct).expand_as(direct)


def _checked(z: Tensor, v: Tensor) -> Tensor:
    z = as_tensor(z)
    if z.shape != v.shape or (z.is_complex() and not v.is_complex()):
        raise InputError(f"The projector turned {v.dtype} of shape {tuple(v.shape)} into {z.dtype} {tuple(z.shape)}.")
    return z.to(v)

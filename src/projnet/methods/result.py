"""What RPGD returns, and the verdict on how its run ended."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from projnet.io.pictures import preview
from projnet.methods.plan import Plan
from projnet.models.projection import Projection
from projnet.solvers.gradient import GradientStep
from projnet.solvers.stopping import ROUNDING, History
from projnet.tensors import norm

_COLLAPSE = 10  # alpha has collapsed once it has shrunk this many times
_HISTORIES = ("alphas", "residuals")


@dataclass(frozen=True)
class Pictured:
    """A result whose picture a notebook shows."""

    image: Tensor

    def _repr_png_(self) -> bytes:
        return preview(self.image.numpy(force=True))


@dataclass(frozen=True)
class Result(Pictured):
    """What RPGD found. `...` stands for the measurement's leading axes. A finished slice's history repeats its end."""

    alphas: Tensor  # (iterations, ...)
    residuals: Tensor  # (iterations, ...), the norm of each move, |x_{k+1} - x_k|
    iterations: Tensor  # (...), how many each slice took
    converged: Tensor  # (...), the image is a fixed point: |z - x| is at most ten times `tol` |x|
    stalled: Tensor  # (...), alpha collapsed, so the moves died out short of a fixed point
    restored: Tensor | None = None  # (...), the norm of what the guard put back, relative to the image's
    resolved: Sequence[dict[str, Any]] = ()  # for each slice in turn, the settings that "auto" came to

    def with_leading(self, leading: torch.Size) -> "Result":
        """The result of a batch, with these axes in place of the batch's."""
        shaped: dict[str, Any] = {
            name: value.reshape((-1, *leading) if name in _HISTORIES else (*leading, *value.shape[1:]))
            for name, value in vars(self).items()
            if isinstance(value, Tensor)
        }
        return replace(self, **shaped)


@torch.no_grad()
def result_of(run: History, plan: Plan, step: GradientStep, F: Projection) -> Result:
    """Judge a batch's runs by alpha as it was before any damping, which stops every run, however far it has come."""
    x, gap, alpha, size = run.image, run.gaps[-1], run.alphas[: plan.damped_from][-1], norm(run.image)
    far = _COLLAPSE * max(plan.stop.tol, ROUNDING) * size
    stalled = (alpha < plan.settings.alpha / _COLLAPSE) & (gap > far)
    if plan.self_ensemble and stalled.any():  # the orientations disagree even at a fixed point, which is their mean's
        i = stalled.nonzero()[:, 0]
        stalled[i] = norm(F.select(i).mean(step.select(i), x[i]) - x[i]) > far[i]
    near = (gap <= far) | (alpha < plan.settings.alpha / _COLLAPSE) & ~stalled
    converged = near & (alpha * gap <= plan.stop.tol * size) & (run.iterations > 1)
    moves = run.alphas * run.gaps
    return Result(x[:, 0], run.alphas.float(), moves.float(), run.iterations, converged, stalled, None, plan.records())


def joined(results: Sequence[Result]) -> Result:
    """Those of several batches as one."""
    steps = torch.arange(max(len(result.alphas) for result in results))
    fields: dict[str, Any] = {"resolved": [each for result in results for each in result.resolved]}
    for name, first in vars(results[0]).items():
        values = [getattr(result, name) for result in results]
        if name in _HISTORIES:
            fields[name] = torch.cat([each[steps.clamp_max(len(each) - 1)] for each in values], 1)
        elif isinstance(first, Tensor):
            fields[name] = torch.cat(values)
    return Result(**fields)

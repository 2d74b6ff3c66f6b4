"""On-policy training: each sample is the next iteration of a running reconstruction, which the network moves on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from projnet.methods.tv import warm_start
from projnet.models.conditioning import Conditioning
from projnet.models.projection import Projection
from projnet.models.recipe import IterationRule
from projnet.operators.interface import Operator
from projnet.problems.base import GroundTruth
from projnet.problems.table import problem_of
from projnet.seeding import generator
from projnet.solvers.gradient import GradientStep
from projnet.solvers.rpgd import Iterate, iterates
from projnet.solvers.self_ensemble import turn
from projnet.training.schedule import Schedule

State = dict[str, Any]  # of a run: the step that began it, x, the v before it, and each iterate's error in dB

_UNCONDITIONED, _UNCONDITIONED_ITERATIONS = 0.05, 10  # the probability and length of runs that show the image alone
_DAMPED, _DAMPED_FROM, _DAMPING = 0.2, (5, 12), 0.8  # the probability of a run whose alpha shrinks, when, and how fast
_STALE_GAIN, _ENDING = 0.1, 0.4  # a run that two iterations improve by fewer dB ends with this probability
_LONG, _LONG_ENDING = 15, 0.12  # likewise if it gets more iterations than this in use, or the late ones would drift
_LENGTHS, _EARLY, _STRIDE = (30, 100), 12, 3  # of a long run, which after its early iterations learns from every third
_FADING = 0.985  # of alpha in each iteration of a long run, about as C = 0.99 shrinks it
_MARGIN_WEIGHT = 0.1  # of errors outside an image's picture or field of view, which are barely measured and never shown


class Sample(NamedTuple):
    """What a loss compares. Each is (1, 1, rows, columns)."""

    estimate: Tensor  # with its gradient
    target: Tensor
    weights: Tensor | None  # of each pixel's error


# Of the network's output, still turned, and the iterate made of it: that iterate's mean square error, and the sample.
Judge = Callable[[Tensor, Iterate], tuple[float, Sample]]


class Task(NamedTuple):
    """Something to reconstruct, and the way to tell how well that is going."""

    y: Tensor  # (1, 1, *H.measurement_shape)
    H: Operator
    judge: Judge


class _Run(NamedTuple):
    """What the seed remakes of a run at any time."""

    judge: Judge
    step: GradientStep
    project: Projection
    damped_from: float
    warm_start: int
    long: bool
    length: int | None  # of a run that goes on however little it gains


class OnPolicyRuns:
    """Each slot of the batch owns a pool of runs, and serves them in turn, so that neighbouring steps are unalike.

    `states` is kept up to date in place. With the seed, it is all that a resume needs.
    """

    def __init__(
        self,
        draw: Callable[[np.random.Generator], Task],
        seed: int,
        schedule: Schedule,
        rule: IterationRule,
        states: dict[str, State | None],
    ) -> None:
        self.draw, self.seed, self.schedule, self.rule, self.states = draw, seed, schedule, rule, states
        self._runs: dict[str, _Run] = {}

    @torch.no_grad()
    def prepare(self, slot: int, step: int) -> tuple[str, State, _Run]:
        """The run that a slot serves at a step, counted over the whole training, with its key and its state."""
        key = f"{slot}/{step % self.schedule.pool}"
        state = self.states.get(key) or {"began": step, "x": None, "before": None, "errors": []}
        if key not in self._runs:
            self._runs[key] = self._begin(slot, state["began"])
        return key, state, self._runs[key]

    @torch.no_grad()
    def advance(self, slot: int, step: int, network: Callable[[Tensor], Tensor]) -> Sample:
        """Take that run's next iteration, with `network` as the projector."""
        key, state, run = self.prepare(slot, step)
        y, H, k, estimates = run.step.y, run.step.H, len(state["errors"]), []

        def learning(inputs: Tensor) -> Tensor:
            with torch.enable_grad():
                estimates.append(network(inputs))
            return estimates[0].clamp_min(0) if problem_of(H).absolute_unit else estimates[0]  # as a `Model` does

        if k:
            x, v = state["x"].to(y.device), state["before"].to(y.device)
        else:
            x = v = warm_start(y, H, run.warm_start, self.rule) if run.warm_start else H.fbp(y)
        # Alpha is drawn, not found from C, since the network changes from one iteration to the next.
        alpha = _FADING ** max(0, k - _EARLY) if run.length else _DAMPING ** max(0, k - run.damped_from)
        now = Iterate.start(x, alpha)._replace(k=k, v=v)
        if run.length and k >= _EARLY:
            idle = replace(run.project, network=lambda inputs: network(inputs).clamp_min(0))
            *_, now = islice(iterates(now, run.step, idle, lambda k: math.inf), _STRIDE - 1)
        now = next(iterates(now, run.step, replace(run.project, network=learning), lambda k: math.inf))

        error, sample = run.judge(estimates[0], now)
        errors = state["errors"] + [10 * math.log10(error + 1e-30)] * (now.k - k)
        if self._ends(errors, run, slot, step):
            self.states[key] = None
            del self._runs[key]
        else:
            self.states[key] = state | {"x": now.x.cpu().contiguous(), "before": now.v.cpu(), "errors": errors}
        return sample

    def gather(self) -> None:
        """Bring every rank's states up to date. All ranks must call this together."""
        if not torch.distributed.is_initialized():
            return
        rank, ranks = torch.distributed.get_rank(), torch.distributed.get_world_size()
        parts: list[Any] = [None] * ranks
        mine = {key: state for key, state in self.states.items() if int(key.partition("/")[0]) % ranks == rank}
        torch.distributed.all_gather_object(parts, mine)
        for part in parts:
            self.states.update(part)

    def _begin(self, slot: int, step: int) -> _Run:
        rng = generator(self.seed, "live", slot, step)
        y, H, judge = self.draw(rng)
        noise, conditioned = H.noise_model(y), rng.random() >= _UNCONDITIONED
        damped_from = int(rng.integers(*_DAMPED_FROM)) if rng.random() < _DAMPED else math.inf
        as_in_use = conditioned and rng.random() < self.schedule.head_start
        endures = conditioned and self.schedule.long_runs > 0 and rng.random() < self.schedule.long_runs
        return _Run(
            judge,
            GradientStep(y, H, torch.ones(1), "filtered", noise.weights if conditioned else None),
            Projection(torch.clone, H, Conditioning.of(y, H, noise) if conditioned else None, True, constrained=True),
            damped_from,
            self.rule.tv_iterations(H, y.device) if as_in_use else 0,
            as_in_use and self.rule.count(H, y.device) > _LONG,
            int(rng.integers(*_LENGTHS)) if endures else None,
        )

    def _ends(self, errors: Sequence[float], run: _Run, slot: int, step: int) -> bool:
        if run.length:
            return len(errors) >= run.length
        most = self.rule.most if run.project.conditioning else min(_UNCONDITIONED_ITERATIONS, self.rule.most)
        probability = _LONG_ENDING if run.long else _ENDING
        stale = len(errors) > 2 and errors[-3] - errors[-1] < _STALE_GAIN
        return len(errors) >= most or (stale and generator(self.seed, "end", slot, step).random() < probability)


def supervised(known: GroundTruth, emphasis: Tensor | None = None) -> Task:
    """Judged by its true image. `emphasis` weights its pixels' errors."""
    truth, H = known.truth[None, None], known.H
    weights = _weights(truth, H, emphasis)

    def judge(estimate: Tensor, now: Iterate) -> tuple[float, Sample]:
        sample = Sample(estimate, turn(truth, now.k - 1), None if weights is None else turn(weights, now.k - 1))
        return float(H.picture(now.x - truth).abs().double().square().mean()), sample

    return Task(known.y[None, None], H, judge)


def _weights(truth: Tensor, H: Operator, emphasis: Tensor | None) -> Tensor | None:
    if truth.is_complex() and H.mask is not None:  # a complex network has no clamp, so unseen pixels are left out
        weights = H.mask.to(truth.device)
    elif any(H.margin):
        top, bottom, left, right = H.margin
        weights = functional.pad(torch.ones_like(H.picture(truth)), (left, right, top, bottom), value=_MARGIN_WEIGHT)
    elif (field := problem_of(H).field_of_view(H)) is not None:
        weights = torch.where(field.to(truth.device), 1, _MARGIN_WEIGHT)
    else:
        return emphasis
    return weights if emphasis is None else emphasis * weights

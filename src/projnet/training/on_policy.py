"""On-policy training: each sample is the next iteration of a running reconstruction, which the network moves on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from projnet.io.checkpoints import on_cpu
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
from projnet.tensors import power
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
    """What a loss compares. Each is (batch, 1, rows, columns)."""

    estimate: Tensor  # with its gradient
    target: Tensor
    weights: Tensor | None  # of each pixel's error


# Of the network's output and the iterate made of it: each of that iterate's mean square errors, and the sample.
Judge = Callable[[Tensor, Iterate], tuple[Tensor, Sample]]


class Task(NamedTuple):
    """Something to reconstruct, and the way to tell how well that is going."""

    y: Tensor  # (batch, 1, *H.measurement_shape)
    H: Operator
    judge: Judge


class Origin(NamedTuple):
    """All that decides a run's task."""

    seed: int
    group: int
    step: int
    samples: int

    def generators(self) -> list[np.random.Generator]:
        """One for each sample."""
        key = self.seed, "live", self.group, self.step
        return [generator(*key), *(generator(*key, sample) for sample in range(1, self.samples))]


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
    """A step's samples are dealt to groups. Those of a group share a scanner, and are reconstructed as one batch.

    Each group owns a pool of runs, and serves them in turn, so that neighbouring steps are unalike.

    Args:
        draw: a run's task, and the generator that its first sample has left.
        states: kept up to date in place, on the device. With the seed, it is all that a resume needs.
    """

    def __init__(
        self,
        draw: Callable[[Origin], tuple[Task, np.random.Generator]],
        seed: int,
        schedule: Schedule,
        rule: IterationRule,
        states: dict[str, State | None],
        groups: int,
    ) -> None:
        self.draw, self.seed, self.schedule, self.rule, self.states = draw, seed, schedule, rule, states
        self.groups = groups
        self._runs: dict[str, _Run] = {}
        self._advanced: list[tuple[int, int, Iterate]] = []
        self.errors: list[Tensor] = []  # in dB, of the runs that have advanced, until `conclude` gets their values

    def samples(self, group: int) -> int:
        return len(range(group, self.schedule.batch_size, self.groups))

    def upcoming(self, group: int, step: int) -> Origin | None:
        """Of the run that a group serves at a step, counted over the whole training. None if it is under way."""
        key = self._key(group, step)
        began = state["began"] if (state := self.states.get(key)) else step
        return None if key in self._runs else Origin(self.seed, group, began, self.samples(group))

    @torch.no_grad()
    def prepare(self, group: int, step: int) -> tuple[State, _Run]:
        """That run, and its state."""
        key = self._key(group, step)
        if origin := self.upcoming(group, step):
            self._runs[key] = self._begin(origin)
        return self.states.get(key) or {"began": step, "x": None, "before": None, "errors": []}, self._runs[key]

    @torch.no_grad()
    def advance(self, group: int, step: int, network: Callable[[Tensor], Tensor]) -> tuple[Sample, GradientStep]:
        """Take its next iteration, with `network` as the projector. The gradient step holds its y and H."""
        state, run = self.prepare(group, step)
        y, H, k, estimates = run.step.y, run.step.H, len(state["errors"]), []

        def project(v: Tensor, now: Iterate, learns: bool) -> Tensor:
            with torch.set_grad_enabled(learns):
                estimates.append(replace(run.project, network=network).estimate(v, now))
            z = estimates[-1].detach()
            return run.project.allowed(z.clamp_min(0) if problem_of(H).absolute_unit else z)  # as a `Model` does

        if k:
            x, v = state["x"].to(y.device), state["before"].to(y.device)
        else:
            x = v = warm_start(y, H, run.warm_start, self.rule) if run.warm_start else H.fbp(y)
        # Alpha is drawn, not found from C, since the network changes from one iteration to the next. The move that it
        # is shown shrinks with alpha here, so its weights serve with `Recipe.unrelaxed_move` and without.
        alpha = _FADING ** max(0, k - _EARLY) if run.length else _DAMPING ** max(0, k - run.damped_from)
        now = Iterate.start(x, alpha)._replace(k=k, v=v)
        for learns in [False] * (_STRIDE - 1 if run.length and k >= _EARLY else 0) + [True]:
            now = next(iterates(now, run.step, partial(project, learns=learns), lambda k: math.inf))

        with torch.enable_grad():
            errors, sample = run.judge(estimates[-1], now)
        self._advanced.append((group, step, now))
        self.errors.append(10 * (errors.detach() + 1e-30).log10().mean())
        return sample, run.step

    def conclude(self, values: Sequence[float]) -> None:
        """Store or end each run that has advanced, given the values of `errors`."""
        advanced, self._advanced, self.errors = self._advanced, [], []
        for (group, step, now), error in zip(advanced, values, strict=True):
            key, (state, run) = self._key(group, step), self.prepare(group, step)
            errors = state["errors"] + [error] * (now.k - len(state["errors"]))
            if self._ends(errors, run, group, step):
                self.states[key] = None
                del self._runs[key]
            else:
                self.states[key] = state | {"x": now.x.contiguous(), "before": now.v, "errors": errors}

    def gather(self) -> None:
        """Bring every rank's states up to date. All ranks must call this together."""
        if not torch.distributed.is_initialized():
            return
        rank, ranks = torch.distributed.get_rank(), torch.distributed.get_world_size()
        parts: list[Any] = [None] * ranks
        mine = {key: state for key, state in self.states.items() if int(key.partition("/")[0]) % ranks == rank}
        torch.distributed.all_gather_object(parts, on_cpu(mine))
        for part in parts[:rank] + parts[rank + 1 :]:
            self.states.update(part)

    def _key(self, group: int, step: int) -> str:
        return f"{group}/{step % self.schedule.pool}"

    def _begin(self, origin: Origin) -> _Run:
        (y, H, judge), rng = self.draw(origin)
        noise, conditioned = H.noise_model(y), rng.random() >= _UNCONDITIONED
        damped_from = int(rng.integers(*_DAMPED_FROM)) if rng.random() < _DAMPED else math.inf
        as_in_use = conditioned and rng.random() < self.schedule.head_start
        endures = conditioned and self.schedule.long_runs > 0 and rng.random() < self.schedule.long_runs
        conditioning = Conditioning.of(y, H, noise) if conditioned else None
        return _Run(
            judge,
            GradientStep(y, H, torch.ones(1, device=y.device), "filtered", noise.weights if conditioned else None),
            Projection(torch.clone, H, conditioning, True, constrained=True, by_planes=H.plane is not None),
            damped_from,
            self.rule.tv_iterations(H, y.device) if as_in_use else 0,
            as_in_use and self.rule.count(H, y.device) > _LONG,
            int(rng.integers(*_LENGTHS)) if endures else None,
        )

    def _ends(self, errors: Sequence[float], run: _Run, group: int, step: int) -> bool:
        if run.length:
            return len(errors) >= run.length
        most = self.rule.most if run.project.conditioning else min(_UNCONDITIONED_ITERATIONS, self.rule.most)
        probability = _LONG_ENDING if run.long else _ENDING
        stale = len(errors) > 2 and errors[-3] - errors[-1] < _STALE_GAIN
        return len(errors) >= most or (stale and generator(self.seed, "end", group, step).random() < probability)


def supervised(known: GroundTruth, emphasis: Tensor | None = None) -> Task:
    """A batch that is judged by its true images. `emphasis` weights their pixels' errors."""
    truth, H = known.truth[:, None], known.H
    weights = _weights(truth, H, None if emphasis is None else emphasis[:, None])

    def judge(estimate: Tensor, now: Iterate) -> tuple[Tensor, Sample]:
        return power(H.picture(now.x - truth)).double().flatten(1).mean(1), Sample(estimate, truth, weights)

    return Task(known.y[:, None], H, judge)


def _weights(truth: Tensor, H: Operator, emphasis: Tensor | None) -> Tensor | None:
    if truth.is_complex() and H.mask is not None:  # a complex network has no clamp, so unseen pixels are left out
        weights = H.mask.to(truth.device)
    elif any(H.margin) or H.plane:  # a stack has a margin on all six sides
        H.picture(weights := torch.full_like(truth, _MARGIN_WEIGHT)).fill_(1)
    elif (field := problem_of(H).field_of_view(H)) is not None:
        weights = torch.where(field.to(truth.device), 1, _MARGIN_WEIGHT)
    else:
        return emphasis
    return weights if emphasis is None else emphasis * weights

"""Training on running reconstructions: each pass of the network is a training sample, and moves its run on."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from projnet.models.guidance import Guidance
from projnet.models.recipe import Passes
from projnet.operators.interface import Operator, floored, visible
from projnet.pipeline.learned import head_start
from projnet.problems.base import Scene
from projnet.seeding import generator
from projnet.solvers import orientations
from projnet.training.schedule import Schedule

Draw = Callable[[np.random.Generator], tuple[Scene, Tensor | None]]  # a scene, and the weights of its pixels
State = dict[str, Any]  # of a run: the step that began it, x, the v before it, and each pass's error in dB

_BLIND_SHARE, _BLIND_PASSES = 0.05, 10  # runs that show the image alone, as a plain projector gets it
_RELAXED_SHARE, _RELAXED_FROM, _RELAXATION = 0.2, (5, 12), 0.8  # runs whose alpha shrinks, as when RPGD settles
_STALE_GAIN, _ENDING_CHANCE = 0.1, 0.4  # a run that two passes improve by fewer dB may end
_LONG, _LONG_ENDING_CHANCE = 15, 0.12  # a scan that gets more passes in use drifts in those that training never reached
_MOST_PASSES = 40
_MARGIN_WEIGHT = 0.1  # of errors in an image's margin, which is barely measured and never shown


class _Run(NamedTuple):
    """What the seed remakes of a run at any time."""

    truth: Tensor  # (1, 1, rows, columns)
    H: Operator
    y: Tensor
    guidance: Guidance | None  # None in a blind run
    relaxed_from: float
    weights: Tensor | None  # of each pixel's error
    from_tv: bool
    long: bool


class Pass(NamedTuple):
    inputs: Tensor  # (1, channels, rows, columns)
    target: Tensor  # (1, 1, rows, columns)
    advance: Callable[[Tensor], None]  # takes the network's output
    weights: Tensor | None = None  # of each pixel's error


class LiveRuns:
    """Each lane of the batch owns a pool of runs, and serves them in turn, so that neighbouring steps are unalike.

    `states` is kept up to date in place. With the seed, it is all that a resume needs.
    """

    def __init__(self, draw: Draw, seed: int, schedule: Schedule, states: dict[str, State | None]) -> None:
        self.draw, self.seed, self.schedule, self.states = draw, seed, schedule, states
        self._runs: dict[str, _Run] = {}

    @torch.no_grad()
    def next_pass(self, lane: int, step: int) -> Pass:
        """What a lane shows the network at a step, counted over the whole training."""
        key = f"{lane}/{step % self.schedule.pool}"
        state = self.states.get(key) or {"began": step, "x": None, "before": None, "errors": []}
        if key not in self._runs:
            self._runs[key] = self._begin(lane, state["began"])
        truth, H, y, guidance, relaxed_from, weights, from_tv, _ = self._runs[key]
        k = len(state["errors"])
        x = state["x"].to(y.device) if k else head_start(y, H, Passes()) if from_tv else H.fbp(y)
        v = x
        if k:
            residual = y - H(x)
            v = x + (guidance.step(residual, H) if guidance else H.descent(residual, "filtered"))
        shown = guidance.stack(x, v, state["before"].to(y.device) if k > 1 else None) if guidance else v

        def advance(output: Tensor) -> None:
            z = visible(floored(orientations.turn_back(output.detach().to(x.dtype), k), H), H)
            moved = x.lerp(z, _RELAXATION ** max(0, k - relaxed_from))
            error = float(H.picture(moved - truth).abs().double().square().mean())
            errors = [*state["errors"], 10 * math.log10(error + 1e-30)]
            if self._ends(errors, self._runs[key], lane, step):
                self.states[key] = None
                del self._runs[key]
            else:
                self.states[key] = state | {"x": moved.cpu().contiguous(), "before": v.cpu(), "errors": errors}

        turned = None if weights is None else orientations.turn(weights, k)
        return Pass(orientations.turn(shown, k), orientations.turn(truth, k), advance, turned)

    def gather(self) -> None:
        """Bring every rank's states up to date. All ranks must call this together."""
        if not torch.distributed.is_initialized():
            return
        rank, ranks = torch.distributed.get_rank(), torch.distributed.get_world_size()
        shares: list[Any] = [None] * ranks
        mine = {key: state for key, state in self.states.items() if int(key.partition("/")[0]) % ranks == rank}
        torch.distributed.all_gather_object(shares, mine)
        for share in shares:
            self.states.update(share)

    def _begin(self, lane: int, step: int) -> _Run:
        rng = generator(self.seed, "live", lane, step)
        (truth, H, y), emphasis = self.draw(rng)
        truth, y = truth[None, None], y[None, None]
        guidance = None if rng.random() < _BLIND_SHARE else Guidance.of(y, H)
        relaxed_from = int(rng.integers(*_RELAXED_FROM)) if rng.random() < _RELAXED_SHARE else math.inf
        given = [each for each in (emphasis, _weights(truth, H)) if each is not None]
        as_in_use = guidance is not None and rng.random() < self.schedule.head_start
        from_tv = as_in_use and Passes().tv_iterations(H, y.device) > 0
        long = as_in_use and Passes().count(H, y.device) > _LONG
        return _Run(truth, H, y, guidance, relaxed_from, reduce(torch.mul, given) if given else None, from_tv, long)

    def _ends(self, errors: Sequence[float], run: _Run, lane: int, step: int) -> bool:
        most = _MOST_PASSES if run.guidance else _BLIND_PASSES
        chance = _LONG_ENDING_CHANCE if run.long else _ENDING_CHANCE
        stale = len(errors) > 2 and errors[-3] - errors[-1] < _STALE_GAIN
        return len(errors) >= most or (stale and generator(self.seed, "end", lane, step).random() < chance)


def _weights(truth: Tensor, H: Operator) -> Tensor | None:
    """A complex network has no clamp, so unseen pixels are left out instead."""
    if truth.is_complex() and H.mask is not None:
        return H.mask.to(truth.device)
    if not any(H.margin):
        return None
    top, bottom, left, right = H.margin
    inside = torch.ones_like(H.picture(truth))
    return functional.pad(inside, (left, right, top, bottom), value=_MARGIN_WEIGHT)

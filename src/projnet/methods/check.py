"""The check: reconstruct from four fifths of a few slices' measurements, and see which method predicts the rest."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, NamedTuple

import torch
from torch import Tensor

from projnet.methods.held_out import Fold, finer_than, has_folds
from projnet.methods.method import Method
from projnet.methods.tv import guess_lam, tv_path
from projnet.metrics import misfit
from projnet.models.model import recipe_of
from projnet.operators.interface import Operator
from projnet.operators.noise_model import noise_of
from projnet.tensors import norm

# TV's weights, relative to its first guess, from the highest down. Each run carries on from the one before.
# From a higher start, fine lattices were slow to return, so the search ran on to weights that were far too low.
_FACTORS = (4, 2, 1, 1 / 2)
_HIGHEST = 8  # so this one, which flat parts may favour, has a run of its own
_FIRST_ITERATIONS, _LATER_ITERATIONS = 40, 20  # with these weights, the best of five searches on CT parts
_OTHER_FOLDS, _DOUBTFUL = (2, 4), 0.15  # tried while more of the variance is unconfirmed. Chosen on generated parts
_PARTNER = "the TV that blends best with RPGD"  # which is often smoother than the best TV alone


class _Attempt(NamedTuple):
    image: Tensor
    error: Tensor  # `Fold.error`, relative to the held-out measurements
    misfit: float


@dataclass(frozen=True)
class Check:
    """Means over the slices that were checked. RPGD is absent if there was no network."""

    slices: int
    misfit: dict[str, float]  # by method, on the held-out measurements
    snr: dict[str, float]  # likewise, `Fold.snr`
    noise: float  # the misfit that the estimated noise alone would give there
    resolution: float | None = None  # in pixels, of the method that made the image
    unconfirmed: float = 0.0  # the fraction of that image's variance at finer periods
    tv_weight: float | None = None  # in the blend with RPGD that predicts best
    tv_factor: float | None = None  # TV's lam in that blend, or else its best, over `guess_lam`
    tv_fit: float | None = None  # its misfit on the measurements that it was given; None if its search was cut short

    def record(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value is not None}


@torch.no_grad()
def check(
    samples: Sequence[tuple[Tensor, Operator]], method: Method, seconds: float = math.inf, rivals: bool = True
) -> Check:
    """Judge a method by held-out measurements, beside TV and the direct inverse.

    Args:
        samples: single measurements with their operators.
        method: RPGD, which is also compared if the method is another one that has a projector.
        seconds: TV's search ends, and later samples are left out, once this time is spent. With any limit, the search
            also ends at the first weight that gains nothing.
        rivals: False judges the method alone.
    """
    deadline, found = time.monotonic() + seconds, []
    for y, H in samples:
        started = time.monotonic()
        found.append(_fairest(y, H, method, deadline, rivals))
        if 2 * time.monotonic() - started > deadline:
            break
    attempts, notes = zip(*found, strict=True)
    names = [name for name in attempts[0] if name != _PARTNER]
    means = {key: fmean(each[key] for each in notes) for key in notes[0] if all(key in each for each in notes)}
    if "tv_factor" in means:
        means["tv_factor"] = 2 ** round(means["tv_factor"], 1)
    if {"rpgd", "tv"} <= set(names):
        means["tv_weight"] = _best_blend(
            [(each["rpgd"].error, each.get(_PARTNER, each["tv"]).error) for each in attempts]
        )
    return Check(
        len(found),
        {name: fmean(each[name].misfit for each in attempts) for name in names},
        {name: fmean(-20 * float(norm(each[name].error).log10()) for each in attempts) for name in names},
        **means,
    )


def _fairest(
    y: Tensor, H: Operator, method: Method, deadline: float, rivals: bool
) -> tuple[dict[str, _Attempt], dict[str, float]]:
    """The tries on the fifth that the image misses least.

    A regular pattern may rest on the one view along it. Without that view every method fails, and the whole scan is
    misjudged. So where much goes unconfirmed, other fifths are tried. A sweep's rows must all share the first.
    """
    started = time.monotonic()
    best = _attempts(y, H, method, deadline, rivals, 0)
    cost = time.monotonic() - started
    for fold in _OTHER_FOLDS if rivals and has_folds(H) else ():
        if best[1].get("unconfirmed", 0) > _DOUBTFUL and time.monotonic() + cost < deadline:
            best = min(best, _attempts(y, H, method, deadline, rivals, fold), key=lambda each: each[1]["unconfirmed"])
    return best


def _attempts(
    y: Tensor, H: Operator, method: Method, deadline: float, rivals: bool, number: int
) -> tuple[dict[str, _Attempt], dict[str, float]]:
    """Each method's try at one measurement, and what else `Check` holds."""
    learned = method.projector is not None
    for_network = learned and recipe_of(method.projector).names_problem_of(H)  # type: ignore[arg-type]
    if (for_network or H.calibrates) and (inner := H.adapted(y, for_network)):
        method, y, H = replace(method, noise=method.noise and method.noise.adapted(y, H)), inner.y, inner.operator
    fold, noise = Fold.of(y, H, [number]), noise_of(y[None], H, method.noise)
    size = norm(fold.error(fold.H.adjoint(0 * fold.y)))

    def attempt(image: Tensor) -> _Attempt:
        return _Attempt(image, fold.error(image) / float(size), fold.misfit(image))

    held_noise = (H.hold_out(number) if number else H.hold_out())[1].pick(noise.std)
    attempts, notes = {}, {"noise": float(norm(held_noise) * noise.correlation / norm(fold.held_y))}
    if learned and (rivals or method.name == "rpgd"):  # with as many iterations as the whole measurement gets
        rpgd = replace(method.with_iterations_of(H, y.device), name="rpgd")
        attempts["rpgd"] = attempt(rpgd(fold.y, fold.H).image)
    if method.name not in attempts and (method.name != "tv" or method.tv.lam != "auto"):
        attempts[method.name] = attempt(method(fold.y, fold.H).image)
    if "tv" not in attempts and (rivals or method.name == "tv"):
        kept, guess = fold.masked or (fold.y, fold.H), guess_lam(y[None], H)
        tries, found = _tv_search(*kept, guess, attempt, attempts.get("rpgd"), deadline, method.name != "tv")
        attempts, notes = attempts | tries, notes | found
    if "fbp" not in attempts and rivals:
        attempts["fbp"] = attempt(Method("fbp")(fold.y, fold.H).image)

    image = attempts[method.name].image
    if image.ndim > 2:
        notes["resolution"] = fold.resolution(image)
        detail = norm(finer_than(image, notes["resolution"])) / norm(image - image.mean())
        notes["unconfirmed"] = float(detail.nan_to_num(0).square())
    return attempts, notes


def _tv_search(
    y: Tensor,
    H: Operator,
    guess: Tensor,
    attempt: Callable[[Tensor], _Attempt],
    rpgd: _Attempt | None,
    deadline: float,
    hurried: bool,
) -> tuple[dict[str, _Attempt], dict[str, float]]:
    """TV's best tries, alone and beside RPGD's. If `hurried`, the search may end at the deadline, unfinished."""

    def alone(factor: float) -> float:
        return float(norm(tries[factor].error))

    def blended(factor: float) -> tuple[float, float]:
        pair = (rpgd or tries[factor]).error, tries[factor].error
        return float(norm(pair[0].lerp(pair[1], _best_blend([pair])))), alone(factor)

    tries, notes = dict[float, _Attempt](), {}
    path = tv_path(y, H, [factor * guess for factor in _FACTORS], _FIRST_ITERATIONS, _LATER_ITERATIONS)
    for factor, image in zip(_FACTORS, path, strict=True):
        tries[factor] = attempt(image)
        gains = factor in (min(tries, key=alone), min(tries, key=blended))
        if factor == _FACTORS[-1] or not (gains or deadline == math.inf):
            notes["tv_fit"] = float(misfit(image, y, H))
            break
        if hurried and time.monotonic() > deadline:
            break
    if rpgd and notes and min(tries, key=blended) == _FACTORS[0] and time.monotonic() < deadline:
        tries[_HIGHEST] = attempt(next(tv_path(y, H, [_HIGHEST * guess], _FIRST_ITERATIONS, 0)))
    partner = min(tries, key=blended)
    return {"tv": tries[min(tries, key=alone)], _PARTNER: tries[partner]}, notes | {"tv_factor": math.log2(partner)}


def _best_blend(errors: Sequence[tuple[Tensor, Tensor]]) -> float:
    """The w in [0, 1] that minimises the sum of `|(1 - w) a + w b|^2`, to a twentieth."""
    a, b = (torch.cat([each.flatten() for each in side]) for side in zip(*errors, strict=True))
    weight = (a.conj() * (a - b)).real.double().sum() / norm((a - b)[None]).square()
    return round(20 * float(weight.nan_to_num(0).clamp(0, 1))) / 20

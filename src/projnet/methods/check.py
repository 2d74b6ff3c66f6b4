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


class _Attempt(NamedTuple):
    image: Tensor
    error: Tensor  # `Fold.error`, relative to the held-out measurements
    misfit: float


class _Search(NamedTuple):
    """What TV's weights gave."""

    best: _Attempt
    partner: _Attempt  # blends best with RPGD, and is often smoother
    factor: float  # the partner's lam, over `guess_lam`
    fit: float | None  # the last try's misfit on what it was given; None if the search was cut short


class _Trial(NamedTuple):
    """Of one measurement, with one fifth held out. `Check` explains the parts."""

    attempts: dict[str, _Attempt]
    search: _Search | None
    noise: float
    resolution: float | None = None
    unconfirmed: float = 0.0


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
    deadline, trials = time.monotonic() + seconds, []
    for y, H in samples:
        started = time.monotonic()
        trials.append(_fairest(y, H, method, deadline, rivals))
        if 2 * time.monotonic() - started > deadline:
            break
    tries = {name: [trial.attempts[name] for trial in trials] for name in trials[0].attempts}
    searches, weight = [trial.search for trial in trials if trial.search], None
    if {"rpgd", "tv"} <= tries.keys():
        partners = [search.partner for search in searches] or tries["tv"]
        weight = _best_blend([(a.error, b.error) for a, b in zip(tries["rpgd"], partners, strict=True)])
    return Check(
        slices=len(trials),
        misfit={name: fmean(each.misfit for each in found) for name, found in tries.items()},
        snr={name: fmean(-20 * float(norm(each.error).log10()) for each in found) for name, found in tries.items()},
        noise=fmean(trial.noise for trial in trials),
        resolution=_mean([trial.resolution for trial in trials]),
        unconfirmed=fmean(trial.unconfirmed for trial in trials),
        tv_weight=weight,
        tv_factor=2 ** round(fmean(math.log2(search.factor) for search in searches), 1) if searches else None,
        tv_fit=_mean([search.fit for search in searches]),
    )


def _mean(values: list[Any]) -> float | None:
    return fmean(values) if values and None not in values else None


def _fairest(y: Tensor, H: Operator, method: Method, deadline: float, rivals: bool) -> _Trial:
    """The trial on the fifth that the image misses least.

    A regular pattern may rest on the one view along it. Without that view every method fails, and the whole scan is
    misjudged. So where much goes unconfirmed, other fifths are tried. A sweep's rows must all share the first.
    """
    started = time.monotonic()
    best = _trial(y, H, method, deadline, rivals, 0)
    cost = time.monotonic() - started
    for fold in _OTHER_FOLDS if rivals and has_folds(H) else ():
        if best.unconfirmed > _DOUBTFUL and time.monotonic() + cost < deadline:
            best = min(best, _trial(y, H, method, deadline, rivals, fold), key=lambda trial: trial.unconfirmed)
    return best


def _trial(y: Tensor, H: Operator, method: Method, deadline: float, rivals: bool, number: int) -> _Trial:
    learned = method.projector is not None
    for_network = learned and recipe_of(method.projector).names_problem_of(H)  # type: ignore[arg-type]
    if (for_network or H.calibrates) and (inner := H.adapted(y, for_network)):
        method, y, H = replace(method, noise=method.noise and method.noise.adapted(y, H)), inner.y, inner.operator
    fold, noise = Fold.of(y, H, [number]), noise_of(y[None], H, method.noise)
    size = norm(fold.error(fold.H.adjoint(0 * fold.y)))

    def attempt(image: Tensor) -> _Attempt:
        return _Attempt(image, fold.error(image) / float(size), fold.misfit(image))

    attempts, search = {}, None
    if learned and (rivals or method.name == "rpgd"):  # with as many iterations as the whole measurement gets
        rpgd = replace(method.with_iterations_of(H, y.device), name="rpgd")
        attempts["rpgd"] = attempt(rpgd(fold.y, fold.H).image)
    if method.name not in attempts and (method.name != "tv" or method.tv.lam != "auto"):
        attempts[method.name] = attempt(method(fold.y, fold.H).image)
    if "tv" not in attempts and (rivals or method.name == "tv"):
        kept, guess = fold.masked or (fold.y, fold.H), guess_lam(y[None], H)
        search = _tv_search(*kept, guess, attempt, attempts.get("rpgd"), deadline, method.name != "tv")
        attempts["tv"] = search.best
    if "fbp" not in attempts and rivals:
        attempts["fbp"] = attempt(Method("fbp")(fold.y, fold.H).image)

    trial = _Trial(attempts, search, float(norm(fold.pick(noise.std)) * noise.correlation / norm(fold.held_y)))
    if (image := attempts[method.name].image).ndim <= 2:
        return trial
    resolution = fold.resolution(image)
    detail = norm(finer_than(image, resolution)) / norm(image - image.mean())
    return trial._replace(resolution=resolution, unconfirmed=float(detail.nan_to_num(0).square()))


def _tv_search(
    y: Tensor,
    H: Operator,
    guess: Tensor,
    attempt: Callable[[Tensor], _Attempt],
    rpgd: _Attempt | None,
    deadline: float,
    hurried: bool,
) -> _Search:
    """Walk down TV's weights. If `hurried`, the search may end at the deadline, unfinished."""
    tries, alone, blended, fit = {}, dict[float, float](), dict[float, tuple[float, float]](), None

    def score(factor: float, image: Tensor) -> None:
        tried = tries[factor] = attempt(image)
        pair, alone[factor] = ((rpgd or tried).error, tried.error), float(norm(tried.error))
        blended[factor] = float(norm(pair[0].lerp(pair[1], _best_blend([pair])))), alone[factor]

    path = tv_path(y, H, [factor * guess for factor in _FACTORS], _FIRST_ITERATIONS, _LATER_ITERATIONS)
    for factor, image in zip(_FACTORS, path, strict=True):
        score(factor, image)
        if factor == _FACTORS[-1] or (deadline < math.inf and factor not in (_lowest(alone), _lowest(blended))):
            fit = float(misfit(image, y, H))
            break
        if hurried and time.monotonic() > deadline:
            break
    if rpgd and fit is not None and _lowest(blended) == _FACTORS[0] and time.monotonic() < deadline:
        score(_HIGHEST, next(tv_path(y, H, [_HIGHEST * guess], _FIRST_ITERATIONS, 0)))
    return _Search(tries[_lowest(alone)], tries[_lowest(blended)], _lowest(blended), fit)


def _lowest(errors: dict[float, Any]) -> float:
    return min(errors, key=errors.__getitem__)


def _best_blend(errors: Sequence[tuple[Tensor, Tensor]]) -> float:
    """The w in [0, 1] that minimises the sum of `|(1 - w) a + w b|^2`, to a twentieth."""
    a, b = (torch.cat([each.flatten() for each in side]) for side in zip(*errors, strict=True))
    weight = (a.conj() * (a - b)).real.double().sum() / norm((a - b)[None]).square()
    return round(20 * float(weight.nan_to_num(0).clamp(0, 1))) / 20

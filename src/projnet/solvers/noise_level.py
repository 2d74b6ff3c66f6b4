"""How noisy measurements are, judged by how they vary along their last axis."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from projnet.operators.interface import Operator
from projnet.tensors import length, power

_SAMPLES = 2**16  # values that are enough for an estimate
_GROUP, _GROUPS = 1500, 16  # values of like size that give one estimate: the fewest, and the most such groups
_SMALL_GROUP, _FEW_GROUPS = 300, 6  # likewise in a small measurement, whose air must still make a group
# Orders of difference along the last two axes. Each cancels most of the signal: the first where it is smooth along the
# last axis, the second where neighbouring rows are alike.
_DIFFERENCES = ((0, 6), (4, 2))
_SHARED = 3.0  # noise blurred over two values is at most this many times its first differences; signal is more
_EMPTY = 0.05  # of the highest level
_STARVED = 0.1  # the share of rays with at most one photon, all of one value, at which the noise seems to fall again
_HARMLESS = 0.02  # of the measurement's root mean square: below such noise, weights only slow a run down
_LEAST_TRUST = 0.3
_FAINTEST = 0.15  # the share of a spectrum in which its noise is judged


class _Groups(NamedTuple):
    """One measurement's values in groups of equal number, from the lowest to the highest."""

    level: Tensor  # each value, smoothed
    levels: Tensor  # each group's middle one
    spreads: list[Tensor]  # each group's, by each difference
    starved: Tensor


def noise_spread(y: Tensor, ndim: int = 2) -> Tensor:
    """The standard deviation of the noise in each value of `y`, whose last `ndim` axes are one measurement.

    It may rise with the value, as photon noise does after the logarithm. Detail too fine to tell from noise counts too.
    """
    rows = y.reshape(-1, math.prod(y.shape[-ndim:-1]), y.shape[-1])
    return torch.stack([_spread(measurement) for measurement in rows]).reshape(y.shape)


def spread_for(y: Tensor, H: Operator) -> Tensor:
    """`noise_spread`, or the operator's own estimate."""
    own = H.noise_spread(y)
    return noise_spread(y, len(H.measurement_shape)) if own is None else own


def spectral_noise(y: Tensor) -> Tensor:
    """The white noise's spread in one measurement of spectra (channels, rows, columns), zero where unmeasured.

    It shows where the spectra are faintest. What signal is left there fills few of the channels' principal components.
    """
    if not (unit := y.abs().max()):
        return unit
    variances = torch.linalg.eigvalsh(faint_covariance(y / unit))
    return unit * variances[variances > 1e-6 * variances[-1]].median().sqrt()  # blank channels aside


def faint_covariance(y: Tensor, share: float = _FAINTEST) -> Tensor:
    """Between the channels of such spectra, in the share of the samples where they are faintest."""
    measured = (y != 0).any(0)
    local = torch.stack([power(y).sum(0), measured.to(y.real.dtype)])
    energy, density = functional.avg_pool2d(functional.avg_pool2d(local, (15, 1), 1, (7, 0)), (1, 15), 1, (0, 7))
    order = (energy / density)[measured].argsort()
    faint = y[:, measured][:, order[: max(round(share * len(order)), 8 * len(y))]]
    return faint @ faint.mH / faint.shape[1]


def noise_colour(y: Tensor, ndim: int = 2) -> Tensor:
    """For each measurement, how many times larger the noise is than `noise_spread`, because neighbours share it.

    Differences between rows show all of the noise, where they show no signal: in empty air, or if the rows are dense.
    Where there is no such place the answer is 1.
    """
    colours = []
    for measurement in y.reshape(-1, math.prod(y.shape[-ndim:-1]), y.shape[-1]):
        colour = measurement.real.new_ones(())
        if len(measurement) > 8 and measurement.shape[1] > 12:
            groups = _grouped(measurement, ((4, 0), (4, 1), *_DIFFERENCES))
            whole, near, *rough = groups.spreads
            empty = groups.levels.abs() <= _EMPTY * groups.levels.abs().max()
            plain = (empty | (2 * len(measurement) >= measurement.shape[1])) & (whole <= _SHARED * near)
            ratios = (whole / torch.stack(rough).amin(0)).nan_to_num(1, 1)[plain & ~groups.starved]
            colour = ratios.min().clamp_min(1) if len(ratios) else colour
        colours.append(colour)
    return torch.stack(colours).reshape(y.shape[:-ndim])


def relative_noise(y: Tensor, ndim: int = 2) -> Tensor:
    """`|noise| / |y|` for each measurement: the misfit that the true image would have."""
    if y.is_complex() and ndim == 3:
        shares = [spectral_noise(each) * each.count_nonzero().sqrt() for each in y.reshape(-1, *y.shape[-3:])]
        return (torch.stack(shares) / length(y.reshape(-1, *y.shape[-3:]))).nan_to_num(0).reshape(y.shape[:-3])
    noise, signal = (length(values.reshape(-1, *y.shape[-ndim:])) for values in (noise_spread(y, ndim), y))
    return (noise / signal).nan_to_num(0).reshape(y.shape[:-ndim]) * noise_colour(y, ndim)


def trust_in(y: Tensor, spread: Tensor) -> Tensor:
    """For a batch with this noise, the root of each value's weight: its inverse variance, beside a typical value's.

    No weight exceeds 1, so a step stays stable.
    """
    size, spread = y.abs().double().flatten(1), spread.double().flatten(1).clamp_min(1e-300)
    typical = ((size * spread.log()).sum(1) / size.sum(1)).nan_to_num(0).exp()
    harmless = torch.maximum(typical, _HARMLESS * size.square().mean(1).sqrt())
    return (harmless[:, None] / spread).clamp(_LEAST_TRUST, 1).reshape(y.shape).to(y.real.dtype)


def weighted_step(residual: Tensor, H: Operator, trust: Tensor) -> Tensor:
    """The filtered gradient step, in which each value counts by its trust squared."""
    return H.descent(residual, "filtered", trust)


def white_noise(shape: tuple[int, ...], like: Tensor) -> Tensor:
    """Always the same draw, of unit spread."""
    return torch.randn(shape, dtype=like.dtype, generator=torch.Generator().manual_seed(0)).to(like.device)


def _spread(y: Tensor) -> Tensor:
    orders = [(down, along) for down, along in _DIFFERENCES if len(y) > 2 * down and y.shape[1] > 2 * along]
    if not orders:
        return torch.zeros_like(y.real)
    groups = _grouped(y, orders)
    # Signal only ever adds to an estimate, so the lowest is the best, also among those of the higher values.
    lowest = torch.stack(groups.spreads).amin(0)
    rising = lowest.masked_fill(groups.starved, math.inf).flip(0).cummin(0).values.flip(0)
    return _interpolated(groups.level, groups.levels, torch.where(rising.isinf(), lowest, rising).cummax(0).values)


def _grouped(y: Tensor, orders: Sequence[tuple[int, int]]) -> _Groups:
    level = y.abs() if y.is_complex() else y
    level = functional.avg_pool2d(level[None], (1, 5), 1, (0, 2), count_include_pad=False)[0]
    down, along = (max(order) // 2 for order in zip(*orders, strict=True))
    stride = y.numel() // _SAMPLES | 1

    def sampled(values: Tensor, rows: int = 0, columns: int = 0) -> Tensor:
        inner = values[down - rows // 2 :, along - columns // 2 :][: len(y) - 2 * down, : y.shape[1] - 2 * along]
        return inner.flatten()[::stride]

    levels, order = sampled(level).sort(stable=True)
    groups = min(max(len(order) // _GROUP, min(len(order) // _SMALL_GROUP, _FEW_GROUPS), 1), _GROUPS)
    kept = slice(len(order) % groups, None)
    estimates = []
    for rows, columns in orders:
        rough = sampled(y.diff(n=columns, dim=1).diff(n=rows, dim=0), rows, columns)[order[kept]].reshape(groups, -1)
        parts = torch.cat([rough.real, rough.imag], 1) * math.sqrt(2) if y.is_complex() else rough
        gain = math.sqrt(math.comb(2 * rows, rows) * math.comb(2 * columns, columns))
        estimates.append(parts.abs().median(1).values / (0.6745 * gain))
    highest = sampled(y.real == y.real.max())[order[kept]].reshape(groups, -1)
    return _Groups(
        level, levels[kept].reshape(groups, -1).median(1).values, estimates, highest.float().mean(1) > _STARVED
    )


def _interpolated(at: Tensor, knots: Tensor, values: Tensor) -> Tensor:
    above = torch.searchsorted(knots, at.contiguous())
    below, above = (above - 1).clamp_min(0), above.clamp_max(len(knots) - 1)
    share = ((at - knots[below]) / (knots[above] - knots[below])).nan_to_num(0, 0, 0)
    return values[below].lerp(values[above], share)


def noise_level(y: Tensor, ndim: int = 2) -> Tensor:
    """Per measurement of `ndim` axes, a robust estimate of the standard deviation of its white noise."""
    if y.shape[-1] < 3:
        return y.real.new_zeros(y.shape[:-ndim])
    parts = torch.cat([y.real, y.imag], -1) * math.sqrt(2) if y.is_complex() else y
    # The median magnitude of a normal variable is 0.6745 deviations, and a second difference has a variance of 6.
    return parts.diff(n=2, dim=-1).flatten(-ndim).abs().median(-1).values / (0.6745 * math.sqrt(6))


def estimated_snr(y: Tensor, ndim: int = 2) -> Tensor:
    """The SNR in dB by `noise_level`: infinite if no noise shows, and NaN if the measurement is blank."""
    y = y.to(torch.complex128 if y.is_complex() else torch.float64)
    return 20 * (power(y).flatten(-ndim).mean(-1).sqrt() / noise_level(y, ndim)).log10()

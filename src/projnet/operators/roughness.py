"""Estimates of the noise in measurements from their roughness, since high differences cancel a smooth signal."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from projnet.tensors import power

# Orders of difference along the last two axes. Each cancels most of the signal: the first where it is smooth along the
# last axis, the second where neighbouring rows are alike.
_DIFFERENCES = ((0, 6), (4, 2))
_MEDIAN = 0.6745  # of a standard normal variable's magnitude
_SAMPLES = 2**16  # values that are enough for an estimate
_BLOCK = 32  # rows
_GROUP, _GROUPS = 1500, 16  # values of like size that give one estimate: the fewest, and the most such groups
_SMALL_GROUP, _FEW_GROUPS = 300, 6  # likewise in a small measurement, whose background must still make a group
_SATURATED = 0.1  # the fraction of a group that reads the highest value, at which its noise seems to fall again
_SHARED = 3.0  # noise blurred over two values is at most this many times its first differences; signal is more
_BACKGROUND = 0.05  # of the highest level


class _Groups(NamedTuple):
    """One measurement's values in groups of equal number, from the lowest to the highest."""

    levels: Tensor  # each group's middle one
    stds: list[Tensor]  # each group's, by each difference
    saturated: Tensor


def noise_std(y: Tensor, ndim: int = 2) -> Tensor:
    """The standard deviation of the noise in each value of `y`, whose last `ndim` axes are one measurement.

    It may rise with the value, as photon noise does. Detail too fine to tell from noise counts too.
    """
    rows = y.reshape(-1, math.prod(y.shape[-ndim:-1]), y.shape[-1])
    return torch.stack([_std(measurement) for measurement in rows]).reshape(y.shape)


def correlation_factor(y: Tensor, ndim: int = 2) -> Tensor:
    """For each measurement, how many times larger the noise is than `noise_std`, because neighbours share it.

    Differences between rows show all of the noise where they show no signal: in an empty background, or if the rows
    are dense. Where there is no such place the answer is 1.
    """
    factors = y.real.new_ones(y.shape[:-ndim])
    for factor, rows in zip(factors.view(-1), y.reshape(-1, math.prod(y.shape[-ndim:-1]), y.shape[-1]), strict=True):
        if len(rows) > 8 and rows.shape[1] > 12:
            groups = _grouped(rows, ((4, 0), (4, 1), *_DIFFERENCES))
            whole, near, *rough = groups.stds
            empty = groups.levels.abs() <= _BACKGROUND * groups.levels.abs().max()
            plain = (empty | (2 * len(rows) >= rows.shape[1])) & (whole <= _SHARED * near) & ~groups.saturated
            if plain.any():
                factor.copy_((whole / torch.stack(rough).amin(0)).nan_to_num(1, 1)[plain].min().clamp_min(1))
    return factors


def noise_level(y: Tensor, ndim: int = 2) -> Tensor:
    """One such number for each measurement, from its second differences, whose variance is six times the noise's."""
    if y.shape[-1] < 3:
        return y.real.new_zeros(y.shape[:-ndim])
    parts = torch.cat([y.real, y.imag], -1) * math.sqrt(2) if y.is_complex() else y
    return parts.diff(n=2, dim=-1).flatten(-ndim).abs().median(-1).values / (_MEDIAN * math.sqrt(6))


def estimated_snr(y: Tensor, ndim: int = 2) -> Tensor:
    """The SNR in dB by `noise_level`: infinite if no noise shows, and NaN if the measurement is blank."""
    y = y.to(torch.complex128 if y.is_complex() else torch.float64)
    return 20 * (power(y).flatten(-ndim).mean(-1).sqrt() / noise_level(y, ndim)).log10()


def _std(y: Tensor) -> Tensor:
    orders = [(down, along) for down, along in _DIFFERENCES if len(y) > 2 * down and y.shape[1] > 2 * along]
    if not orders:
        return torch.zeros_like(y.real)
    groups = _grouped(y, orders)
    # Signal only ever adds to an estimate, so the lowest is the best, also among those of the higher values.
    lowest = torch.stack(groups.stds).amin(0)
    rising = lowest.masked_fill(groups.saturated, math.inf).flip(0).cummin(0).values.flip(0)
    return _interpolated(_level(y), groups.levels, torch.where(rising.isinf(), lowest, rising).cummax(0).values)


def _grouped(y: Tensor, orders: Sequence[tuple[int, int]]) -> _Groups:
    """For one measurement (rows, columns), and these orders of difference down and along it."""
    highest = y.real.max()
    if (every := y.numel() // (4 * _SAMPLES)) > 1 and len(y) >= 4 * _BLOCK * every:  # only some blocks of rows
        y = y[: len(y) // _BLOCK * _BLOCK].unflatten(0, (-1, _BLOCK))[::every]
    height, width = y.shape[-2:]
    down, along = (max(order) // 2 for order in zip(*orders, strict=True))
    stride = y.numel() // _SAMPLES | 1

    def sampled(values: Tensor, rows: int = 0, columns: int = 0) -> Tensor:
        inner = values[..., down - rows // 2 :, along - columns // 2 :][..., : height - 2 * down, : width - 2 * along]
        return inner.flatten()[::stride]

    levels, order = sampled(_level(y)).sort(stable=True)
    groups = min(max(len(order) // _GROUP, min(len(order) // _SMALL_GROUP, _FEW_GROUPS), 1), _GROUPS)
    kept = slice(len(order) % groups, None)
    estimates = []
    for rows, columns in orders:
        rough = sampled(y.diff(n=columns, dim=-1).diff(n=rows, dim=-2), rows, columns)[order[kept]].reshape(groups, -1)
        parts = torch.cat([rough.real, rough.imag], 1) * math.sqrt(2) if y.is_complex() else rough
        gain = math.sqrt(math.comb(2 * rows, rows) * math.comb(2 * columns, columns))
        estimates.append(parts.abs().median(1).values / (_MEDIAN * gain))
    at_top = sampled(y.real == highest)[order[kept]].reshape(groups, -1)
    return _Groups(levels[kept].reshape(groups, -1).median(1).values, estimates, at_top.float().mean(1) > _SATURATED)


def _level(y: Tensor) -> Tensor:
    """Each value, smoothed."""
    level = (y.abs() if y.is_complex() else y).reshape(1, -1, y.shape[-1])
    padded, counts = functional.pad(level, (2, 2)), functional.pad(torch.ones_like(level[0, 0]), (2, 2))
    return (sum(padded.unfold(-1, y.shape[-1], 1).unbind(-2)) / counts.unfold(0, 5, 1).sum(1)).reshape(y.shape)


def _interpolated(at: Tensor, knots: Tensor, values: Tensor) -> Tensor:
    below, above = (torch.arange(first, first + len(knots) + 1).clamp(0, len(knots) - 1) for first in (-1, 0))
    pieces = torch.stack([knots[below], knots[above] - knots[below], values[below], values[above]], 1)
    start, width, low, high = pieces.index_select(0, torch.searchsorted(knots, at.flatten())).T
    return low.lerp(high, ((at.flatten() - start) / width).nan_to_num(0, 0, 0)).reshape(at.shape)

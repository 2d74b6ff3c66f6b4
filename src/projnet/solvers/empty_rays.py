"""What the rays that miss an object tell: the spectrum of the noise, and where nothing is."""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.nn import functional

from projnet.operators.interface import Operator, visible
from projnet.tensors import blurred, per_item, power

_CLEAR = 9  # neighbouring values that must all read low
_THIN = 0.03  # of the highest value: rays below it show the noise, if they fill this share of the measurement too
_EMPTY = 0.01  # likewise, rays that crossed nothing. Two real scans' flat fields left their air at 0.004 and 0.007
_VEILED = 0.05  # the most that a veil adds to such a ray. With more, the ray is at fault, as in a blank view
_REDDEST = 8.0  # in power. More is no noise, but a faint object or the image's own haze in a clean scan
_VEIL_CUTOFF = 15.0  # cycles across the image
_WINDOW = 0.05  # cycles per pixel: evidence for a detail is gathered within about six pixels
_CONFIRMED = (3.0, 5.0)  # standard deviations, between which a detail comes to be kept
_QUIETEST, _FEW = 1e-3, 1e-3  # the least noise that counts, of the highest value; the least share of air in a mean


def as_in_air(noise: Tensor, residual: Tensor, y: Tensor) -> Tensor:
    """Simulated noise, raised to the spectrum of the rays that miss the object. Real noise is rarely white."""
    if y.is_complex() or y.shape[-1] < 4 * _CLEAR:
        return noise
    air = _below(y, _THIN)
    found, white = (
        functional.avg_pool1d(power(torch.fft.rfft(_rows(each) * air)).mean(1, True), _CLEAR, 1, _CLEAR // 2)
        for each in (residual, noise)
    )
    excess = torch.where(air.float().mean((1, 2), True) > _THIN, found / white, 1).nan_to_num(1, 1).clamp(1, _REDDEST)
    return torch.fft.irfft(torch.fft.rfft(_rows(noise)) * excess.sqrt(), y.shape[-1]).reshape(y.shape)


class EmptyRays(NamedTuple):
    """For a batch, 1 on the rays that met next to nothing and on their pixels, and else 0."""

    rays: Tensor
    pixels: Tensor

    @classmethod
    def of(cls, y: Tensor, explained: Tensor, H: Operator) -> Self | None:
        """None if the operator has no rays. `explained` is what an image of `y` measures."""
        if not H.rays or y.is_complex() or y.shape[-1] < 4 * _CLEAR:
            return None
        rays = (_below(y, _EMPTY) & _below(explained, _VEILED)).reshape(y.shape).to(y)
        return cls(rays, visible((H.adjoint(rays) > 0).to(y), H))

    def picked(self, items: Tensor) -> "EmptyRays":
        return EmptyRays(self.rays[items], self.pixels[items])

    def cleared(self, x: Tensor, y: Tensor, H: Operator, spread: Tensor) -> Tensor:
        """Images in whose air only what the empty rays confirm stays sharp. The rest is spread into a smooth veil.

        A wire shows from every side. A streak rests on the faulty rays along it, which cross the object.
        """
        total, share = (blurred(each, _VEIL_CUTOFF / x.shape[-1]) for each in (x * self.pixels, self.pixels))
        detail = self.pixels * (x - (total / share.clamp_min(_FEW)).clamp_min(0))
        shown, weights = H(detail), self.rays / spread.clamp_min(_QUIETEST).square()
        # A matched filter: without the detail, `found` would have a mean of zero and a variance of `expected`.
        found, expected = (
            blurred(detail * H.adjoint(weights * each), _WINDOW) / (math.pi * _WINDOW**2)
            for each in (y - H(x) + shown, shown)
        )
        deviations = found / expected.clamp_min(1).sqrt()
        return x - detail * ((_CONFIRMED[1] - deviations) / (_CONFIRMED[1] - _CONFIRMED[0])).clamp(0, 1)


def _below(y: Tensor, share: float) -> Tensor:
    """As rows: the values that, like their neighbours, read less than this share of the highest."""
    level = functional.avg_pool1d(_rows(y), _CLEAR, 1, _CLEAR // 2).abs()
    level = functional.max_pool1d(level, _CLEAR, 1, _CLEAR // 2)
    return level < share * per_item(level.flatten(1).amax(1), level)


def _rows(values: Tensor) -> Tensor:
    return values.reshape(len(values), -1, values.shape[-1])

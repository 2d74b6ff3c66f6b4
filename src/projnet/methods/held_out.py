"""Measurements that a reconstruction has not seen: the one test of an image that needs no true image."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from projnet.errors import InputError
from projnet.methods.tv import guess_lam, tv
from projnet.operators.interface import Masked, Operator
from projnet.tensors import norm, power

# Half the variance, in pixels squared, by which pixels and their interpolation blur even the true image's measurement.
_PIXEL_BLUR = 1 / 12
_FILLING_ITERATIONS = 40
_PERIODS = tuple(2 ** (step / 2) for step in range(2, 15))  # pixels, from 2 to 128
_CONFIRMED = 1 / 3  # the most of the detail's power that may stay unexplained; generated parts and materials chose it


@dataclass(frozen=True)
class Fold:
    """One measurement, split in two. Measurements and images here are batches of one."""

    y: Tensor  # to reconstruct from,
    H: Operator  # with its operator
    held_y: Tensor
    held_H: Operator
    pixelated: bool
    masked: tuple[Tensor, Operator] | None = (
        None  # if `y` has guesses in the place of the held-out values, without them
    )

    @classmethod
    def of(cls, y: Tensor, H: Operator, folds: Sequence[int] = (0,)) -> "Fold":
        """Hold out these fifths of the measurement `y` in turn. The last is to be predicted; the others stay unused."""
        kept_y, kept_H = y[None], H
        for fold in folds:
            if fold and not inspect.signature(kept_H.hold_out).parameters:
                raise InputError("To train on a scan, your operator's hold_out must take the argument `fold`.")
            kept, held = kept_H.hold_out(fold) if fold else kept_H.hold_out()
            held_y, kept_y, kept_H = held.pick(kept_y), kept.pick(kept_y), kept.operator
        if not held_y.any():
            raise InputError("The held-out measurements are blank.")
        if not isinstance(kept_H, Masked):
            return cls(kept_y, kept_H, held_y, held.operator, H.pixelated)
        # A network needs the whole operator, with its own steps. So TV's predictions stand in for what was taken away.
        x = tv(kept_y, kept_H, guess_lam(y, H), _FILLING_ITERATIONS).image
        return cls(kept_y + H(x) - kept_H(x), H, held_y, held.operator, False, (kept_y, kept_H))

    def misfit(self, x: Tensor) -> float:
        """`|y - H x| / |y|` on the held-out measurements."""
        return float(norm(self.held_y - self.held_H(x)) / norm(self.held_y))

    def error(self, x: Tensor, blur: float = _PIXEL_BLUR) -> Tensor:
        """What `x` fails to predict, brought back into the image by the filtered step.

        The target is blurred as the pixels blur. Otherwise an image that is sharper than the truth would do best.
        """
        return self.held_H.descent(self._target(blur) - self.held_H(x), "filtered")

    def snr(self, x: Tensor) -> float:
        """The held-out measurements over `error`, in dB. Settings and networks are ranked by it."""
        return float(20 * (norm(self.error(0 * x)) / norm(self.error(x))).log10())

    def resolution(self, x: Tensor) -> float:
        """The finest period, in pixels, at which the held-out measurements confirm `x`.

        At each period, `x` is compared with itself blurred to that period. Of what the blurred image leaves unexplained
        at finer periods, `x` must explain two thirds.
        """
        rows, columns = x.shape[-2:]
        window = torch.outer(*(torch.hann_window(side, False, device=x.device).sqrt() for side in (rows, columns)))

        def spectrum(image: Tensor) -> Tensor:
            return power(torch.fft.fft2(window * self.held_H.fbp(self._target() - self.held_H(image)))).double()

        left, frequency, periods, ratios = spectrum(x), _frequencies(x), [], []
        for period in (period for period in reversed(_PERIODS[1:]) if period <= max(rows, columns)):
            finer = (frequency > 1 / period) & (frequency <= 0.5)
            periods.append(period)
            ratios.append(float((left * finer).sum() / (spectrum(x - finer_than(x, period)) * finer).sum()))
            if not ratios[-1] <= _CONFIRMED:
                return float(np.interp(_CONFIRMED, np.nan_to_num(ratios[-2:], nan=1), periods[-2:]))
        return _PERIODS[0]

    def _target(self, blur: float = _PIXEL_BLUR) -> Tensor:
        if not self.pixelated or self.held_y.shape[-1] < 3:
            return self.held_y
        return self.held_y + blur * functional.pad(self.held_y.diff(n=2), (1, 1))


def finer_than(x: Tensor, period: float) -> Tensor:
    """The part of images (..., rows, columns) with shorter periods than this, in pixels."""
    detail = torch.fft.ifft2(torch.fft.fft2(x) * (_frequencies(x) > 1 / period))
    return detail if x.is_complex() else detail.real


def _frequencies(x: Tensor) -> Tensor:
    down, across = (torch.fft.fftfreq(side, device=x.device) for side in x.shape[-2:])
    return torch.hypot(down[:, None], across)

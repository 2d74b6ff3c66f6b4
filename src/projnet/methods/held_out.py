"""Measurements that a reconstruction has not seen: the one test of an image that needs no true image."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from projnet.errors import InputError
from projnet.methods.tv import guess_lam, tv
from projnet.operators.interface import Masked, Operator
from projnet.tensors import norm

# Half the variance that pixels and their interpolation add to a true image's projections, beyond a detector's own.
# On the tuning objects of benchmarks/check.py, method=auto lost 0.15 dB with this or 1 / 24, and 0.31 with 1 / 12.
_BLUR = 1 / 16
_FILLING_ITERATIONS = 40  # of the TV that fills the gaps; not tuned


@dataclass(frozen=True)
class Fold:
    """One measurement, split in two. Measurements and images here are batches of one."""

    y: Tensor  # to reconstruct from,
    H: Operator  # with its operator
    held_y: Tensor
    held_H: Operator
    pick: Callable[[Tensor], Tensor]  # the held-out values, of those that the earlier folds left
    pixelated: bool
    masked: tuple[Tensor, Operator] | None = None  # `y` and `H` without their guesses at the held-out values, if any

    @classmethod
    def of(cls, y: Tensor, H: Operator, folds: Sequence[int] = (0,)) -> "Fold":
        """Hold out these fifths of the measurement `y` in turn. The last is to be predicted; the others stay unused."""
        kept_y, kept_H = y[None], H
        for fold in folds:
            if fold and not has_folds(kept_H):
                raise InputError("To train on a scan, your operator's hold_out must take the argument `fold`.")
            kept, held = kept_H.hold_out(fold) if fold else kept_H.hold_out()
            held_y, kept_y, kept_H = held.pick(kept_y), kept.pick(kept_y), kept.operator
        if not held_y.any():
            raise InputError("The held-out measurements are blank.")
        if not isinstance(kept_H, Masked):
            return cls(kept_y, kept_H, held_y, held.operator, held.pick, H.pixelated)
        # A network needs the whole operator, with its own steps. So TV's predictions stand in for what was taken away.
        x = tv(kept_y, kept_H, guess_lam(y, H), _FILLING_ITERATIONS).image
        return cls(kept_y + H(x) - kept_H(x), H, held_y, held.operator, held.pick, False, (kept_y, kept_H))

    def misfit(self, x: Tensor) -> float:
        """`|y - H x| / |y|` on the held-out measurements."""
        predicted = self.held_H(x)
        return float(norm(self.held_H.completed(self.held_y, predicted) - predicted) / norm(self.held_y))

    def error(self, x: Tensor, blur: float = _BLUR) -> Tensor:
        """What `x` fails to predict, brought back into the image by the filtered step.

        The target is blurred by (blur, 1 - 2 blur, blur), as pixels blur. Otherwise an image that is sharper than the
        truth would do best.
        """
        target = self.held_y
        if self.pixelated and target.shape[-1] > 2:
            target = target + blur * functional.pad(target.diff(n=2), (1, 1))
        return self.held_H.descent(target - self.held_H(x), "filtered", self.held_H.valid)

    def snr(self, x: Tensor) -> float:
        """The held-out measurements over `error`, in dB. Settings and networks are ranked by it."""
        return float(20 * (norm(self.error(0 * x)) / norm(self.error(x))).log10())

    def resolution(self, x: Tensor) -> float:
        """The finest period, in pixels, at which the held-out measurements confirm `x`.

        That is the period from which removing the finer detail doubles the power of `error`. If none does, it is the
        image's size.
        """
        left, side = float(norm(self.error(x))), max(x.shape[-2:])
        periods, growths = [2.0], [1.0]
        while growths[-1] < 2 and periods[-1] < side:
            periods.append(min(periods[-1] * 2**0.5, side))
            growths.append(float(norm(self.error(x - finer_than(x, periods[-1]))) / left) ** 2)
        return float(np.interp(2, growths[-2:], periods[-2:])) if growths[-1] >= 2 else float(side)


def has_folds(H: Operator) -> bool:
    """Whether it can hold out any of its fifths. A user's `hold_out` may take no argument."""
    return bool(inspect.signature(H.hold_out).parameters)


def finer_than(x: Tensor, period: float) -> Tensor:
    """The part of images (..., rows, columns) with shorter periods than this, in pixels."""
    down, across = (torch.fft.fftfreq(side, device=x.device) for side in x.shape[-2:])
    detail = torch.fft.ifft2(torch.fft.fft2(x) * (torch.hypot(down[:, None], across) > 1 / period))
    return detail if x.is_complex() else detail.real

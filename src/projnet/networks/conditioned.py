"""A U-net that is conditioned on the gradient step, the noise and the scan's coverage."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from projnet.networks.convolution import Convolution
from projnet.networks.unet import SmallUNet

_MOMENTUM = 0.6  # before any training
_FAINT = 4.0  # conditioning channels that are much fainter than the image enter multiplied by this
_HIDDEN = 64
_IMAGINARY = 0.5  # of the imaginary part is kept, before any training


class Channels(NamedTuple):
    """The network's input channels, each (batch, 1, rows, columns). Beside an image alone, the others are zero."""

    image: Tensor  # v, the iterate after the gradient step
    step: Tensor  # that step
    move: Tensor  # v less the v before it
    unmeasured: Tensor  # the part of v that the measurements did not supply
    noise: Tensor  # the local standard deviation of the noise that a step brings in
    fine_coverage: Tensor  # a constant: the fraction of fine detail that a step restores
    coarse_coverage: Tensor  # likewise, of coarse shapes


class ConditionedUNet(SmallUNet):
    """From `Channels` (batch, 7, rows, columns), or an image alone (batch, 1, rows, columns), to an image:

        u = image + (0.6 + m) * move + s * step
        F = u + U(u, step, unmeasured, noise, move; g)

    A small dense network sets the momentum m, the extra step s and each feature's gain g. It reads the coverage, and
    the channels' norms relative to the image's, so units do not matter. The arguments are those of `SmallUNet`.
    """

    channels = len(Channels._fields)

    def __init__(self, widths: Sequence[int], patch: int = 2, blocks: int = 1) -> None:
        super().__init__(widths, patch, blocks)
        self.first = Convolution(5 * patch**2, widths[0])
        self._gains = [width for width in (*widths, *widths[-2::-1]) for _ in range(blocks)]
        last = nn.Linear(_HIDDEN, 2 + sum(self._gains))
        self.control = nn.Sequential(nn.Linear(7, _HIDDEN), nn.SiLU(), nn.Linear(_HIDDEN, _HIDDEN), nn.SiLU(), last)
        for parameter in last.parameters():
            nn.init.zeros_(parameter)

    def forward(self, x: Tensor) -> Tensor:
        return self._corrected(*self._prepared(x))

    def _prepared(self, x: Tensor) -> tuple[Tensor, Tensor, Callable[[Tensor], Tensor]]:
        """The image to correct, the channels that the U-net sees, and the U-net with its gains."""
        x = functional.pad(x, (0, 0, 0, 0, 0, self.channels - 1)) if x.shape[1] == 1 else x
        given = Channels(*x.split(1, 1))
        with torch.autocast(x.device.type, enabled=False):
            momentum, stride, *gains = self.control(_summary(x))[..., None, None].split([1, 1, *self._gains], 1)
        ahead = given.image + (_MOMENTUM + momentum) * given.move + stride * given.step
        shown = [ahead, _FAINT * given.step, given.unmeasured, _FAINT * given.noise, _FAINT * given.move]
        return ahead, torch.cat(shown, 1), lambda patches: self._correction(patches, (1 + gain for gain in gains))

    @torch.no_grad()
    def grow_from(self, weights: Mapping[str, Tensor]) -> None:
        """Take a `SmallUNet`'s weights. What is new starts silent, so an image alone gives what it gave there."""
        for name, parameter in self.named_parameters():
            if name in weights or name.startswith("up.") or (name.startswith("decode.") and ".outer." in name):
                parameter.zero_()
            if name in weights:
                parameter[:, : weights[name].shape[1]] = weights[name]


class ComplexUNet(ConditionedUNet):
    """A `ConditionedUNet` for complex images whose smooth phase has been taken off, so that they are nearly real:

        F = Re u + i k Im u + U(the real and imaginary parts of u and of the channels; g)

    k is learned, like g. The shapes and arguments are those of `ConditionedUNet`.
    """

    takes_complex = True

    def __init__(self, widths: Sequence[int], patch: int = 2, blocks: int = 1) -> None:
        super().__init__(widths, patch, blocks)
        self.first, self.last = Convolution(9 * patch**2, widths[0]), Convolution(widths[0], 2 * patch**2)
        self.kept = nn.Linear(7, 1)  # the fraction of the imaginary part that passes by the U-net
        for parameter in (*self.last.parameters(), *self.kept.parameters()):
            nn.init.zeros_(parameter)

    def forward(self, x: Tensor) -> Tensor:
        x = functional.pad(x.to(torch.complex64), (0, 0, 0, 0, 0, self.channels - x.shape[1]))
        ahead, shown, correct = self._prepared(x)
        with torch.autocast(x.device.type, enabled=False):
            kept = _IMAGINARY + self.kept(_summary(x))[..., None, None]
        parts = torch.cat([ahead.real, kept * ahead.imag], 1)
        shown = torch.cat([shown.real, shown.imag[:, [0, 1, 2, 4]]], 1)  # the noise's std is real
        return torch.complex(*self._corrected(parts, shown, correct).split(1, 1))

    @torch.no_grad()
    def grow_from(self, weights: Mapping[str, Tensor]) -> None:
        """Take a `ConditionedUNet`'s weights, which then serve the real part."""
        for name, parameter in self.named_parameters():
            if name in weights:
                parameter.zero_()[tuple(map(slice, weights[name].shape))] = weights[name]


def on_parts(network: nn.Module, x: Tensor) -> Tensor:
    """Any network's output. One for real images takes the real and the imaginary part of a complex one in turn."""
    if not x.is_complex() or getattr(network, "takes_complex", False):
        return network(x)
    imaginary = torch.cat([x.imag[:, :4], x.real[:, 4:]], 1)  # the later channels are real, and hold for both
    return torch.complex(*network(torch.cat([x.real, imaginary])).float().chunk(2))


def _summary(x: Tensor) -> Tensor:
    """(batch, 7) numbers of the order of one, which do not change with the image's unit."""
    sizes = torch.linalg.vector_norm(torch.linalg.vector_norm(x[:, :5], dim=-1).double(), dim=-1)
    ratios = (sizes[:, 1:] / sizes[:, :1].clamp_min(1e-30)).float().clamp_max(10)
    coverage = x[:, 5:, 0, 0].real
    return torch.cat([(ratios + 1e-3).log() / 2 + 2, (coverage[:, :1] + 0.01).log() / 2 + 1, 4 * coverage - 2], 1)

"""Residual U-nets: (batch, 1, rows, columns) in and out, of any size."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, repeat

import torch
from torch import Tensor, nn
from torch.nn import functional

from projnet.errors import InputError
from projnet.limits import check_range
from projnet.networks.convolution import Convolution

_WHOLE = 1536**2  # patches


class ResidualUNet(nn.Module, ABC):
    """The image plus a U-net's correction, from (batch, 1, rows, columns) to the same shape:

        F(x) = x + U(value_scale * x) / value_scale

    The form is FBPConvNet's (Jin et al., IEEE Trans Image Process 26:4509, 2017). U starts at zero, so an untrained
    network is the identity.

    Args:
        widths: channels at each level; each level halves the resolution.
        patch: the side of the pixel squares that enter the first level as channels.
        value_scale: the U-net sees the image times this.
    """

    scale_equivariant = False
    takes_complex = False
    channels = 1  # that it can take; the first is the image

    reach: int | None = None  # the coarsest level's cells that a pixel depends on, each way. None: all

    def __init__(self, widths: Sequence[int], patch: int, value_scale: float) -> None:
        super().__init__()
        if not isinstance(widths, Sequence) or not 1 <= len(widths) <= 8:
            raise InputError(f"network.widths must be a list of 1 to 8 channel counts, not {widths!r}.")
        for width in widths:
            check_range("Each of network.widths", width, 1, 4096, integer=True)
        check_range("network.patch", patch, 1, 8, integer=True)
        check_range("network.value_scale", value_scale, 0, above=True)
        self.patch, self.value_scale = patch, float(value_scale)
        self._cell = patch * 2 ** (len(widths) - 1)  # pixels along one value of the coarsest level

    def forward(self, x: Tensor) -> Tensor:
        return self._corrected(x, x, self._correction)

    def _corrected(self, x: Tensor, shown: Tensor, correct: Callable[[Tensor], Tensor]) -> Tensor:
        """The image `x`, plus what `correct` makes of the patches of `shown`."""
        rows, columns = x.shape[-2:]
        # Whole cells, and two at least, since instance norm needs more than one value.
        right, below = (max(-side % self._cell, 2 * self._cell - side) for side in (columns, rows))
        padded = functional.pad(shown, (0, right, 0, below), mode="replicate") if right or below else shown
        patches = functional.pixel_unshuffle(padded, self.patch) * self.value_scale
        correction = self._in_tiles(correct, patches).float()
        return x.add(functional.pixel_shuffle(correction, self.patch)[..., :rows, :columns], alpha=1 / self.value_scale)

    def _in_tiles(self, correct: Callable[[Tensor], Tensor], patches: Tensor) -> Tensor:
        """The features of a very large image would not fit in memory. Tiles overlap by all that a pixel depends on."""
        cell, (rows, columns) = self._cell // self.patch, patches.shape[-2:]
        if self.reach is None or rows * columns <= _WHOLE:
            return correct(patches.contiguous(memory_format=torch.channels_last))
        halo, side = self.reach * cell, math.isqrt(_WHOLE) // (2 * cell) * cell

        def tile(top: int, left: int) -> Tensor:
            up, back = min(top, halo), min(left, halo)
            part = patches[..., top - up : top + side + halo, left - back : left + side + halo]
            return correct(part.contiguous(memory_format=torch.channels_last))[..., up : up + side, back : back + side]

        strips = [torch.cat([tile(top, left) for left in range(0, columns, side)], -1) for top in range(0, rows, side)]
        return torch.cat(strips, -2)

    @abstractmethod
    def _correction(self, patches: Tensor) -> Tensor:
        """(batch, patch**2, rows / patch, columns / patch), in and out."""


class SmallUNet(ResidualUNet):
    """A `ResidualUNet` of residual blocks without bias or normalisation, so that the image's unit does not matter:

        F(a * x) = a * F(x)  for a > 0

    Mohan et al. (ICLR 2020) study such bias-free networks.

    Args:
        widths, patch: as for `ResidualUNet`.
        blocks: residual blocks at each level, on the way down and again on the way up.
    """

    scale_equivariant = True

    def __init__(self, widths: Sequence[int], patch: int = 2, blocks: int = 1) -> None:
        super().__init__(widths, patch, value_scale=1.0)
        check_range("network.blocks", blocks, 1, 32, integer=True)

        def level(width: int) -> nn.Sequential:
            return nn.Sequential(*(_ResidualBlock(width) for _ in range(blocks)))

        self.reach = 6 * blocks + 2
        self.first = Convolution(patch**2, widths[0])
        self.encode = nn.ModuleList(map(level, widths))
        self.down = nn.ModuleList(nn.Conv2d(a, b, 2, stride=2, bias=False) for a, b in pairwise(widths))
        self.up = nn.ModuleList(nn.ConvTranspose2d(b, a, 2, stride=2, bias=False) for a, b in pairwise(widths))
        self.decode = nn.ModuleList(map(level, widths[:-1]))
        self.last = Convolution(widths[0], patch**2)
        nn.init.zeros_(self.last.weight)

    def _correction(self, patches: Tensor, gains: Iterator[Tensor | None] | None = None) -> Tensor:
        """`gains` multiply the hidden features of each block in turn."""
        factors = gains or repeat(None)

        def through(level: nn.Module, features: Tensor) -> Tensor:
            for block in level.children():
                features = block(features, next(factors))
            return features

        device = patches.device.type
        precision = torch.get_autocast_dtype(device) if torch.is_autocast_enabled(device) else patches.dtype
        # Rounding the image itself to bfloat16 would bury its faintest streaks, so the first layer keeps float32.
        with torch.autocast(device, enabled=False):
            features = self.first(patches).to(precision)
        skips = []
        for encode, down in zip(self.encode, self.down, strict=False):
            skips.append(through(encode, features))
            features = down(skips[-1])
        features = through(self.encode[-1], features)
        for up, decode in zip(reversed(self.up), reversed(self.decode), strict=True):
            features = through(decode, up(features).add_(skips.pop()))
        return self.last(features)


class _ResidualBlock(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.inner = Convolution(width, width)
        self.outer = Convolution(width, width)

    def forward(self, x: Tensor, gain: Tensor | None = None) -> Tensor:
        hidden = self.inner(x).relu_()
        if gain is not None:
            hidden = (torch.mul if hidden.requires_grad else Tensor.mul_)(hidden, gain.to(hidden.dtype))
        return self.outer(hidden).add_(x)


class PaperUNet(ResidualUNet):
    """The `ResidualUNet` of Gupta et al. (IEEE Trans Med Imaging 37:1440, 2018), with max pooling and ReLU.

    Instance norm stands in for batch norm on the current image's statistics.

    Args:
        widths: channels at each level.
        value_scale: from the image's unit to the network's. 116.67 takes attenuation relative to water to the paper's.
    """

    def __init__(self, widths: Sequence[int], value_scale: float) -> None:
        super().__init__(widths, 1, value_scale)

        def layer(convolution: nn.Conv2d | nn.ConvTranspose2d) -> nn.Module:
            return nn.Sequential(convolution, nn.InstanceNorm2d(convolution.out_channels, affine=True), nn.ReLU())

        def level(inputs: int, width: int) -> nn.Module:
            return nn.Sequential(*(layer(nn.Conv2d(channels, width, 3, padding=1)) for channels in (inputs, width)))

        self.encode = nn.ModuleList(level(a, b) for a, b in pairwise([1, *widths]))
        self.up = nn.ModuleList(
            layer(nn.ConvTranspose2d(b, a, 3, stride=2, padding=1, output_padding=1)) for a, b in pairwise(widths)
        )
        self.decode = nn.ModuleList(level(2 * width, width) for width in widths[:-1])
        self.last = nn.Conv2d(widths[0], 1, 1)
        for parameter in self.last.parameters():
            nn.init.zeros_(parameter)

    def _correction(self, patches: Tensor) -> Tensor:
        features, skips = self.encode[0](patches), []
        for encode in self.encode[1:]:
            skips.append(features)
            features = encode(functional.max_pool2d(features, 2))
        for up, decode in zip(reversed(self.up), reversed(self.decode), strict=True):
            features = decode(torch.cat([skips.pop(), up(features)], dim=1))
        return self.last(features)

"""Residual U-nets: (batch, 1, rows, columns) in and out, of any size."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from projnet.errors import InputError
from projnet.limits import check_range


class ResidualUNet(nn.Module):
    """The image plus a U-net's correction. The last layer starts at zero, so an untrained network is the identity.

    Args:
        widths: channels at each level; each level halves the resolution.
        block: makes a level's layers from its input and output channels.
        patch: the side of the pixel squares that enter the first level as channels.
        value_scale: the U-net sees the image times this.
    """

    scale_equivariant = False

    def __init__(
        self, widths: Sequence[int], block: Callable[[int, int], nn.Module], bias: bool, patch: int, value_scale: float
    ) -> None:
        super().__init__()
        if not isinstance(widths, Sequence) or not 1 <= len(widths) <= 8:
            raise InputError(f"network.widths must be a list of 1 to 8 channel counts, not {widths!r}.")
        for width in widths:
            check_range("Each of network.widths", width, 1, 4096, integer=True)
        check_range("network.patch", patch, 1, 8, integer=True)
        check_range("network.value_scale", value_scale, 0, above=True)
        self.patch, self.value_scale = patch, float(value_scale)
        self.down = nn.ModuleList(map(block, [patch**2, *widths], widths))
        self.up = nn.ModuleList(
            nn.ConvTranspose2d(coarse, fine, 2, stride=2, bias=bias)
            for coarse, fine in zip(widths[1:], widths, strict=False)
        )
        self.merge = nn.ModuleList(block(self._merged_width(width), width) for width in widths[:-1])
        self.last = nn.Conv2d(widths[0], patch**2, 1, bias=bias)
        for parameter in self.last.parameters():
            nn.init.zeros_(parameter)

    def forward(self, x: Tensor) -> Tensor:
        rows, columns = x.shape[-2:]
        cell = self.patch * 2 ** len(self.up)
        # Two cells at least, since instance norm needs more than one value.
        padding = (0, max(-columns % cell, 2 * cell - columns), 0, max(-rows % cell, 2 * cell - rows))
        features = functional.pad(x, padding, mode="replicate") if any(padding) else x
        features = functional.pixel_unshuffle(features * self.value_scale, self.patch)
        features = features.contiguous(memory_format=torch.channels_last)
        # Reduced precision would round the image itself, and hide its faintest streaks: the first layer keeps float32.
        with torch.autocast(x.device.type, enabled=False):
            features = self.down[0][0](features)  # type: ignore[index]
        features, skips = self.down[0][1:](features), []  # type: ignore[index]
        for level in self.down[1:]:
            skips.append(features)
            features = level(self._pool(features))
        for up, merge in zip(reversed(self.up), reversed(self.merge), strict=True):
            features = merge(self._join(skips.pop(), up(features)))
        correction = functional.pixel_shuffle(self.last(features).float(), self.patch)
        return x + correction[..., :rows, :columns] / self.value_scale

    def _pool(self, features: Tensor) -> Tensor:
        return functional.max_pool2d(features, 2)

    def _join(self, skip: Tensor, coarse: Tensor) -> Tensor:
        return torch.cat([skip, coarse], dim=1)

    def _merged_width(self, width: int) -> int:
        return 2 * width


class SmallUNet(ResidualUNet):
    """Without bias or normalisation, so `F(a * x) = a * F(x)` for `a > 0`, and units do not matter."""

    scale_equivariant = True

    def __init__(self, widths: Sequence[int], patch: int = 1) -> None:
        def block(inputs: int, outputs: int) -> nn.Module:
            return nn.Sequential(
                nn.Conv2d(inputs, outputs, 3, padding=1, bias=False),
                nn.ReLU(inplace=True),
                nn.Conv2d(outputs, outputs, 3, padding=1, bias=False),
                nn.ReLU(inplace=True),
            )

        super().__init__(widths, block, bias=False, patch=patch, value_scale=1.0)


class PaperUNet(ResidualUNet):
    """The network of the RPGD paper. Instance norm stands in for batch norm on the current image's statistics."""

    def __init__(self, widths: Sequence[int], value_scale: float) -> None:
        def block(inputs: int, outputs: int) -> nn.Module:
            layers: list[nn.Module] = []
            for channels in (inputs, outputs):
                layers += [
                    nn.Conv2d(channels, outputs, 3, padding=1),
                    nn.InstanceNorm2d(outputs, affine=True),
                    nn.ReLU(),
                ]
            return nn.Sequential(*layers)

        super().__init__(widths, block, bias=True, patch=1, value_scale=value_scale)

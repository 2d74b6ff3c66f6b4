"""A small network that turns clues into the expected size of each pixel's error."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from projnet.networks.convolution import Convolution
from projnet.networks.unet import SmallUNet

_WIDTHS = (24, 32, 48, 64)
_LOGS, _PLAIN = 17, 5  # the features that are logarithms, and the others
_FAINTEST = 1e-4  # of the image's contrast: logarithms stop there


class Clues(NamedTuple):
    """Images of one shape and unit. All but the first are magnitudes."""

    image: Tensor
    rescan_error: Tensor  # the error of the method, with the image as the truth
    unsteadiness: Tensor  # how far the image moves if the measurement gets as much noise again
    rescan_residual: Tensor  # what the rescan leaves unexplained, brought back into the image
    residual: Tensor  # likewise, of the real measurement
    noise: Tensor  # a draw of the noise, brought back into the image
    correction: Tensor  # the method's image less the direct inverse


def local_rms(planes: Tensor, side: int) -> Tensor:
    """Of (batch, channels, rows, columns), over squares of an odd side."""
    squares = functional.avg_pool2d(planes.square(), (side, 1), 1, (side // 2, 0), count_include_pad=False)
    return functional.avg_pool2d(squares, (1, side), 1, (0, side // 2), count_include_pad=False).sqrt()


def pooled(planes: Tensor) -> Tensor:
    """The root mean square that the map stands for: in a tent window whose standard deviation is two pixels."""
    return local_rms(local_rms(planes, 5), 5)


def features(clues: Tensor, coverage: tuple[float, float]) -> Tensor:
    """The network's input, from stacked `Clues` (batch, 7, rows, columns) in units of the image's contrast."""
    image, sizes = clues[:, :1], clues[:, 1:]
    padded = functional.pad(image, (1, 1, 1, 1), mode="replicate")
    up, down, left, right = padded[..., :-2, 1:-1], padded[..., 2:, 1:-1], padded[..., 1:-1, :-2], padded[..., 1:-1, 2:]
    slope, bend = torch.hypot(up - down, left - right) / 2, (up + down + left + right) / 4 - image
    guess = pooled(torch.hypot(sizes[:, :1], sizes[:, 1:2]))
    sizes = torch.cat([sizes, slope, bend], 1)
    typical = sizes.square().mean((2, 3), True).sqrt().expand_as(sizes)
    logs = (torch.cat([guess, local_rms(sizes, 3), typical], 1) + _FAINTEST).log()
    constants = image.new_tensor([*coverage, 1]).clamp(0, 1)[:, None, None].expand(len(image), -1, *image.shape[2:])
    return torch.cat([logs, image.asinh(), (30 * bend).asinh(), constants], 1)


class ErrorNet(SmallUNet):
    """From `features` to the logarithm of the error's local root mean square. It corrects the rescans' own."""

    def __init__(self) -> None:
        super().__init__(_WIDTHS)
        self.first = Convolution((_LOGS + _PLAIN) * self.patch**2, _WIDTHS[0])

    def forward(self, x: Tensor) -> Tensor:
        centred = torch.cat([x[:, :_LOGS] / 2 + 2, x[:, _LOGS:]], 1)  # the logarithms lie about -4
        logs = self._corrected(x[:, :1], centred, self._correction)
        return functional.avg_pool2d(logs, 3, 1, 1, count_include_pad=False)

"""A small network that turns clues into the expected size of each pixel's error."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

_WIDTH, _DILATIONS = 32, (1, 2, 4, 8, 2, 1)
_FAINTEST = 1e-4  # of the image's contrast: logarithms stop there


class Clues(NamedTuple):
    """Images of one shape and unit. All but the first are magnitudes."""

    image: Tensor
    rescan_error: Tensor  # the error of the method, with the image as the truth
    rescan_residual: Tensor  # what it then leaves unexplained, brought back into the image
    residual: Tensor  # likewise, of the real measurement
    noise: Tensor  # a draw of the noise, brought back into the image
    correction: Tensor  # the method's image less the direct inverse


def local_rms(planes: Tensor, side: int) -> Tensor:
    """Of (batch, channels, rows, columns), over squares of an odd side."""
    squares = functional.avg_pool2d(planes.square(), (side, 1), 1, (side // 2, 0), count_include_pad=False)
    return functional.avg_pool2d(squares, (1, side), 1, (0, side // 2), count_include_pad=False).sqrt()


def pooled(planes: Tensor) -> Tensor:
    """The root mean square that the map stands for: in a window shaped like a tent, with a spread of two pixels."""
    return local_rms(local_rms(planes, 5), 5)


def features(clues: Tensor, coverage: tuple[float, float]) -> Tensor:
    """The network's input, from stacked `Clues` (batch, 6, rows, columns) in units of the image's contrast."""
    image, sizes = clues[:, :1], clues[:, 1:]
    padded = functional.pad(image, (1, 1, 1, 1), mode="replicate")
    up, down, left, right = padded[..., :-2, 1:-1], padded[..., 2:, 1:-1], padded[..., 1:-1, :-2], padded[..., 1:-1, 2:]
    slope, bend = torch.hypot(up - down, left - right) / 2, (up + down + left + right) / 4 - image
    local = [pooled(sizes[:, :1]), local_rms(torch.cat([sizes, slope, bend], 1), 3)]
    typical = sizes.square().mean((2, 3), True).sqrt().expand_as(sizes)
    logs = (torch.cat([*local, typical], 1) + _FAINTEST).log()
    shares = image.new_tensor(coverage).clamp(0, 1)[:, None, None].expand(len(image), 2, *image.shape[2:])
    return torch.cat([logs, image.asinh(), (30 * bend).asinh(), shares], 1)


class ErrorNet(nn.Module):
    """From `features` to the logarithm of the error's local root mean square. It corrects the rescans' own."""

    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Conv2d(17, _WIDTH, 2, 2)
        self.layers = nn.ModuleList(nn.Conv2d(_WIDTH, _WIDTH, 3, padding=step, dilation=step) for step in _DILATIONS)
        self.last = nn.Conv2d(_WIDTH, 4, 1)
        nn.init.zeros_(self.last.weight)

    def forward(self, x: Tensor) -> Tensor:
        rows, columns = x.shape[-2:]
        centred = torch.cat([x[:, :13] / 2 + 2, x[:, 13:]], 1)  # the logarithms lie about -4
        hidden = self.first(functional.pad(centred, (0, columns % 2, 0, rows % 2), mode="replicate"))
        for layer in self.layers:
            hidden = hidden + layer(functional.silu(hidden))
        logs = x[:, :1] + functional.pixel_shuffle(self.last(functional.silu(hidden)), 2)[..., :rows, :columns]
        return functional.avg_pool2d(logs, 3, 1, 1, count_include_pad=False)

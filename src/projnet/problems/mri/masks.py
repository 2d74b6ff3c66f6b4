"""Which samples of k-space an accelerated scan takes."""

import math
from typing import Literal

import numpy as np
import torch
from torch import Tensor

Pattern = Literal["equispaced", "random", "poisson"]
_EDGE_SPACING = 3.0  # of a Poisson-disc mask, as a multiple of the spacing at its centre


def make_mask(
    pattern: str, shape: tuple[int, ...], acceleration: float, center_lines: int, rng: np.random.Generator
) -> Tensor:
    """A (rows, columns) mask. It has one in `acceleration` of the columns, or points, outside its full centre."""
    down, across = (np.arange(side) - side // 2 for side in shape)
    middle_rows, middle = ((-(center_lines // 2) <= at) & (at < (center_lines + 1) // 2) for at in (down, across))
    if pattern == "poisson":
        return torch.from_numpy(_poisson_disc(shape, acceleration, rng) | np.outer(middle_rows, middle))
    if pattern == "equispaced":
        lines = np.ceil(across / acceleration) < np.ceil((across + 1) / acceleration)
    else:
        lines, outer = np.zeros_like(middle), np.flatnonzero(~middle)
        lines[rng.permutation(outer)[: round(len(outer) / acceleration)]] = True
    return torch.from_numpy(lines | middle).expand(shape).contiguous()


def _poisson_disc(shape: tuple[int, ...], acceleration: float, rng: np.random.Generator) -> np.ndarray:
    """Points in random order, each taken unless an earlier one is too near. The spacing grows outwards."""
    down, across = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing="ij")
    # The jitter keeps the density from jumping where the spacing passes a distance between grid points.
    profile = (1 + (_EDGE_SPACING - 1) * np.hypot(down, across) / math.sqrt(2)) * rng.uniform(0.8, 1.2, shape)
    rank, wanted = rng.permutation(math.prod(shape)).reshape(shape), math.prod(shape) / acceleration
    scale = math.sqrt(0.6 * float((1 / profile**2).sum()) / wanted)
    for _ in range(6):
        taken = _thrown(scale * profile, rank)
        if abs(taken.sum() / wanted - 1) < 0.02:
            break
        scale *= math.sqrt(taken.sum() / wanted)
    return taken


def _thrown(spacing: np.ndarray, rank: np.ndarray) -> np.ndarray:
    reach = math.ceil(spacing.max())
    distance = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1])
    blocked, taken = np.zeros(np.add(spacing.shape, 2 * reach), bool), np.zeros(spacing.shape, bool)
    for row, column in np.transpose(np.unravel_index(rank.ravel(), rank.shape)).tolist():
        if not blocked[row + reach, column + reach]:
            taken[row, column] = True
            blocked[row : row + 2 * reach + 1, column : column + 2 * reach + 1] |= distance < spacing[row, column]
    return taken

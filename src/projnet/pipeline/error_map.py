"""The expected size of each pixel's error. See docs/error-map.md."""

import copy
from functools import cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from projnet.io.checkpoints import read_archive
from projnet.models import checkpoint
from projnet.models.conditioning import coverage
from projnet.networks.error_net import Clues, ErrorNet, features
from projnet.operators.interface import Operator
from projnet.pipeline.rescanning import Solve, clues_to

WEIGHTS = Path(checkpoint.__file__).parent / "weights" / "error_map.pt"
_PIXELS = 2**19  # that the network takes together


@torch.no_grad()
def error_map(x: Tensor, y: Tensor, H: Operator, solve: Solve, present: Solve) -> Tensor:
    """For the images `x` that `solve` made of a batch `y`, in the shape and unit of what `present` makes of them."""
    network, scales = _shipped(H.problem_name)
    network = network if x.device.type == "cpu" else copy.deepcopy(network).to(x.device)
    clues, shares = clues_to(x, y, H, solve, present), coverage(H, x.device)
    errors = torch.zeros_like(clues.image)
    for error, each in zip(errors, map(Clues._make, zip(*clues, strict=True)), strict=True):
        planes, unit = in_own_unit(each)
        together = max(1, _PIXELS // planes[0, 0].numel())
        logs = torch.cat([network(features(part, shares)) for part in planes.split(together)])
        error.copy_(logs.exp().reshape(error.shape) * unit)
    return errors * scales.get(H.problem_name or "", 1.0)


def layered(images: Tensor, errors: Tensor | None) -> np.ndarray:
    """A batch as it is kept, (batch, layers, ...)."""
    return (images[:, None] if errors is None else torch.stack([images, errors.to(images)], 1)).numpy(force=True)


def in_own_unit(clues: Clues) -> tuple[Tensor, float]:
    """One image's clues as (planes, 7, rows, columns), in units of its contrast and above its black; and that unit."""
    sample = clues.image.flatten()[:: clues.image.numel() // 2**16 | 1].double()
    unit = float(sample.std(correction=0) or sample.abs().max())
    planes = torch.stack(clues).reshape(len(clues), -1, *(1, *clues.image.shape)[-2:]).transpose(0, 1)
    planes[:, 0] -= float(sample.quantile(0.02))
    return planes.div_(unit or 1.0), unit


@cache
def _shipped(problem: str | None) -> tuple[ErrorNet, dict[str, float]]:
    """The problem's own network or else the shared one, and the factor that calibrates it for each problem."""
    content = read_archive(WEIGHTS)
    with torch.random.fork_rng(devices=[]):
        network = ErrorNet()
    network.load_state_dict(content.get("own", {}).get(problem, content["weights"]))
    return network.eval(), content["scales"]

"""Simulate measurements of known images, reconstruct them, and score the results."""

import time
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any

import torch
from torch import Tensor

from projnet.datasets.sources import ImageSet
from projnet.methods.method import Method, Solution
from projnet.metrics import image_scores, misfit
from projnet.operators import Operator
from projnet.problems.noise import Noise
from projnet.problems.table import problem_of
from projnet.seeding import generator

MEANS = ("snr", "sinogram_snr", "psnr", "ssim", "misfit", "iterations", "seconds")


def simulate(
    images: ImageSet, index: int, H: Operator, noise: Noise, seed: int, device: str | torch.device = "cpu"
) -> tuple[Tensor, Tensor]:
    """An image and its measurement. The draw follows the image's name, so it is the same in any subset or batch.

    The images may be a whole number of times finer than the operator's.
    """
    image = images[index].to(device)
    truth, _, y = problem_of(H).scene(image, H, noise, generator(seed, "score", images.names[index]))
    return truth, y


def score(
    method: Method,
    images: ImageSet,
    H: Operator,
    noise: Noise,
    seed: int,
    *,
    batch_size: int = 4,
    device: str | torch.device = "cpu",
    observe: Callable[[range, Solution], None] | None = None,
) -> list[dict[str, Any]]:
    """One row for each image: `name`, the keys in MEANS, and `stalled`. `observe` sees each batch with its indices."""
    rows = []
    for first in range(0, len(images), batch_size):
        indices = range(first, min(first + batch_size, len(images)))
        pairs = [simulate(images, index, H, noise, seed, device) for index in indices]
        truth, y = (torch.stack(part) for part in zip(*pairs, strict=True))
        if first == 0:
            H.fbp(y)  # loads the kernels, which is no part of an image's time
        start = _clock(y)
        result = method(y, H)
        seconds = (_clock(y) - start) / len(indices)
        columns = image_scores(result.image, truth, H)
        columns |= {"misfit": misfit(result.image, y, H), "iterations": result.iterations, "stalled": result.stalled}
        for place, index in enumerate(indices):
            values = {key: column[place].item() for key, column in columns.items()}
            rows.append({"name": images.names[index], **values, "seconds": seconds})
        if observe is not None:
            observe(indices, result)
    return rows


def summarize(rows: Sequence[dict[str, Any]]) -> dict[str, float]:
    """Means over the images, their number, and how many of them stalled."""
    means = {key: fmean(row[key] for row in rows) for key in MEANS}
    return means | {"images": len(rows), "stalled": sum(row["stalled"] for row in rows)}


def _clock(tensor: Tensor) -> float:
    if tensor.is_cuda:
        torch.cuda.synchronize(tensor.device)
    return time.perf_counter()

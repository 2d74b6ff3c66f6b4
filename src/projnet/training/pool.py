"""Perturbed images, of which the steps take crops. Perturbing an image costs far more than a step on a crop."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from projnet.operators.interface import Operator, visible
from projnet.problems.base import GroundTruth
from projnet.problems.noise import Noise
from projnet.problems.table import problem_of
from projnet.seeding import generator
from projnet.training.ensembles import ENSEMBLES, Group
from projnet.training.schedule import Stage
from projnet.training.trajectories import Frozen


class Item(NamedTuple):
    """An image in an ensemble, as the host has read and augmented it."""

    ensemble: str
    image: Tensor
    H: Operator | None  # None: the training's own
    noise: Noise
    y: Tensor | None  # if it was measured
    key: tuple  # of its draws: the seed, and then what tells it from the other items
    crop_rng: np.random.Generator

    def generator(self, purpose: str) -> np.random.Generator:
        return generator(self.key[0], purpose, *self.key[1:])


class Pool:
    """Items that share an ensemble and an operator are perturbed as one batch. All values lie end to end in memory.

    Args:
        crop: its rows and columns.
        measured: also keep each item's measurement, in `scans`, with its operator.
    """

    @torch.no_grad()
    def __init__(
        self,
        items: Sequence[Item],
        H: Operator,
        F: Frozen,
        stage: Stage,
        crop: Sequence[int],
        device: torch.device,
        measured: bool = False,
    ) -> None:
        self.ensembles = [item.ensemble for item in items]
        self.scans: dict[int, tuple[Tensor, Operator]] = {}
        # For each crop: where its input and its target begin, and the length of their images' rows.
        self._corners = np.zeros((len(items), stage.crops, 3), np.int64)
        together, parts, length = defaultdict(list), [torch.empty(0, dtype=H.dtype, device=device)], 0
        for index, item in enumerate(items):
            shares = item.H is None and problem_of(H).absolute_unit
            together[(item.ensemble, item.y is None) if shares else index].append(index)
        for indices in together.values():
            members, ensemble = [items[index] for index in indices], ENSEMBLES[items[indices[0]].ensemble]
            group = _group(members, members[0].H or H, device)
            frozen = F if problem_of(H).absolute_unit else partial(_constrained, F, group.H)
            inputs = ensemble.perturb(group, frozen, **{field: getattr(stage, field) for field in ensemble.settings})
            counts = [inputs.shape[1]] * len(inputs) if isinstance(inputs, Tensor) else list(map(len, inputs))
            rows, columns = group.images.shape[-2:]
            firsts = length + rows * columns * (len(indices) + np.cumsum([0, *counts]))
            for place, index in enumerate(indices):
                bounds = [counts[place], rows - crop[0] + 1, columns - crop[1] + 1]
                which, top, left = members[place].crop_rng.integers(bounds, size=(stage.crops, 3)).T
                starts = [firsts[place] + which * rows * columns, length + place * rows * columns]
                corners = (start + top * columns + left for start in starts)
                self._corners[index] = np.stack(np.broadcast_arrays(*corners, columns), 1)
            parts += [each.flatten() for each in (group.images, *([inputs] if isinstance(inputs, Tensor) else inputs))]
            length = int(firsts[-1])
            if measured:
                self.scans |= {index: (y, group.H) for index, y in zip(indices, group.measure(), strict=True)}
        self._values = torch.cat(parts)
        self._rows, self._columns = (torch.arange(side, device=device) for side in crop)

    def crops(self, indices: Sequence[int], number: int) -> Tensor:
        """These items' inputs and targets, (2, items, 1, rows, columns)."""
        corners = torch.from_numpy(self._corners[list(indices), number].T).to(self._values.device, non_blocking=True)
        rows = corners[:2, :, None, None] + corners[2, :, None, None] * self._rows
        return self._values[rows[..., None] + self._columns]


def _group(items: Sequence[Item], H: Operator, device: torch.device) -> Group:
    problem, rngs = problem_of(H), [item.generator("perturbation") for item in items]
    images = torch.stack([item.image for item in items]).to(device, non_blocking=True)
    y = None if items[0].y is None else torch.stack([item.y for item in items]).to(device)  # type: ignore[misc]
    if not problem.absolute_unit:  # the operator is adapted to the measurement, and so serves one item
        (item,) = items
        if y is None:
            scan = problem.scene(images[0], H, item.noise, item.generator("scene"))
        else:
            scan = GroundTruth(images[0], H, y[0])
        truth, H, y = scan.adapted()
        images, y = truth[None], y[None]
    images = visible(images, H)
    simulate = cache(partial(problem.simulate_all, images, H, [item.noise for item in items], rngs))
    return Group(images, H, simulate if y is None else lambda: y, rngs)


def _constrained(F: Frozen, H: Operator, images: Tensor) -> Tensor:
    return H.constrain(F(images))

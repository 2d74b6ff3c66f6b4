"""The steps' losses, which stay on the device until they are needed, since each read waits for it."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from projnet.errors import DivergenceError
from projnet.training.progress import Progress


class Tally:
    def __init__(self) -> None:
        self._pending: list[tuple[int, Sequence[str], Tensor]] = []

    @staticmethod
    def by_ensemble(losses: Tensor, ensembles: Sequence[str], names: Sequence[str]) -> Tensor:
        """(names, 2): the sum and the number of the samples' losses."""
        members = np.array([[each == name for each in ensembles] for name in names], float).reshape(len(names), -1)
        chosen = torch.from_numpy(members).to(losses.device, non_blocking=True)
        return torch.stack([chosen * losses, chosen], 1).sum(2)

    def add(self, step: int, names: Sequence[str], sums: Tensor) -> None:
        self._pending.append((step, names, sums))

    def settle(self, progress: Progress, others: Sequence[Tensor] = ()) -> list[float]:
        """Add the pending losses to the epoch's. The same read brings `others`, which are float64 numbers too."""
        pending, self._pending = self._pending, []
        parts = [each.flatten() for each in (*(sums for *_, sums in pending), *others)]
        values = iter(torch.cat(parts).tolist() if parts else ())
        for step, names, _ in pending:
            for name, total, count in zip(names, values, values, strict=False):
                if not np.isfinite(total):
                    raise diverged(step)
                if count:
                    before = progress.losses.get(name, [0.0, 0.0])
                    progress.losses[name] = [before[0] + total, before[1] + count]
        return list(values)


def diverged(step: int) -> DivergenceError:
    return DivergenceError(
        f"Training diverged at step {step}: the loss or a weight is no longer finite. "
        "Earlier checkpoints are kept. Lower schedule.lr, or check the scale of the images."
    )

"""Where a training stands. With the weights and the optimiser's state, this is all that a resume needs."""

from dataclasses import dataclass, field
from typing import Any

from torch import Tensor


@dataclass
class Progress:
    """The same on every rank, and stored in checkpoints field by field."""

    epoch: int = 0  # epochs finished
    step: int = 0  # steps finished in the running epoch
    global_step: int = 0
    frozen: dict[str, Tensor] | None = None  # the weights at the running epoch's start, if an ensemble uses them
    losses: dict[str, list[float]] = field(default_factory=dict)  # the running epoch's [sum, samples] by ensemble
    rows: list[dict[str, float]] = field(default_factory=list)  # metrics.csv, one row for each finished epoch
    data: dict[str, str] = field(default_factory=dict)  # fingerprint by split
    run_id: str | None = None  # of the W&B run
    average: dict[str, Tensor] | None = None  # the running mean of the weights, with schedule.averaging
    live: dict[str, dict[str, Any] | None] = field(default_factory=dict)  # the on-policy runs, by group and place
    groups: int | None = None  # of the samples in an on-policy step
    accumulated: int = 0  # of the steps, those that only added to the gradient
    callbacks: dict[str, dict[str, Any]] = field(default_factory=dict)  # the state of a command's own callbacks
    ended: bool = False  # by a callback, before the schedule's end
    start: dict[str, float] | None = None  # in a fine-tuning, the starting weights' scores, as the row of epoch -1

    @property
    def candidates(self) -> list[dict[str, float]]:
        """The rows of which best.ckpt holds the best."""
        return [self.start, *self.rows] if self.start else self.rows

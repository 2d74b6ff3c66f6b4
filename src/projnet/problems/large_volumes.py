"""What a problem provides for a volume that is measured as a whole, and need not fit in memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from projnet.errors import InputError
from projnet.io.scratch import Scratch
from projnet.operators.interface import Operator


class Budget(NamedTuple):
    """Bytes: the most that one slab may take, and what a method needs."""

    limit: float
    per_voxel: float
    per_value: float


class Fit(NamedTuple):
    """Some of a volume's measured values, beside what it explains of them."""

    measured: Tensor
    explained: Tensor
    left_out: Tensor  # empty if all were used
    predicted: Tensor


class SlabTooLarge(InputError):
    """Not even the thinnest slab can be solved alone within the memory."""


class OutOfCore(ABC):
    """A volume's operator on arrays that stay on disk. Measurements are read and made by bands of their second axis."""

    y: Scratch  # the measurements in use

    @abstractmethod
    def measurements(self, make: Callable[[range], Tensor]) -> Scratch: ...

    @abstractmethod
    def volume(self) -> Scratch:
        """A new one, of zeros."""

    @abstractmethod
    def project(self, x: Scratch) -> Scratch:
        """`H x`."""

    @abstractmethod
    def descent(self, residual: Callable[[range], Tensor], step: str, weights: Scratch | None) -> Scratch:
        """As `Operator.descent`."""

    @abstractmethod
    def operator_of(self, slices: range) -> Operator:
        """One whose images are these slices."""


class Slabs(ABC):
    """One run over a volume whose slices are measured together, and which need not fit in memory."""

    @abstractmethod
    def plan(self, budget: Budget | None) -> list[range]:
        """The slices of each slab, in order. Without a budget they are for `invert`."""

    @abstractmethod
    def slab(self, slices: range) -> tuple[Tensor, Operator, slice]:
        """The values that see these slices, as a batch of one; their operator; and the slices' place in its volume."""

    @abstractmethod
    def invert(self, slices: range, window: str, device: torch.device) -> Tensor:
        """These slices of the direct inverse."""

    def out_of_core(self, slabs: list[range], values: int, folder: Path | None, device: torch.device) -> OutOfCore:
        """For when `plan` raises SlabTooLarge. It works on these slabs, and on so many measured values at a time."""
        raise InputError("This volume does not fit in scan.memory_gb.")

    @abstractmethod
    def account_for(self, slices: range, images: Tensor) -> None:
        """Note what these finished slices explain."""

    @abstractmethod
    def fit(self) -> Fit | None:
        """None if no value depends on the finished slices alone."""

"""Cut a cone-beam volume into slabs, each with the detector rows that see it."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from projnet.errors import InputError
from projnet.operators.interface import Operator
from projnet.problems.ct.cone.cone_beam import ConeBeam
from projnet.problems.ct.cone.out_of_core import ConeOutOfCore
from projnet.problems.large_volumes import Budget, Fit, OutOfCore, Slabs, SlabTooLarge

_FDK_VOXELS, _FDK_SLICES = 2**25, 64  # in a slab. A thinner one would read most of its rows for its neighbours again
_USUAL_BYTES = 2.2e9  # a larger slab saves little, and an interrupted one is lost
_THINNEST = 8  # slices
_JUDGED_VALUES, _JUDGED_VIEWS = 2**22, 4  # of the views in use, and of those left out: the most, and the fewest

Read = Callable[[range], np.ndarray]


class ConeSlabs(Slabs):
    """`read` gives rows of all of `whole`'s views as (views, rows, detectors). The volume is made of those `used`.

    `valid` likewise gives which values were measured, if any were not.
    """

    def __init__(self, whole: ConeBeam, read: Read, used: Sequence[int], binning: int, valid: Read | None) -> None:
        views, self._rows, detectors = whole.measurement_shape
        self._H, self._used = whole.at_views(used), list(used) if len(used) < views else slice(None)
        self._whole, self._read, self._binning, self._valid = whole, read, binning, valid
        most = max(_JUDGED_VALUES // (self._rows * detectors), _JUDGED_VIEWS)
        groups = [_evenly(group, most) for group in (used, sorted(set(range(views)) - set(used)))]
        self._judged, self._in_use = [*groups[0], *groups[1]], len(groups[0])
        self._measured, self._explained = torch.zeros(2, len(self._judged), self._rows, detectors)
        self._counted = torch.ones_like(self._measured, dtype=torch.bool)
        self._made: set[int] = set()
        self._seen: set[int] = set()  # the rows that have been read

    def plan(self, budget: Budget | None) -> list[range]:
        count, size, _ = self._H.image_shape
        if not self._H.geometry.is_circular:
            return self._one_slab(budget)
        if budget is None:
            thickness = max(_FDK_VOXELS // size**2, _FDK_SLICES)
            return [range(start, min(start + thickness, count)) for start in range(0, count, thickness)]
        thinnest = max(self._bytes(range(at, min(at + _THINNEST, count)), budget) for at in range(0, count, _THINNEST))
        if thinnest > budget.limit:
            # Binning shrinks a slab's width and depth, and its thickness at best.
            binning = self._binning * int(np.ceil(np.sqrt(thinnest / budget.limit)))
            raise SlabTooLarge(
                f"The thinnest slab of this volume needs {thinnest / 1e9:.3g} GB, and scan.memory_gb allows "
                f"{budget.limit / 1e9:.3g}. scan.bin={binning} would fit, and method=fbp and rpgd can work on disk."
            )
        # Where the rays are steep, most of a thin slab is the margin that its neighbours solve again.
        allowed, plan, start = min(budget.limit, max(_USUAL_BYTES, 3 * thinnest)), [], 0
        while start < count:
            stop = min(start + _THINNEST, count)
            while stop < count and self._bytes(range(start, min(stop + _THINNEST, count)), budget) <= allowed:
                stop = min(stop + _THINNEST, count)
            plan.append(range(start, stop))
            start = stop
        return plan

    def slab(self, slices: range) -> tuple[Tensor, Operator, slice]:
        solved, rows = self._extent(slices)
        kept = slice(slices.start - solved.start, slices.stop - solved.start)
        H = self._H.part(solved, rows)
        H.valid = None if self._valid is None else torch.from_numpy(self._valid(rows))[self._used]
        return self._values(rows), H, kept

    def invert(self, slices: range, window: str, device: torch.device) -> Tensor:
        if not self._H.geometry.is_circular:
            y, H, kept = self.slab(slices)
            return H.fbp(y.to(device), window)[0, kept]  # type: ignore[call-arg]
        H = self._H.part(slices, range(self._rows))
        return H.fbp_by_rows(lambda rows: self._values(rows).to(device), window)[0]

    def out_of_core(self, slabs: list[range], values: int, folder: Path | None, device: torch.device) -> OutOfCore:
        return ConeOutOfCore(self._H, self._values, slabs, values, folder, device)

    def account_for(self, slices: range, images: Tensor) -> None:
        rows = self._extent(slices)[1]
        H = self._whole.part(slices, rows).at_views(self._judged)
        self._explained[:, rows.start : rows.stop] += H(images).cpu()
        self._made.update(slices)
        for first in range(rows.start, rows.stop, _THINNEST):
            if not self._seen.issuperset(band := range(first, min(first + _THINNEST, rows.stop))):
                self._values(band)

    def fit(self) -> Fit | None:
        """On the rows whose rays stay within the slices that were made."""
        within = self._whole.geometry.of_views(self._judged).rays_within(self._made, self._whole.radius)
        rows = np.flatnonzero(within.any(0)).tolist()
        used, left_out = slice(self._in_use), slice(self._in_use, None)
        explained = torch.where(self._counted, self._explained, self._measured)
        measured, explained = (
            (each * torch.from_numpy(within)[..., None])[:, rows] for each in (self._measured, explained)
        )
        return Fit(measured[used], explained[used], measured[left_out], explained[left_out]) if rows else None

    def _one_slab(self, budget: Budget | None) -> list[range]:
        """On any orbit but a circle, every row may see every slice."""
        slices = range(self._H.image_shape[0])
        if budget and (needed := self._bytes(slices, budget)) > budget.limit:
            binning = self._binning * int(np.ceil(np.cbrt(needed / budget.limit)))
            raise InputError(
                f"A scan that is no circle is solved whole. That needs {needed / 1e9:.3g} GB, and scan.memory_gb "
                f"allows {budget.limit / 1e9:.3g}. scan.bin={binning} would fit."
            )
        return [slices]

    def _values(self, rows: range) -> Tensor:
        y = torch.from_numpy(self._read(rows))
        self._measured[:, rows.start : rows.stop] = y[self._judged]
        if self._valid:
            self._counted[:, rows.start : rows.stop] = torch.from_numpy(self._valid(rows))[self._judged]
        self._seen.update(rows)
        return y[self._used][None]

    def _extent(self, slices: range) -> tuple[range, range]:
        """The rows that see these slices, and before them all the slices that those rows see."""
        geometry, radius = self._whole.geometry, self._whole.radius
        seeing, stray = geometry.rows_seeing(slices, radius), geometry.stray()[1]
        first = min(max(seeing.start - stray, 0), self._rows - 1)
        rows = range(first, max(min(seeing.stop + stray, self._rows), first + 1))
        seen = geometry.slices_seen(rows, radius)
        return range(min(seen.start, slices.start), max(seen.stop, slices.stop)), rows

    def _bytes(self, slices: range, budget: Budget) -> float:
        (solved, rows), (views, _, detectors) = self._extent(slices), self._H.measurement_shape
        per_row = (budget.per_value * views + 8 * self._whole.measurement_shape[0]) * detectors
        return budget.per_voxel * len(solved) * self._H.image_shape[1] ** 2 + per_row * len(rows)


def _evenly(views: Sequence[int], most: int) -> list[int]:
    return [views[i * len(views) // min(most, len(views))] for i in range(min(most, len(views)))]

"""The cone-beam operator on volumes and projections that stay on disk. It gives what the whole operator would."""

from collections.abc import Callable, Iterator
from pathlib import Path

import torch
from torch import Tensor

from projnet.io.scratch import Scratch
from projnet.problems.ct.cone.cone_beam import ConeBeam
from projnet.problems.ct.cone.warping import HALO
from projnet.problems.large_volumes import OutOfCore

_ALL = slice(None)


class ConeOutOfCore(OutOfCore):
    """`read` gives rows as (1, views, rows, detectors). About `most` measured values are in memory at a time."""

    def __init__(
        self,
        H: ConeBeam,
        read: Callable[[range], Tensor],
        slabs: list[range],
        most: int,
        folder: Path | None,
        device: torch.device,
    ) -> None:
        self._H, self._slabs, self._most, self._folder, self._device = H, slabs, most, folder, device
        views, rows, detectors = H.measurement_shape
        height = max(most // (views * detectors), 1)
        self._bands = [range(top, min(top + height, rows)) for top in range(0, rows, height)]
        self.y = self.measurements(lambda band: read(band)[0])

    def measurements(self, make: Callable[[range], Tensor]) -> Scratch:
        values = Scratch(self._H.measurement_shape, self._folder)
        for band in self._bands:
            values[_ALL, band] = make(band)
        return values

    def volume(self) -> Scratch:
        return Scratch(self._H.image_shape, self._folder)

    def project(self, x: Scratch) -> Scratch:
        y = Scratch(self._H.measurement_shape, self._folder)
        for slices in self._slabs:
            slab = x[slices].to(self._device)
            for H, views, rows in self._parts(slices):
                y[views, rows] = y[views, rows] + H(slab).cpu()
        return y

    def descent(self, residual: Callable[[range], Tensor], step: str, weights: Scratch | None) -> Scratch:
        geometry = self._H.geometry
        halo = 0 if geometry.is_upright else 2 * (geometry.stray()[1] + HALO)  # the filter then runs across rows

        def filtered(band: range) -> Tensor:
            rows = range(max(band.start - halo, 0), min(band.stop + halo, geometry.rows))
            trust = 1 if weights is None else weights[_ALL, rows].to(self._device)
            values = trust * self._H.part(range(1), rows).precondition(trust * residual(rows).to(self._device), step)
            return values[:, band.start - rows.start : band.stop - rows.start]

        y, x = self.measurements(filtered), self.volume()
        for slices in self._slabs:
            slab = torch.zeros(len(slices), *x.shape[1:], device=self._device)
            for H, views, rows in self._parts(slices):
                slab += H.adjoint(y[views, rows].to(self._device))
            x[slices] = slab
        return x

    def operator_of(self, slices: range) -> ConeBeam:
        return self._H.part(slices, range(1))

    def _parts(self, slices: range) -> Iterator[tuple[ConeBeam, range, range]]:
        """The operators from these slices to the rows that see them, for some views at a time."""
        geometry, (views, _, detectors) = self._H.geometry, self._H.measurement_shape
        seeing, stray = geometry.rows_seeing(slices, self._H.radius), geometry.stray()[1] + HALO
        if rows := range(max(seeing.start - stray, 0), min(seeing.stop + stray, geometry.rows)):
            together = max(self._most // (len(rows) * detectors), 1)
            for part in (range(first, min(first + together, views)) for first in range(0, views, together)):
                yield self._H.part(slices, rows).at_views(part), part, rows

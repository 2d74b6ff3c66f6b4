"""Put k-space as people save it into the form that the operator takes. Each change is said."""

import logging
from collections import deque
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional

from projnet.problems.mri.fourier import PLANE, centred, tapered, to_images, to_kspace
from projnet.problems.mri.kspace import KSpace, check_kspace, echo_of, extent, sampled_in

log = logging.getLogger(__name__)

_ROUND_OFF = 3e-7  # of the peak: what single precision leaves of a zero
_SPIKE = 6  # times the largest neighbour; a guess, not tuned
_FAINTEST_SPIKE = 0.01  # of the echo
_REMEMBERED = 64  # masks, which is more than a batch has
_AXES = {-2: "rows", -1: "columns"}


class Mended:
    """A file's slices after the changes that a typical one called for, with the mask of each."""

    def __init__(self, kspace: KSpace, position: int) -> None:
        self._kspace, self._steps, self._spiked = kspace, list[Callable[[Tensor], Tensor]](), set[int]()
        self.assumed: dict[str, str] = {}
        self._masks = deque[tuple[int, Tensor]](maxlen=_REMEMBERED)
        for find in (self._hybrid, self._partial, self._shifted) if kspace.slice(position).any() else ():
            if step := find(self.slice(position)[0]):
                self._steps.append(step)
        check_kspace(self.slice(position)[0], kspace.name)

    def slice(self, position: int) -> tuple[Tensor, Tensor]:
        """(coils, rows, columns), and the samples that count."""
        values = _without_round_off(self._changed(self._kspace.slice(position)))
        spikes = _spikes(values)
        if spikes.any() and position not in self._spiked:
            self._spiked.add(position)
            log.warning(
                "Slice %d of %s has %d spike(s), which are left out.", position, self._kspace.name, spikes.sum()
            )
        self._masks.appendleft((position, sampled := sampled_in(values) & ~spikes))
        return values * ~spikes, sampled

    def mask(self, position: int) -> Tensor:
        """The second of those, without reading again a slice that has just been read."""
        known = next((sampled for at, sampled in self._masks if at == position), None)
        return self.slice(position)[1] if known is None else known

    def reference(self, position: int, shape: tuple[int, ...]) -> Tensor | None:
        """The slice's reference scan, in that shape. It is taken to lie in the field of view as the slice does."""
        if self._kspace.reference is None:
            return None
        values = centred(self._kspace.slice(position, self._kspace.reference), self._kspace.slice(position).shape[1:])
        return centred(_without_round_off(self._changed(values)), shape)

    def _changed(self, values: Tensor) -> Tensor:
        for step in self._steps:
            values = step(values)
        return values

    def _hybrid(self, values: Tensor) -> Callable[[Tensor], Tensor] | None:
        sizes = {axis: extent(to_kspace(values, (axis,))) for axis in PLANE}
        axis = min(sizes, key=sizes.__getitem__)
        if sizes[axis] > min(extent(values), extent(to_kspace(values))) / 4:
            return None
        log.warning(
            "%s was already transformed along one axis, its %s. That is undone.", self._kspace.name, _AXES[axis]
        )
        return lambda values: to_kspace(values, (axis,))

    def _partial(self, values: Tensor) -> Callable[[Tensor], Tensor] | None:
        """Only where the missing lines would make it square, as an echo may lie beside the middle for other reasons."""
        axis = min(PLANE, key=values.shape.__getitem__)
        side, whole, at = values.shape[axis], max(values.shape[1:]), echo_of(values)[axis]
        before = min((0, whole - side), key=lambda before: abs(before + at - whole // 2))
        if self._kspace.shown or abs(at - side // 2) <= 3 or abs(before + at - whole // 2) > 1:
            return None
        self.assumed["partial"] = f"the echo lies at {at} of {side} {_AXES[axis]}, so they are padded to {whole}"
        return lambda values: functional.pad(values, [0, 0] * (axis == -2) + [before, whole - side - before])

    def _shifted(self, values: Tensor) -> Callable[[Tensor], Tensor] | None:
        """An object that lies across the edges, and leaves the middle empty."""
        (row, column), shape = echo_of(values), values.shape[1:]
        middle = values.roll((shape[0] // 2 - row, shape[1] // 2 - column), PLANE)
        image = to_images(centred(tapered(centred(middle, (16, 16))), (32, 32))).abs().double().square().sum(0)
        profiles = {-2: image.sum(1), -1: image.sum(0)}
        axes = [axis for axis, line in profiles.items() if line[0] > max(0.4 * line.max(), 5 * line[16])]
        if not axes or self._kspace.shown:
            return None
        log.warning(
            "The object of %s lies half a field of view away along its %s, as after a missing fftshift or with "
            "alternating signs. It is shifted to the middle.",
            *(self._kspace.name, " and ".join(_AXES[axis] for axis in axes)),
        )
        turns = [torch.arange(shape[axis]) * (shape[axis] // 2) / shape[axis] * (axis in axes) % 1 for axis in PLANE]
        return torch.polar(torch.ones(()), -2 * torch.pi * (turns[0][:, None] + turns[1])).mul


def _without_round_off(values: Tensor) -> Tensor:
    """Gaps that went through an FFT and back lie far below the faintest sample, with nothing between."""
    sizes = values.abs().amax(0) / values.abs().max().clamp_min(1e-30)
    low = sizes < _ROUND_OFF
    return values * ~low if ((sizes < 10 * _ROUND_OFF) & ~low).sum() < 0.01 * (low & (sizes > 0)).sum() else values


def _spikes(values: Tensor) -> Tensor:
    """An object within the field of view makes k-space smooth, so no sample stands far above all that lie near it."""
    sizes = values.abs().amax(0)
    padded, (rows, columns) = functional.pad(sizes, (2, 2, 2, 2)), sizes.shape
    near = torch.stack([padded[r : r + rows, c : c + columns] for r in range(5) for c in range(5) if (r, c) != (2, 2)])
    around = near.amax(0)
    spikes = (
        (sizes > _SPIKE * around) & (sizes > _FAINTEST_SPIKE * sizes.minimum(around).max()) & ((near > 0).sum(0) >= 2)
    )
    return spikes & ~centred(torch.ones(5, 5, dtype=torch.bool), sizes.shape) & (spikes.sum() < 0.002 * sizes.numel())

"""Overlapping tiles, for a picture too large to solve at once whose pixels depend only on their surroundings."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np


@dataclass(frozen=True)
class Mosaic:
    """Lengths are in the measurement's pixels, each of which gives `zoom` x `zoom` of the image."""

    leading: tuple[int, ...]  # the axes that the whole pictures make
    whole: tuple[int, ...]  # rows and columns
    side: int  # of a tile, at most
    margin: int  # along a tile's inner edges, which is not used. Tiles fade into one another over as much again
    zoom: int = 1
    depth: int = 1  # planes that a tile has, which are the last of `leading`
    region: tuple[slice, slice] = (slice(None), slice(None))  # of the image

    @property
    def tile(self) -> tuple[int, ...]:
        overlap = 3 * self.margin
        counts = [max(math.ceil((whole - overlap) / (self.side - overlap)), 1) for whole in self.whole]
        return tuple(math.ceil((whole - overlap) / n) + overlap for whole, n in zip(self.whole, counts, strict=True))

    @property
    def places(self) -> list[tuple[slice, ...]]:
        return list(product(*map(self._spans, (0, 1))))

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the result."""
        return (
            *self.leading,
            *(len(range(side * self.zoom)[part]) for side, part in zip(self.whole, self.region, strict=True)),
        )

    def stitched(self, plane: Callable[[int, int], np.ndarray]) -> Iterator[np.ndarray]:
        """Each picture. `plane` gives a tile's, by the tile's number, in the order of `places`, and by its own."""
        count = len(self.places)
        for whole, number in np.ndindex(math.prod(self.leading) // self.depth, self.depth):
            tiles = (plane(whole * count + tile, number) for tile in range(count))
            picture = np.zeros([side * self.zoom for side in self.whole], np.float32)
            for (rows, down), (columns, across) in product(self._fades(0), self._fades(1)):
                picture[rows, columns] += down[:, None] * across * next(tiles)
            yield picture[self.region]

    def _spans(self, axis: int) -> list[slice]:
        whole, tile = self.whole[axis], self.tile[axis]
        count = 1 + math.ceil((whole - tile) / (tile - 3 * self.margin)) if whole > tile else 1
        return [
            slice(start, start + tile) for start in np.linspace(0, whole - tile, count).round().astype(int).tolist()
        ]

    def _fades(self, axis: int) -> list[tuple[slice, np.ndarray]]:
        """Each tile's place in the image along an axis, and its weights, which sum to one over the tiles."""
        spans = [slice(span.start * self.zoom, span.stop * self.zoom) for span in self._spans(axis)]
        rise = ((np.arange(spans[0].stop) + 0.5) / (self.margin * self.zoom) - 1).clip(0, 1)
        weights, total = [], np.zeros(spans[-1].stop)
        for span in spans:
            weights.append(np.minimum(rise + (span is spans[0]), 1) * np.minimum(rise[::-1] + (span is spans[-1]), 1))
            total[span] += weights[-1]
        return [(span, (each / total[span]).astype(np.float32)) for span, each in zip(spans, weights, strict=True)]

"""OME-Zarr 0.4, with a pyramid in which each level halves the one before along every axis of space."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from projnet.io.results.voxels import Volume

_CHUNK = (16, 256, 256)
_UNITS = {"m": "meter", "cm": "centimeter", "mm": "millimeter", "um": "micrometer", "nm": "nanometer"}


def write_ome_zarr(path: Path, volume: Volume) -> None:
    volume = volume.ordered("tcz")
    space = 2 + ("z" in volume.axes)
    times, sides, sizes = volume.shape[:-space], np.array(volume.shape[-space:]), np.array(volume.voxel[-space:])
    group, datasets = zarr.open_group(path, mode="w-", zarr_format=2), []
    levels: list[Any] = []
    while not levels or max(levels[-1].shape[-space:]) > _CHUNK[-1]:
        factor, name = 2 ** len(levels), str(len(levels))
        shape, chunks = (*times, *(-(-sides // factor)).tolist()), (*[1] * len(times), *_CHUNK[-space:])
        keys: dict[str, Any] = {"chunk_key_encoding": {"name": "v2", "separator": "/"}, "fill_value": 0}
        levels.append(
            group.create_array(name, shape=shape, chunks=tuple(map(min, chunks, shape)), dtype=volume.dtype, **keys)
        )
        moves = [
            {"type": "scale", "scale": [1.0] * len(times) + (sizes * factor).tolist()},
            {"type": "translation", "translation": [0.0] * len(times) + (sizes * (factor - 1) / 2).tolist()},
        ]
        datasets.append({"path": name, "coordinateTransformations": moves})
    unit = {"unit": _UNITS[volume.unit]} if volume.unit else {}
    axes = [{"name": k, "type": "time" if k == "t" else "channel"} for k in volume.axes[:-space]]
    axes += [{"name": k, "type": "space", **unit} for k in "zyx"[-space:]]
    multiscale: Any = {"version": "0.4", "name": "image", "type": "mean", "axes": axes, "datasets": datasets}
    group.attrs.update({"multiscales": [multiscale], "projnet": volume.record})
    planes = volume.slices()
    for time in np.ndindex(*times):
        stream: Iterator[np.ndarray] = islice(planes, volume.shape[-3] if space == 3 else 1)
        for level in levels:
            stream = _written(level, time, stream)
        for _ in stream:
            pass


def _written(level: Any, time: tuple[int, ...], planes: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """Write the planes a layer of chunks at a time, and give those of the next level."""
    done = 0
    while block := list(islice(planes, _CHUNK[0])):
        values = np.stack(block)
        is_volume = level.ndim - len(time) > 2
        level[(*time, slice(done, done + len(block)) if is_volume else ...)] = values if is_volume else values[0]
        done += len(block)
        even = np.pad(values, [(0, side % 2) for side in values.shape], "edge")
        means = sum(even[z::2, y::2, x::2] * np.float32(0.125) for z, y, x in np.ndindex(2, 2, 2))
        yield from (means if values.dtype.kind == "f" else np.round(means)).astype(values.dtype)  # type: ignore[union-attr]

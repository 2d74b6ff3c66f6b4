"""NeXus: NXtomo, and files that keep its `image_key` but use their beamline's names."""

import posixpath
import re

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.formats import Container
from projnet.io.containers.stored import Stored
from projnet.problems.ct.scans.described import ScanFile, angles_in, number

_KEYS = ("image_key_control", "image_key")  # the first also marks alignment frames, as -1
_MOTORS = (r"rotation_angle$", r"angle|theta", r"omega|(^|[_/])rot")  # most trusted first


def entry_of(container: Container, key: str) -> str | None:
    """The NeXus entry around `key`, written as /entry/."""
    parts = key.split("/")
    for depth in range(len(parts) - 1, -1, -1):
        entry = "".join(part + "/" for part in parts[:depth])
        marks = (entry + name for name in ("instrument/detector/image_key", "sample/rotation_angle"))
        if any(mark in container.arrays for mark in marks):
            return "/" + entry
    entry = "".join(part + "/" for part in parts[: min(1, len(parts) - 1)])
    marked = any(name.startswith(entry) and name.rpartition("/")[2] in _KEYS for name in container.arrays)
    return "/" + entry if marked else None


def describe_nexus(scan: ScanFile, entry: str, key: str) -> None:
    arrays, data, group = scan.container.arrays, scan.data.array, key[: key.rfind("/") + 1]
    own = f"{entry}instrument/{group.rstrip('/').rpartition('/')[2]}/"  # where a detector of another name is described
    places = [group, own, entry + "instrument/detector/", entry + "data/", entry + "sample/"]

    def find(*names: str) -> Stored | None:
        return next((arrays[place + name] for name in names for place in places if place + name in arrays), None)

    def nearest(pattern: str) -> list[str]:
        """Lists with an entry for each frame, from the group that is closest to the data."""
        names = [name for name in arrays if name.startswith(entry) and re.search(pattern, name[len(entry) :].lower())]
        names = [name for name in names if arrays[name].shape == data.shape[:1] and arrays[name].dtype.kind in "iuf"]
        names = [name for name in names if np.ptp(arrays[name].read()) > 0]
        shared = {name: len(posixpath.commonpath(["/" + name, "/" + key])) for name in names}
        return [name for name in names if shared[name] == max(shared.values())]

    scan.axes = "vsd" if len(data.shape) == 3 else "vd"
    if angles := find("rotation_angle"):
        scan.angles = angles_in(angles, "")
    elif scan.angles is None and (motors := next(filter(None, map(nearest, _MOTORS)), None)):
        # A motor's demanded and measured positions nearly agree. Different motors do not, so none is taken.
        first, *others = (arrays[name].read() for name in motors)
        if all(np.abs(other - first).max() < 0.01 * np.ptp(first) for other in others):
            scan.angles = angles_in(arrays[motors[0]], motors[0])
    if image_key := find(*_KEYS) or next((arrays[name] for name in nearest("image_key")), None):
        kinds = image_key.read().ravel()
        if len(kinds) != data.shape[0]:
            raise InputError(f"{image_key.name} has {len(kinds)} entries for {data.shape[0]} frames.")
        scan.sort_frames(kinds)

    detectors = places[:-1]
    beams = ("instrument/beam/incident_energy", "beam/incident_energy", "instrument/monochromator/energy")
    scan.take_propagation([entry + name for name in beams], [place + "distance" for place in detectors])
    before = scan.length(entry + "instrument/source/distance")
    behind = scan.length(*(place + "distance" for place in detectors))
    # The sample's pixel is the voxel. The detector's is larger by the optics and by the divergence of the beam.
    voxel = scan.length(entry + "sample/x_pixel_size", *(place + "x_magnified_pixel_size" for place in detectors))
    if voxel is None and (pixel := scan.length(*(place + "x_pixel_size" for place in detectors))):
        voxel = pixel / (number(find("magnification")) or 1.0)
        divergence = (before + behind) / before if before and behind else 1.0
        # At a synchrotron the divergence is under 1 %, and beamlines state their pixel size without it.
        is_fan = before and behind and data.shape[-1] ** 2 * voxel > 2 * (before + behind)
        voxel /= divergence if is_fan or divergence > 1.01 else 1.0
    scan.take_beam(voxel, before, behind)
    # Some writers store an offset from the middle under this name; a column lies well inside the detector.
    if (position := find("x_rotation_axis_pixel_position")) and (center := number(position)):
        inside = position.read().min() > 0 and 0.25 < center / data.shape[-1] < 0.75
        scan.center = center if inside else scan.center

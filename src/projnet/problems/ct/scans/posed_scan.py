"""The operator of a cone-beam scan that comes with a pose for each view. Nothing about it is guessed."""

import math
from pathlib import Path

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.formats import detect_format, open_container
from projnet.io.delimited import Sheet
from projnet.io.text import read_text
from projnet.problems.ct.cone.cone_beam import ConeBeam
from projnet.problems.ct.cone.poses import checked_vectors, from_vectors
from projnet.problems.ct.scanner import ConeSettings, OperatorSettings
from projnet.problems.ct.scans.cone_scan import NO_FDK, chosen_slices
from projnet.problems.ct.scans.reader import Scan
from projnet.problems.ct.tomography import Tomography

_OF_THE_VOLUME = {"beam", "size", "pixel_size", "slices", "views", "detectors", "rows", "support", "backend", "vectors"}


def posed_operator(scan: Scan, typed: OperatorSettings, cone: ConeSettings) -> ConeBeam:
    """From operator.vectors, or else the file's own."""
    moot = [f"operator.{key}" for key in typed.given() | cone.given() if key not in _OF_THE_VOLUME]
    moot += [f"scan.{key}" for key in ("angles", "reverse", "views_per_volume") if getattr(scan.settings, key)]
    moot += ["scan.hardening=auto"] * (scan.settings.hardening == "auto")
    if moot:
        raise InputError(f"The vectors say where each ray is, so {moot[0]} does not apply. Leave it out.")
    vectors, origin = scan.file.vectors, "the file"
    if cone.vectors is not None:
        scan.inputs.append(path := Path(str(cone.vectors)).expanduser())
        vectors, origin = _read(path, scan), str(path)
    assert vectors is not None
    if len(vectors) != scan.views:
        raise InputError(
            f"{origin} has {len(vectors)} vectors, but {scan.name} has {scan.views} views. Check scan.axes."
        )

    vectors, rows = checked_vectors(vectors[scan.kept]), scan.layout["s"]
    source, middle, across, down = vectors.reshape(-1, 4, 3).transpose(1, 0, 2)
    normal = np.cross(across, down)
    shrink = np.abs((source * normal).sum(1) / ((middle - source) * normal).sum(1))  # from the detector to the origin
    width, height = (float(np.min(shrink * np.linalg.norm(step, axis=1))) for step in (across, down))
    pixel = typed.pixel_size or width * (scan.detectors / typed.size if typed.size else 1)
    size = typed.size or max(1, round(scan.detectors * width / pixel))
    aimed = np.abs(source + shrink[:, None] * (middle - source))[:, 2].max()
    slices = cone.slices or max(1, math.ceil((rows * height + 2 * aimed) / pixel - 0.5))
    whole = from_vectors(vectors, size, slices, rows, scan.detectors, pixel)
    geometry, part = chosen_slices(
        scan, whole.of_rows(range(scan.slices[0], scan.slices[-1] + 1)).binned(scan.settings.bin)
    )
    fan = geometry.fan
    scan.assumed["beam"] = f"cone, with each view's pose from {origin}"
    scan.assumed["volume"] = (
        f"{part} of {fan.size} x {fan.size} pixels of {fan.pixel_size:.6g}, about the vectors' origin"
    )
    scan.assumed["inverse"] = NO_FDK
    return ConeBeam.of(geometry, Tomography(fan, typed.support or "square", typed.backend or "auto"))


def _read(path: Path, scan: Scan) -> np.ndarray:
    if detect_format(path) is None:
        table = Sheet(read_text(path), str(path))
        found = [table.numbers(slice(None))] if table.rows else []
    else:
        arrays = open_container(path, scan.files).arrays.values()
        found = [array.read() for array in arrays if len(array.shape) == 2 and array.dtype.kind in "iuf"]
    if len(found := [array for array in found if array.shape[1] == 12]) != 1:
        raise InputError(
            f"{path} must hold one table, with twelve numbers for each view, as ASTRA's cone_vec has them."
        )
    return found[0]

"""RTK's geometry file, and the MetaImage of projections beside it."""

import math
from contextlib import ExitStack
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.formats import Container
from projnet.io.containers.metaimage import open_metaimage
from projnet.io.containers.stored import reading
from projnet.problems.ct.scans.angles import Angles
from projnet.problems.ct.scans.described import Frames, ScanFile

_STRAY = 2e-3  # of the source's distance: how far it may leave its circle, and the detector its plane


def is_rtk(path: Path) -> bool:
    if path.suffix.lower() != ".xml" or not path.is_file():
        return False
    with reading(path), path.open("rb") as stream:
        return b"RTKThreeDCircularGeometry" in stream.read(4096).replace(b"\0", b"")


def read_matrices(path: Path) -> np.ndarray:
    """(views, 3, 4), from RTK's (x, y, z, 1) to the detector's (u, v, 1) times minus the depth, all in mm."""
    with reading(path):
        root = ElementTree.parse(path).getroot()
        matrices = [np.array((view.findtext("Matrix") or "").split(), float) for view in root.iter("Projection")]
        curved = float(root.findtext("RadiusCylindricalDetector") or 0)
    if curved:
        raise InputError(f"{path} describes a curved detector. Only flat ones can be read.")
    if not matrices or any(matrix.shape != (12,) or not np.isfinite(matrix).all() for matrix in matrices):
        raise InputError(f"{path} lacks a Matrix of twelve numbers for each Projection.")
    return np.reshape(matrices, (-1, 3, 4))


def describe_rtk(path: Path, key: str | None, stack: ExitStack) -> ScanFile:
    """RTK's (x, z, y) become (column, row, slice), and rows are then mirrored, which keeps its handedness."""
    matrices = read_matrices(path)
    images = [entry for entry in sorted(path.parent.iterdir()) if entry.suffix.lower() in (".mha", ".mhd")]
    stacks = {entry: open_metaimage(entry, stack) for entry in images if key in (None, entry.name, entry.stem)}
    fitting = [entry for entry, array in stacks.items() if len(array.shape) == 3 and array.shape[0] == len(matrices)]
    if len(fitting) != 1:
        found = ", ".join(f"{entry.name} {array.shape}" for entry, array in stacks.items()) or "none"
        raise InputError(
            f"{path} describes {len(matrices)} views, and needs one .mha or .mhd file of as many beside it, as "
            f"rtkprojections writes. There is: {found}. scan.key= chooses one by name."
        )
    array = stacks[fitting[0]]
    scan = ScanFile(Container(path, "rtk", {"": array}, [path, *array.attributes["files"]]), Frames(array), "vsd")
    take_matrices(scan, matrices, *(np.array(array.attributes[name][:2]) for name in ("spacing", "origin")))
    return scan


def take_matrices(scan: ScanFile, matrices: np.ndarray, pitch: np.ndarray, origin: np.ndarray) -> None:
    """`origin` is the (u, v) of the first pixel."""
    path, scan.cone, scan.flipped, scan.length_unit = scan.container.path, True, True, "mm"
    with reading(path):
        sources = -np.linalg.solve(matrices[..., :3], matrices[..., 3:])[..., 0]
    radii, normals = np.hypot(sources[:, 0], sources[:, 2]), matrices[:, 2, :3]
    radius = float(np.median(radii))
    if np.abs([radii / radius - 1, sources[:, 1] / radius, *(normals - sources / radii[:, None]).T]).max() > _STRAY:
        return _take_vectors(scan, matrices, sources, pitch, origin)
    axis = matrices[:, :2, 3] / matrices[:, 2:, 3]  # the shadow of the isocentre
    along = -matrices[:, :2, 1]  # of the axis, times the distance to the detector
    centres = (axis - origin) / pitch
    middle, tilts = np.median(centres, 0), np.arctan2(*along.T)
    if np.ptp(tilts) > _STRAY:
        return _take_vectors(scan, matrices, sources, pitch, origin)
    scan.row_aspect = float(pitch[1] / pitch[0])
    scan.angles = Angles(np.unwrap(np.arctan2(sources[:, 0], sources[:, 2])), "rad", str(path), tested=True)
    distances = {"source_to_axis": radius, "source_to_detector": float(np.median(np.hypot(*along.T)))}
    scan.lengths = distances | {"detector_pitch": float(pitch[0])}
    scan.center, scan.center_rows, scan.tilt = float(middle[0]), [float(middle[1])], math.degrees(np.median(tilts))
    scan.shifts = centres - middle if np.abs(centres - middle).max() > 0.1 else None  # less is not worth interpolating
    return None


def _take_vectors(
    scan: ScanFile, matrices: np.ndarray, sources: np.ndarray, pitch: np.ndarray, origin: np.ndarray
) -> None:
    """For an orbit that is no circle, or a detector that turns."""
    rays = -np.linalg.inv(matrices[..., :3])  # from (u, v, 1), which is a mm of depth along that pixel's ray
    rays /= np.linalg.norm(rays[:, None, :, 0], axis=-1, keepdims=True)  # now it ends on the detector
    middle = origin + pitch * (np.array(scan.data.array.shape[:0:-1]) - 1) / 2
    points = sources, sources + rays @ [*middle, 1], pitch[0] * rays[..., 0], pitch[1] * rays[..., 1]
    scan.vectors = np.hstack([point[:, [0, 2, 1]] for point in points])

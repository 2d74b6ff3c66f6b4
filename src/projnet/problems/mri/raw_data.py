"""ISMRMRD: acquisitions one by one, sorted into the k-space of each slice."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import torch

from projnet.errors import InputError
from projnet.io.containers.stored import check_declared, reading
from projnet.problems.mri.fourier import to_images
from projnet.problems.mri.kspace import KSpace

log = logging.getLogger(__name__)

# ISMRMRD's flags for noise, navigators, phase correction and stabilisation, feedback, dummies and coil correction.
_NOT_IMAGING = (19, 23, 24, 26, 27, 28, 29, 30, 31)
_CALIBRATION_ONLY, _REVERSED = 20, 22
_BLOCK = 256  # acquisitions that are read together
_COUNTERS = {"t": ("repetition", "set", "phase"), "e": ("contrast",), "s": ("slice",)}  # each combination is an image


class Encoding(NamedTuple):
    """What the header says. x is the readout, and y and z are phase-encoded."""

    matrix: tuple[int, int, int]
    centre: tuple[int, int]  # the counters of y and z at the centre of k-space
    padded: tuple[int, int]  # x and y of the k-space whose image has the pixels that the header asks for
    shown: tuple[int, int]  # x and y of that image without its oversampling
    spacing: tuple[float, float] | None
    separate_calibration: bool
    is_cartesian: bool


def parse_encoding(header: bytes | str, path: Path) -> Encoding:
    """The library's own parser refuses headers that lack fields of no use here, as anonymised ones do."""
    with reading(path):
        encoding = ElementTree.fromstring(header.strip()).find("{*}encoding")
        assert encoding is not None, "its header has no encoding"

        def text(place: str) -> str:
            return (encoding.findtext("/".join(f"{{*}}{part}" for part in place.split("/"))) or "").strip()

        if int(text("parallelImaging/multiband/multiband_factor") or 1) > 1:
            raise InputError(f"{path} is a multiband scan, whose slices were excited together. That is not supported.")
        if text("trajectory") == "epi":
            raise _echo_planar(path)
        matrix = x, y, z = tuple(int(text(f"encodedSpace/matrixSize/{axis}") or 1) for axis in "xyz")
        centre = [text(f"encodingLimits/kspace_encoding_step_{step}/center") for step in (1, 2)]
        encoded, wanted = (
            [float(text(f"{space}/fieldOfView_mm/{axis}") or 0) for axis in "xyz"]
            for space in ("encodedSpace", "reconSpace")
        )
        shown = [int(text(f"reconSpace/matrixSize/{axis}") or side) for axis, side in zip("xy", matrix, strict=False)]
    padded = [x, y]
    for axis in (0, 1):
        if wanted[axis] and encoded[axis]:
            needed = round(shown[axis] * encoded[axis] / wanted[axis])
            if needed > 1.01 * matrix[axis]:
                padded[axis] = needed
            elif needed < 0.99 * matrix[axis]:  # the header asks for coarser pixels than were measured
                shown[axis] = round(matrix[axis] * wanted[axis] / encoded[axis])
    square = all(encoded) and abs(encoded[0] / padded[0] / (encoded[1] / padded[1]) - 1) < 0.02
    return Encoding(
        (x, y, z),
        (int(centre[0] or y // 2), int(centre[1] or z // 2)),
        (padded[0], padded[1]),
        (min(shown[0], padded[0]), min(shown[1], padded[1])),
        (encoded[0] / padded[0], (wanted[2] if z == 1 and wanted[2] else encoded[2] / z)) if square else None,
        text("parallelImaging/calibrationMode") in ("separate", "external"),
        text("trajectory") in ("cartesian", ""),
    )


def _echo_planar(path: Path) -> InputError:
    return InputError(f"{path} reads one image in both directions, as in EPI, which needs a phase correction.")


def read_ismrmrd(path: Path, group: str, stack: ExitStack) -> KSpace:
    """Rows are phase-encoded, and columns are the readout. A volume is cut into slices across its readout."""
    import h5py
    import ismrmrd

    images: dict[tuple, list[int]] = defaultdict(list)
    references: dict[tuple, list[int]] = defaultdict(list)
    poses: dict[tuple, np.ndarray] = {}  # of each slice: its middle, and the directions of its readout and its phase
    with reading(path):
        dataset = stack.enter_context(h5py.File(path, "r"))[group]
        encoding, acquisitions = parse_encoding(dataset["xml"][0], path), ismrmrd.file.Acquisitions(dataset["data"])
        blocks = (acquisitions[start : start + _BLOCK] for start in range(0, len(acquisitions), _BLOCK))
        for number, line in enumerate(chain.from_iterable(blocks)):
            if not line.encoding_space_ref and not any(map(line.is_flag_set, _NOT_IMAGING)):
                key = tuple(tuple(getattr(line.idx, name) for name in names) for names in _COUNTERS.values())
                apart = encoding.separate_calibration and line.is_flag_set(_CALIBRATION_ONLY)
                (references if apart else images)[key].append(number)
                poses[key[-1]] = np.array([line.position, line.read_dir, line.phase_dir, line.slice_dir])
    if not images:
        raise InputError(f"{path} holds no imaging acquisitions.")
    heights = {key[-1]: float(poses[key[-1]][0] @ poses[key[-1]][3]) for key in images}
    keys = sorted(images, key=lambda key: (*key[:2], heights[key[2]], key[2]))
    leading = {axis: len({key[at] for key in keys}) for at, axis in enumerate(_COUNTERS)}
    leading = leading if math.prod(leading.values()) == len(keys) else {"s": len(keys)}
    leading = {axis: count for axis, count in leading.items() if count > 1}

    def lines_of(numbers: list[int]) -> list[Any]:
        with reading(path):
            return list(map(acquisitions.from_numpy, dataset["data"][numbers]))

    def gathered(position: int) -> np.ndarray:
        return _sorted_in(lines_of(images[keys[position]]), encoding, path)

    def reference(position: int) -> np.ndarray:
        """The slice's own, or else the first that was taken at its place."""
        own = keys[position]
        found = own if own in references else min((key for key in references if key[2] == own[2]), default=None)
        if found is None:
            raise InputError(f"{path} has no calibration lines for its slice {own[2][0]}.")
        return _sorted_in(lines_of(references[found]), encoding, path)

    (x, y, z), (columns, rows), name = encoding.matrix, encoding.shown, str(path)
    if z == 1:
        layout = f"ISMRMRD, {len(keys)} x {y} phase-encoded rows x {x} readout columns"
        kspace = KSpace(name, leading, lambda at: gathered(at)[:, 0], layout, [path], (rows, columns), readout=-1)
        kspace.matrix, kspace.reference = (
            encoding.padded[::-1],
            (lambda at: reference(at)[:, 0]) if references else None,
        )
        _place(kspace, encoding, poses[keys[0][2]], sorted(heights.values()))
        return kspace if encoding.is_cartesian else _off_grid(kspace, lambda at: lines_of(images[keys[at]]), path)
    if len(keys) > 1 or not encoding.is_cartesian:
        raise InputError(
            f"{path} holds several volumes, or one that is not Cartesian. One Cartesian volume can be read."
        )
    first, volume = x // 2 - min(columns, x) // 2, _across_readout(gathered(0))
    layout = f"ISMRMRD, a volume cut across its readout into planes of {z} by {y}"
    kspace = KSpace(name, {"s": min(columns, x)}, lambda at: volume[..., first + at], layout, [path], (z, rows))
    kspace.matrix = z, encoding.padded[1]
    if references:
        calibration = _across_readout(reference(0))
        kspace.reference = lambda at: calibration[..., first + at]
    return kspace


def _across_readout(volume: np.ndarray) -> np.ndarray:
    return to_images(torch.from_numpy(volume), (-1,)).numpy()


def _place(kspace: KSpace, encoding: Encoding, pose: np.ndarray, heights: list[float]) -> None:
    """Slices are as far apart as their positions say, which need not be their thickness."""
    gaps, kspace.spacing = np.diff(heights), encoding.spacing
    if encoding.spacing and len(gaps) and gaps.min() > 1e-3:
        kspace.spacing = encoding.spacing[0], float(np.median(gaps))
        if np.ptp(gaps) > 0.01 * gaps.max():
            log.warning("The slices of %s lie unevenly, %.3g to %.3g mm apart.", kspace.name, gaps.min(), gaps.max())
    if encoding.spacing and abs(abs(np.linalg.det(pose[1:])) - 1) < 0.01:
        kspace.directions = pose[[1, 2, 3, 0]].round(6).tolist()


def _off_grid(kspace: KSpace, lines_of: Callable[[int], list[Any]], path: Path) -> KSpace:
    """Trajectories come in cycles per pixel, or per field of view."""
    assert kspace.matrix is not None
    size = max(kspace.matrix)

    def stacked(position: int, part: Callable[[Any], np.ndarray]) -> np.ndarray:
        lines = lines_of(position)
        if any(
            line.trajectory_dimensions < 2 or line.number_of_samples != lines[0].number_of_samples for line in lines
        ):
            raise InputError(f"{path} is not Cartesian, and its acquisitions lack a trajectory or differ in length.")
        return np.stack([part(line)[line.discard_pre : line.number_of_samples - line.discard_post] for line in lines])

    def trajectory(position: int) -> np.ndarray:
        points = stacked(position, lambda line: line.traj[:, [1, 0]])
        return points / np.float32(size if np.abs(points).max() > 4 else 1)

    def fetch(position: int) -> np.ndarray:
        return stacked(position, lambda line: line.data.T).transpose(2, 0, 1)

    layout = "ISMRMRD, {} x {} spokes x {} samples".format(kspace.count, *trajectory(0).shape)
    return replace(kspace, fetch=fetch, layout=layout, trajectory=trajectory, reference=None)


def _sorted_in(lines: list[Any], encoding: Encoding, path: Path) -> np.ndarray:
    """(coils, z, y, x). Repeated lines are averaged, and one taken for calibration alone only fills a gap."""
    x, y, z = encoding.matrix
    spare = [line.is_flag_set(_CALIBRATION_ONLY) for line in lines]
    if len({line.is_flag_set(_REVERSED) for line in lines}) > 1:
        raise _echo_planar(path)
    check_declared(path, shape := (lines[0].active_channels, z, y, x))
    total, counts, imaged = np.zeros(shape, np.complex64), np.zeros(shape[1:], np.float32), set()
    for only_calibrates, line in sorted(zip(spare, lines, strict=True), key=lambda pair: pair[0]):
        row = line.idx.kspace_encode_step_1 - encoding.centre[0] + y // 2
        plane = line.idx.kspace_encode_step_2 - encoding.centre[1] + z // 2 if z > 1 else 0
        count = line.number_of_samples
        first = x // 2 - (line.center_sample or count // 2) + line.discard_pre
        samples = line.data[:, line.discard_pre : count - line.discard_post]
        if line.is_flag_set(_REVERSED):  # as every other echo of a bipolar scan is
            samples = samples[:, ::-1]
            first = x // 2 - (count - 1 - (line.center_sample or (count - 1) // 2)) + line.discard_post
        if samples.shape[1] == x:  # a whole readout, whose echo may lie a sample beside the middle
            first = 0
        if not (0 <= row < y and 0 <= plane < z and 0 <= first <= x - samples.shape[1]) or len(samples) != shape[0]:
            raise InputError(f"{path} has an acquisition that does not fit its header's matrix of {x} x {y} x {z}.")
        if not (only_calibrates and (plane, row) in imaged):
            total[:, plane, row, first : first + samples.shape[1]] += samples
            counts[plane, row, first : first + samples.shape[1]] += 1
        if not only_calibrates:
            imaged.add((plane, row))
    return total / np.maximum(counts, 1)

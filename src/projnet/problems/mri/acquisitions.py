"""A scanner's acquisitions, one line of k-space each, sorted into the k-space of each slice."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from projnet.errors import InputError
from projnet.io.containers.stored import check_declared, reading
from projnet.problems.mri.fourier import to_images
from projnet.problems.mri.kspace import KSpace

log = logging.getLogger(__name__)

# ISMRMRD's flags for noise, navigators, phase correction and stabilisation, feedback, dummies and coil correction.
_NOT_IMAGING = (19, 23, 24, 26, 27, 28, 29, 30, 31)
CALIBRATION_ONLY, REVERSED = 20, 22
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


def echo_planar(path: Path) -> InputError:
    return InputError(f"{path} reads one image in both directions, as in EPI, which needs a phase correction.")


def multiband(path: Path) -> InputError:
    return InputError(f"{path} is a multiband scan, whose slices were excited together. That is not supported.")


def from_acquisitions(
    path: Path, maker: str, encoding: Encoding, heads: Iterable[Any], lines_of: Callable[[list[int]], list[Any]]
) -> KSpace:
    """Rows are phase-encoded, and columns are the readout. A volume is cut into slices across its readout.

    Args:
        heads: each `ismrmrd.Acquisition` in turn, which need not have its samples.
        lines_of: those of these numbers, with their samples.
    """
    images: dict[tuple, list[int]] = defaultdict(list)
    references: dict[tuple, list[int]] = defaultdict(list)
    poses: dict[tuple, np.ndarray] = {}  # of each slice: its middle, and the directions of its readout and its phase
    with reading(path):
        for number, line in enumerate(heads):
            if not line.encoding_space_ref and not any(map(line.is_flag_set, _NOT_IMAGING)):
                key = tuple(tuple(getattr(line.idx, name) for name in names) for names in _COUNTERS.values())
                apart = encoding.separate_calibration and line.is_flag_set(CALIBRATION_ONLY)
                (references if apart else images)[key].append(number)
                poses[key[-1]] = np.array([line.position, line.read_dir, line.phase_dir, line.slice_dir])
    if not images:
        raise InputError(f"{path} holds no imaging acquisitions.")
    heights = {key[-1]: float(poses[key[-1]][0] @ poses[key[-1]][3]) for key in images}
    keys = sorted(images, key=lambda key: (*key[:2], heights[key[2]], key[2]))
    leading = {axis: len({key[at] for key in keys}) for at, axis in enumerate(_COUNTERS)}
    leading = leading if math.prod(leading.values()) == len(keys) else {"s": len(keys)}
    leading = {axis: count for axis, count in leading.items() if count > 1}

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
        layout = f"{maker}, {len(keys)} x {y} phase-encoded rows x {x} readout columns"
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
    layout = f"{maker}, a volume cut across its readout into planes of {z} by {y}"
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
    spare = [line.is_flag_set(CALIBRATION_ONLY) for line in lines]
    if len({line.is_flag_set(REVERSED) for line in lines}) > 1:
        raise echo_planar(path)
    check_declared(path, shape := (lines[0].active_channels, z, y, x))
    total, counts, imaged = np.zeros(shape, np.complex64), np.zeros(shape[1:], np.float32), set()
    for only_calibrates, line in sorted(zip(spare, lines, strict=True), key=lambda pair: pair[0]):
        row = line.idx.kspace_encode_step_1 - encoding.centre[0] + y // 2
        plane = line.idx.kspace_encode_step_2 - encoding.centre[1] + z // 2 if z > 1 else 0
        count = line.number_of_samples
        first = x // 2 - (line.center_sample or count // 2) + line.discard_pre
        samples = line.data[:, line.discard_pre : count - line.discard_post]
        if line.is_flag_set(REVERSED):  # as every other echo of a bipolar scan is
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

"""ISMRMRD: acquisitions one by one, sorted into the k-space of each slice."""

import logging
from collections import defaultdict
from contextlib import ExitStack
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

_NOT_IMAGING = (
    "NOISE_MEASUREMENT",
    "NAVIGATION_DATA",
    "PHASECORR_DATA",
    "HPFEEDBACK_DATA",
    "DUMMYSCAN_DATA",
    "RTFEEDBACK_DATA",
    "SURFACECOILCORRECTIONSCAN_DATA",
)
_BLOCK = 256  # acquisitions that are read together
_COUNTERS = ("repetition", "set", "contrast", "phase", "slice")  # each combination is an image


class Encoding(NamedTuple):
    """What the header says. x is the readout, and y and z are phase-encoded."""

    matrix: tuple[int, int, int]
    centre: tuple[int, int]  # the counters of y and z at the centre of k-space
    shown: tuple[int, int]  # x and y of the image without its oversampling
    spacing: tuple[float, float] | None
    separate_calibration: bool


def non_cartesian(path: Path, sign: str) -> InputError:
    return InputError(f"{path} is not Cartesian: {sign}. projnet reconstructs Cartesian k-space only.")


def parse_encoding(header: bytes | str, path: Path) -> Encoding:
    """The library's own parser refuses headers that lack fields of no use here, as anonymised ones do."""
    with reading(path):
        encoding = ElementTree.fromstring(header.strip()).find("{*}encoding")
        assert encoding is not None, "its header has no encoding"

        def text(place: str) -> str:
            return (encoding.findtext("/".join(f"{{*}}{part}" for part in place.split("/"))) or "").strip()

        if text("trajectory") not in ("cartesian", ""):
            raise non_cartesian(path, f"its trajectory is {text('trajectory')}")
        x, y, z = (int(text(f"encodedSpace/matrixSize/{axis}") or 1) for axis in "xyz")
        centre = [text(f"encodingLimits/kspace_encoding_step_{step}/center") for step in (1, 2)]
        encoded, wanted = (
            [float(text(f"{space}/fieldOfView_mm/{axis}") or 0) for axis in "xyz"]
            for space in ("encodedSpace", "reconSpace")
        )
        shown = [
            round(side * part / whole) if part and whole else int(text(f"reconSpace/matrixSize/{axis}") or side)
            for axis, side, part, whole in zip("xy", (x, y), wanted, encoded, strict=False)
        ]
    square = all(encoded) and abs(encoded[0] / x / (encoded[1] / y) - 1) < 0.02
    return Encoding(
        (x, y, z),
        (int(centre[0] or y // 2), int(centre[1] or z // 2)),
        (min(shown[0], x), min(shown[1], y)),
        (encoded[0] / x, encoded[2] / z) if square else None,
        text("parallelImaging/calibrationMode") in ("separate", "external"),
    )


def read_ismrmrd(path: Path, group: str, stack: ExitStack) -> KSpace:
    """Rows are phase-encoded, and columns are the readout. A volume is cut into slices across its readout."""
    import h5py
    import ismrmrd

    with reading(path):
        dataset = stack.enter_context(h5py.File(path, "r"))[group]
        encoding, acquisitions = parse_encoding(dataset["xml"][0], path), ismrmrd.file.Acquisitions(dataset["data"])
        blocks = (acquisitions[start : start + _BLOCK] for start in range(0, len(acquisitions), _BLOCK))
        images: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for number, line in enumerate(chain.from_iterable(blocks)):
            if line.encoding_space_ref or any(line.is_flag_set(getattr(ismrmrd, f"ACQ_IS_{f}")) for f in _NOT_IMAGING):
                continue
            if line.is_flag_set(ismrmrd.ACQ_IS_REVERSE):
                raise non_cartesian(path, "it has reversed readouts, as in EPI, which need a phase correction")
            images[tuple(getattr(line.idx, counter) for counter in _COUNTERS)].append(number)
    if not images:
        raise InputError(f"{path} holds no imaging acquisitions.")
    if encoding.separate_calibration:
        log.warning("The calibration lines of %s are from another scan. If its contrast differs, expect ghosts.", path)
    numbers = [images[key] for key in sorted(images)]

    def gathered(position: int) -> np.ndarray:
        with reading(path):
            lines = list(map(acquisitions.from_numpy, dataset["data"][numbers[position]]))
        spare = [line.is_flag_set(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION) for line in lines]
        return _sorted_in(lines, spare, encoding, path)

    (x, y, z), (columns, rows), name = encoding.matrix, encoding.shown, str(path)
    if z == 1:
        layout = f"ISMRMRD, {len(numbers)} x {y} phase-encoded rows x {x} readout columns"
        return KSpace(
            name, len(numbers), lambda at: gathered(at)[:, 0], layout, [path], (rows, columns), encoding.spacing
        )
    if len(numbers) > 1:
        raise InputError(f"{path} holds {len(numbers)} volumes. Save each in a file of its own.")
    first = x // 2 - columns // 2
    volume = to_images(torch.from_numpy(gathered(0)), (-1,)).numpy()
    layout = f"ISMRMRD, a volume cut across its readout into planes of {z} by {y}"
    return KSpace(name, columns, lambda at: volume[..., first + at], layout, [path], (z, rows))


def _sorted_in(lines: list[Any], spare: list[bool], encoding: Encoding, path: Path) -> np.ndarray:
    """(coils, z, y, x). Repeated lines are averaged, and one taken for calibration alone only fills a gap."""
    x, y, z = encoding.matrix
    check_declared(path, shape := (lines[0].active_channels, z, y, x))
    total, counts, imaged = np.zeros(shape, np.complex64), np.zeros(shape[1:], np.float32), set()
    for only_calibrates, line in sorted(zip(spare, lines, strict=True), key=lambda pair: pair[0]):
        row = line.idx.kspace_encode_step_1 - encoding.centre[0] + y // 2
        plane = line.idx.kspace_encode_step_2 - encoding.centre[1] + z // 2 if z > 1 else 0
        count = line.number_of_samples
        first = x // 2 - (line.center_sample or count // 2) + line.discard_pre
        samples = line.data[:, line.discard_pre : count - line.discard_post]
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

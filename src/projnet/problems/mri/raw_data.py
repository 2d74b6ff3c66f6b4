"""ISMRMRD files: the header, and the acquisitions."""

from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from projnet.io.containers.stored import reading
from projnet.problems.mri.acquisitions import Encoding, echo_planar, from_acquisitions, multiband
from projnet.problems.mri.kspace import KSpace

_BLOCK = 256  # acquisitions that are read together


def parse_encoding(header: bytes | str, path: Path) -> Encoding:
    """The library's own parser refuses headers that lack fields of no use here, as anonymised ones do."""
    with reading(path):
        encoding = ElementTree.fromstring(header.strip()).find("{*}encoding")
        assert encoding is not None, "its header has no encoding"

        def text(place: str) -> str:
            return (encoding.findtext("/".join(f"{{*}}{part}" for part in place.split("/"))) or "").strip()

        if int(text("parallelImaging/multiband/multiband_factor") or 1) > 1:
            raise multiband(path)
        if text("trajectory") == "epi":
            raise echo_planar(path)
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


def read_ismrmrd(path: Path, group: str, stack: ExitStack) -> KSpace:
    import h5py
    import ismrmrd

    with reading(path):
        dataset = stack.enter_context(h5py.File(path, "r"))[group]
        encoding, acquisitions = parse_encoding(dataset["xml"][0], path), ismrmrd.file.Acquisitions(dataset["data"])
        blocks = (acquisitions[start : start + _BLOCK] for start in range(0, len(acquisitions), _BLOCK))

    def lines_of(numbers: list[int]) -> list[Any]:
        with reading(path):
            return list(map(acquisitions.from_numpy, dataset["data"][numbers]))

    return from_acquisitions(path, "ISMRMRD", encoding, chain.from_iterable(blocks), lines_of)

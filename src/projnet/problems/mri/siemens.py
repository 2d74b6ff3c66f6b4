"""Siemens raw data (.dat), which the library twixtools parses. Its lines are sorted as ISMRMRD's are."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from projnet.errors import InputError
from projnet.io.containers.stored import reading
from projnet.io.extras import import_extra
from projnet.problems.mri.acquisitions import CALIBRATION_ONLY, REVERSED, Encoding, from_acquisitions, multiband
from projnet.problems.mri.kspace import KSpace

_CARTESIAN, _VOLUME, _INTEGRATED = 1, 4, (1, 2)  # the protocol's ucTrajectory, ucDimension and ucRefScanMode
_NOT_IMAGING = ("SYNCDATA", "RTFEEDBACK", "HPFEEDBACK", "PHASCOR", "NOISEADJSCAN", "PHASESTABSCAN", "REFPHASESTABSCAN")
_COUNTERS = {"repetition": "Rep", "set": "Set", "phase": "Phs", "contrast": "Eco", "slice": "Sli"}


def read_siemens(path: Path, stack: ExitStack) -> KSpace:
    """The file's last measurement. Those before it are the scanner's adjustments."""
    twixtools = import_extra("twixtools", "siemens", path)
    with reading(path):
        options = {"parse_pmu": False, "parse_geometry": False, "verbose": False, "keep_acqend": True}
        (scan,) = twixtools.read_twix(str(path), -1, **options)
        if not scan["mdb"][-1].is_flag_set("ACQEND"):
            raise InputError(f"{path} is truncated: its measurement has no end.")
        blocks = [block for block in scan["mdb"][:-1] if not any(map(block.is_flag_set, _NOT_IMAGING))]
        protocol = scan["hdr"]["MeasYaps"]
        encoding = _encoding(protocol, blocks, path)
        normal = [protocol["sSliceArray"]["asSlice"][0]["sNormal"].get(axis, 0) for axis in ("dSag", "dCor", "dTra")]
        file = stack.enter_context(path.open("rb"))
    for block in blocks:
        block.fid = file  # or the library opens it again for each line

    def lines_of(numbers: list[int]) -> list[Any]:
        with reading(path):
            return [_acquisition(blocks[number], blocks[number].data, encoding, normal) for number in numbers]

    heads = (_acquisition(block, np.zeros((1, 1), np.complex64), encoding, normal) for block in blocks)
    return from_acquisitions(path, "Siemens", encoding, heads, lines_of)


def _encoding(protocol: dict[str, Any], blocks: list[Any], path: Path) -> Encoding:
    space, first = protocol["sKSpace"], protocol["sSliceArray"]["asSlice"][0]
    if protocol.get("sSliceAcceleration", {}).get("lMultiBandFactor", 1) > 1:
        raise multiband(path)
    if space["ucTrajectory"] != _CARTESIAN:
        raise InputError(f"{path} is not Cartesian, and states no trajectory. Export it, and set operator.trajectory.")

    def side(stated: int, counter: str) -> int:
        """Even, and wide enough for every line."""
        offsets = [getattr(each.mdh.Counter, counter) - getattr(each.mdh, f"Center{counter}") for each in blocks]
        return max(stated + stated % 2, -2 * min(offsets, default=0), 2 * max(offsets, default=0) + 2)

    base, lines = space["lBaseResolution"], space["lPhaseEncodingLines"]
    y, z = side(lines, "Lin"), side(space["lPartitions"], "Par") if space["ucDimension"] == _VOLUME else 1
    pixel, rows = first["dReadoutFOV"] / base, max(y, 2 * round(lines / space.get("dPhaseResolution", 1) / 2))
    return Encoding(
        (2 * base, y, z),  # the readout is always sampled twice as finely as the image needs
        (y // 2, z // 2),
        (2 * base, rows),
        (base, min(round(first["dPhaseFOV"] / pixel), rows)),
        (pixel, first["dThickness"]) if z == 1 else None,
        protocol.get("sPat", {}).get("ucRefScanMode", 1) not in _INTEGRATED,
        is_cartesian=True,
    )


def _acquisition(block: Any, values: np.ndarray, encoding: Encoding, normal: list[float]) -> Any:
    """One block as ISMRMRD has it. The directions within the slice are left unstated."""
    import ismrmrd

    head, line = block.mdh, ismrmrd.Acquisition.from_array(values)
    line.center_sample, line.discard_pre, line.discard_post = head.CenterCol, head.CutOff.Pre, head.CutOff.Post
    line.idx.kspace_encode_step_1 = head.Counter.Lin - head.CenterLin + encoding.centre[0]
    line.idx.kspace_encode_step_2 = max(head.Counter.Par - head.CenterPar + encoding.centre[1], 0)
    for name, counter in _COUNTERS.items():
        setattr(line.idx, name, getattr(head.Counter, counter))
    place = head.SliceData.SlicePos
    line.position[:], line.slice_dir[:] = (place.Sag, place.Cor, place.Tra), normal
    if block.is_flag_set("PATREFSCAN") and not block.is_flag_set("PATREFANDIMASCAN"):
        line.set_flag(CALIBRATION_ONLY)
    if block.is_flag_set("REFLECT"):
        line.set_flag(REVERSED)
    return line

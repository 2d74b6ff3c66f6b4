"""Siemens raw data, written here in the layout of the VD and VE software."""

import struct

import numpy as np
import pytest

import projnet
from projnet.seeding import generator

mdh_def = pytest.importorskip("twixtools.mdh_def")  # an extra

BASE, COILS = 32, 4
PROTOCOL = {
    "sKSpace.lBaseResolution": BASE,
    "sKSpace.lPhaseEncodingLines": BASE,
    "sKSpace.ucTrajectory": "0x1",
    "sKSpace.ucDimension": "0x2",
    "sSliceArray.asSlice[0].dThickness": 4,
    "sSliceArray.asSlice[0].dPhaseFOV": 64,
    "sSliceArray.asSlice[0].dReadoutFOV": 64,
    "sSliceArray.asSlice[0].sNormal.dTra": 1,
}
IMAGES = np.zeros((3, COILS, BASE, 2 * BASE), np.complex64)
IMAGES[..., 6:26, 22:40] = 1 + generator(0).random((3, COILS, 20, 18))
KSPACE = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(IMAGES, (2, 3)), norm="ortho"), (2, 3)).astype(np.complex64)


def block(values, flags=(), line=0, centre=BASE // 2, number=0, height=0.0):
    head = mdh_def.Scan_header(SamplesInScan=values.shape[1], UsedChannels=len(values), CenterLin=centre)
    head.CenterCol, head.Counter.Lin, head.Counter.Sli = values.shape[1] // 2, line, number
    head.SliceData.SlicePos.Tra = height
    mdh_def.set_flags(head, list(flags))
    return bytes(head) + b"".join(bytes(mdh_def.Channel_header()) + coil.tobytes() for coil in values)


def write(path, blocks, **changes):
    text = "".join(f"{key} = {value}\n" for key, value in (PROTOCOL | changes).items())
    text = f"### ASCCONV BEGIN ###\n{text}### ASCCONV END ###\n".encode()
    header = b"MeasYaps\0" + struct.pack("<I", len(text)) + text
    scan = struct.pack("<II", len(header) + 8, 1) + header + b"".join(blocks) + block(np.zeros((0, 0)), ["ACQEND"])
    path.write_bytes(struct.pack("<IIIIQQ", 0, 1, 1, 1, 10240, len(scan)).ljust(10240, b"\0") + scan)
    return path


def test_interleaved_slices_come_out_in_order_without_their_oversampling(tmp_path):
    blocks = [block(100 * KSPACE[0, :, 0], ["NOISEADJSCAN"])]
    for number, at in enumerate((0, 2, 1)):
        blocks += [block(KSPACE[at, :, line], line=line, number=number, height=5.0 * at) for line in range(BASE)]
    found = projnet.reconstruct(write(tmp_path / "meas_MID1_gre.dat", blocks), method="fbp")
    assert found.image.numpy() == pytest.approx(np.linalg.norm(IMAGES, axis=1)[..., 16:48], abs=1e-4)
    assert found.spacing == (2, 5)


@pytest.mark.parametrize(("mode", "sampled"), [("0x2", 22), ("0x4", 16)])
def test_a_separate_reference_gives_only_maps(tmp_path, mode, sampled):
    blocks = [block(KSPACE[0, :, line], line=line) for line in range(0, BASE, 2)]
    blocks += [block(KSPACE[0, :, 10 + line], ["PATREFSCAN"], line, centre=6) for line in range(12)]
    with projnet.load(write(tmp_path / "x.dat", blocks, **{"sPat.ucRefScanMode": mode}), "mri") as measurement:
        assert measurement.operator.sampled.any(1).sum() == sampled
        middle = measurement.data if mode == "0x2" else measurement.operator.reference
        assert middle[:, 10:22].numpy() == pytest.approx(KSPACE[0, :, 10:22], abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "kept", "said"),
    [
        ({"sSliceAcceleration.lMultiBandFactor": 2}, None, "multiband"),
        ({"sKSpace.ucTrajectory": "0x2"}, None, "not Cartesian"),
        ({}, 40000, "truncated"),
        ({}, 3, "x.dat"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, changes, kept, said):
    path = write(tmp_path / "x.dat", [block(KSPACE[0, :, line], line=line) for line in range(BASE)], **changes)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(projnet.InputError, match=said):
        projnet.load(path, "mri")

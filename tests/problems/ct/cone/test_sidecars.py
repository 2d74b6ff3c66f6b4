import zlib

import numpy as np
import pytest
import tifffile

import projnet
from projnet.errors import InputError
from projnet.io.containers.formats import Container
from projnet.problems.ct.cone.orbit import ConeGeometry
from projnet.problems.ct.geometry import Geometry
from projnet.problems.ct.scans import rtk
from projnet.problems.ct.scans.described import ScanFile
from projnet.problems.ct.scans.sidecars import is_sidecar, read_sidecar

NIKON = """[XTekCT]
Name=fig 2
InputSeparator=_
InputFolderName=
VoxelSizeX=0.5
SrcToObject=70.0
SrcToDetector=140
DetectorPixelsX=56
DetectorPixelsY=52
DetectorPixelSizeX=1.0
DetectorPixelSizeY=1.0
WhiteLevel=60000
Projections=72
InitialAngle=0
AngularStep=5.0
[DICOM]
DICOMTags=<?xml version="1.0"?><a b="100%"/>
"""
BRUKER = """[System]
Camera Pixel Size (um)=  500.0
[Acquisition]
Filename Prefix=fig~01
Number Of Files=  72
Number of Rows= 52
Number of Columns= 56
Camera binning=2x2
Optical Axis (line)=  33
Image Pixel Size (um)=500.0
Object to Source (mm)=70.0
Camera to Source (mm)=140.0
Rotation Step (deg)=3.000
Rotation Direction=CC
"""
WAYGATE = """[Geometry]
FDD=140.0
FOD=70.0
VoxelSizeX=0.5
cy=25.5
[CT]
NumberImages=72
RotationSector=360.0
[CalibValue]
NumberImages=18
[Image]
DimX=56
DimY=52
[Detector]
PixelsizeX=0.5
"""


def write_scan(folder, scanner, name, text, prefix, angles, first=1):
    (folder / name).write_text(text)
    for number, view in enumerate(scanner.project(np.radians(angles)), first):
        tifffile.imwrite(folder / f"{prefix}{number:04d}.tif", (6e4 * np.exp(-view)).astype("u2"))
    return folder / name


@pytest.fixture(scope="module")
def nikon(rig, tmp_path_factory):
    return write_scan(
        tmp_path_factory.mktemp("nikon"), rig(center=25.9), "a.xtekct", NIKON, "fig 2_", np.arange(72) * -5
    )


def test_nikon_by_its_file_or_its_folder(rig, nikon):
    result = projnet.reconstruct(nikon, method="fbp")
    assert rig().snr(result) > 15
    assert (result.spacing, result.record["length_unit"]) == ((0.5, 0.5), "mm")
    assert projnet.reconstruct(nikon.parent, method="fbp").image.equal(result.image)


@pytest.mark.parametrize("row", [33.0, pytest.param(18.0, marks=pytest.mark.slow)])
def test_bruker_among_other_scans_with_its_line_counted_from_either_end(rig, tmp_path, row):
    scanner = rig(center_row=row, balls=[(x, y, z + (25.5 - row) / 48, *rest) for x, y, z, *rest in rig.balls])
    log = write_scan(tmp_path, scanner, "fig~01.log", BRUKER, "fig~010000", np.arange(72) * 3, first=0)
    write_scan(tmp_path, rig(), "fig~00.log", BRUKER.replace("~01", "~00"), "fig~000000", [0, 3])
    result = projnet.reconstruct(log, method="fbp")
    assert result.record["operator"]["center_row"] == row
    assert scanner.snr(result) > 14
    with pytest.raises(InputError, match="several scans"):
        projnet.load(tmp_path)


def test_waygate_binned_with_its_extra_view_and_a_lost_one(rig, tmp_path):
    path = write_scan(tmp_path, rig(), "fig.pca", WAYGATE, "fig0", np.arange(73) * 5)
    (tmp_path / "fig00020.tif").unlink()
    result = projnet.reconstruct(path, method="fbp")
    assert result.record["angles_deg"][17:21] == [85, 90, 100, 105]
    assert rig().snr(result) > 15


def test_waygates_raw_calibration_frames_are_not_used_again(rig, tmp_path, caplog):
    text = WAYGATE.replace("DimY=52", "DimY=52\nFreeRay=60000") + "[Multiscan]\nActive=1\n"
    path = write_scan(tmp_path, rig(), "fig.pca", text, "fig0", np.arange(72) * 5)
    tifffile.imwrite(tmp_path / "fig_Dark_500.tif", np.full((52, 56), 9000, "u2"))
    with projnet.load(path, {"refine": False}) as measurement:
        assert measurement.data.numpy() == pytest.approx(rig().project(np.radians(np.arange(72) * 5)), abs=0.01)
    assert "The other parts are left out" in caplog.text


def test_nikons_measured_angles_are_used(rig, tmp_path):
    angles = np.arange(73) * 5 + np.sin(np.arange(73)).round(2)
    path = write_scan(tmp_path, rig(), "a.xtekct", NIKON, "fig 2_", angles[:-1])
    lines = [f"{view}\t{angle:08.4f}\t{view:08.4f}" for view, angle in enumerate(angles, 1)]
    head = "Projections\tFrames\tExposure(ms)\n72\t1\t708.00\nProjection\tAngle(deg)\tTime(s)\n"
    (table := tmp_path / "_ctdata.txt").write_text(head + "\n".join(lines))
    for scan in ({}, {"angles": table}):
        assert projnet.load(path, {"refine": False}, scan=scan).record["angles_deg"] == pytest.approx(angles[:-1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("SrcToObject=70.0\n", "", r"SrcToObject of the section \[XTekCT\] is missing"),
        ("=70.0", "=far", "is 'far', not a number"),
        ("=70.0", "=700", "no scanner can have"),
        ("PixelsX=56", "PixelsX=112", "frames of 52 x 112 pixels"),
        ("Projections=72", "Projections=360", "360 views, but 72 frames"),
    ],
)
def test_a_sidecar_that_does_not_fit_is_named(nikon, tmp_path, old, new, message):
    (tmp_path / "b.xtekct").write_text(NIKON.replace(old, new).replace("FolderName=", f"FolderName={nikon.parent}"))
    with pytest.raises(InputError, match=message):
        projnet.load(tmp_path / "b.xtekct")


def test_a_voxel_size_that_disagrees_is_a_warning(tmp_path, caplog):
    (tmp_path / "a.xtekct").write_text(NIKON.replace("VoxelSizeX=0.5", "VoxelSizeX=0.6"))
    read_sidecar(tmp_path / "a.xtekct")
    assert "voxels of 0.6 mm" in caplog.text


@pytest.mark.parametrize(
    "content",
    [
        NIKON.replace("\n", "\r\n").encode("utf-16"),
        NIKON.encode("utf-8-sig"),
        NIKON.replace("\n", "\r").encode(),
        NIKON.replace(".", ",").replace("=", " = ").replace("\nSrc", "\n  Src").encode(),
    ],
)
def test_however_the_text_was_saved(tmp_path, content):
    (tmp_path / "a.xtekct").write_text(NIKON)
    (tmp_path / "b.XTEKCT").write_bytes(content)
    assert read_sidecar(tmp_path / "b.XTEKCT") == read_sidecar(tmp_path / "a.xtekct")


def test_real_sidecars_agree_with_their_own_voxel_size(shared_data, caplog):
    paths = list(filter(is_sidecar, (shared_data / "xray/sidecars").rglob("*")))
    sidecars = [read_sidecar(path) for path in paths]
    assert len(sidecars) == 9
    assert not caplog.text
    assert all(185 < abs(one.step) * one.views < 361 for one in sidecars)


def write_rtk(folder, y, angles, offset, compress=False, rise=0.0):
    views = []
    for angle in angles:
        turn = np.array([[np.cos(angle), 0, -np.sin(angle), 0], [0, 1, 0, 0], [np.sin(angle), 0, np.cos(angle), -70]])
        turn[1, 3] = rise * np.sin(angle)
        matrix = np.array([[-140, 0, -offset], [0, -140, 0], [0, 0, 1]]) @ turn
        views.append(f"<Projection><Matrix>{' '.join(map(str, matrix.ravel()))}</Matrix></Projection>")
    (folder / "geometry.xml").write_text(f"<RTKThreeDCircularGeometry>{''.join(views)}</RTKThreeDCircularGeometry>")
    header = f"NDims = 3\nCompressedData = {compress}\nOffset = -27.5 -25.5 0\nElementSpacing = 1 1 1\n"
    header += f"DimSize = 56 52 {len(y)}\nElementType = MET_FLOAT\nElementDataFile = LOCAL\n"
    (folder / "projections.mha").write_bytes(header.encode() + (zlib.compress if compress else bytes)(y.tobytes()))
    return folder / "geometry.xml"


@pytest.mark.parametrize("compress", [False, True])
def test_rtk_keeps_its_handedness(rig, tmp_path, compress):
    scanner, angles = rig(center=30.5), np.radians(np.arange(100, 460, 5.0))
    result = projnet.reconstruct(write_rtk(tmp_path, scanner.project(angles), angles, -3, compress), method="fbp")
    truth = scanner.volume(52, 56)[:, ::-1]
    assert np.linalg.norm(result.image.numpy() - truth) < 0.18 * np.linalg.norm(truth)
    (tmp_path / "projections.mha").write_bytes((tmp_path / "projections.mha").read_bytes()[:-2000])
    with pytest.raises(InputError, match="truncated"):
        projnet.load(tmp_path / "geometry.xml")


def test_rtk_on_an_orbit_that_is_no_circle(rig, tmp_path):
    angles = np.radians(np.arange(0, 360, 6.0))
    risen = ([(x, y, z + 3 * np.sin(angle) / 24, *rest) for x, y, z, *rest in rig.balls] for angle in angles)
    y = np.concatenate(
        [rig(center=30.5, balls=balls).project([angle]) for balls, angle in zip(risen, angles, strict=True)]
    )
    result = projnet.reconstruct(write_rtk(tmp_path, y, angles, -3, rise=3), method="fbp")
    truth = rig().volume(*result.image.shape[:2])[:, ::-1]
    assert np.linalg.norm(result.image.numpy() - truth) < 0.2 * np.linalg.norm(truth)


@pytest.mark.parametrize("name", ["elekta", "varian"])
def test_real_rtk_geometries_give_their_own_matrices(shared_data, name):
    path = shared_data / f"xray/sidecars/rtk/geometry_{name}.xml"
    matrices, scan = rtk.read_matrices(path), ScanFile(Container(path, "rtk"), None)
    rtk.take_matrices(scan, matrices, np.array([0.8, 0.8]), np.array([-204.4, -150.0]))
    fan = Geometry(101, tuple(scan.angles.values), 512, scan.center, 1.0, **scan.lengths)
    shifts = () if scan.shifts is None else tuple(map(tuple, scan.shifts))
    ours = ConeGeometry(fan, 101, 50, 400, scan.center_rows[0], 0.8, np.radians(scan.tilt), shifts).matrices()
    found, expected = ours @ [50 + 30, 50 - 45, 50 + 20, 1], matrices @ [30, 20, -45, 1]
    pixels = (expected[:, :2] / expected[:, 2:] - [-204.4, -150]) / 0.8
    np.testing.assert_allclose(found[:, :2] / found[:, 2:], pixels, atol=0.1)

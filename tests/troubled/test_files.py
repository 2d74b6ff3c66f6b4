"""Formats, folders and the names in them."""

import struct
import sys
from pathlib import Path

import h5py
import numpy as np
import pydicom
import pytest
import tifffile
from PIL import Image

import projnet
from projnet.errors import InputError

from .made import Made, save_frames, save_nxtomo

MADE = Made(1, 40, 30)
COUNTS, FLATS, DARKS = MADE.counts(), MADE.flats(count=4), MADE.darks(3)
EXPECTED = -np.log((COUNTS - DARKS.mean(0)) / (FLATS.mean(0) - DARKS.mean(0)))[:, 0]
STACK = (np.stack([MADE.sinogram * k for k in (1, 2, 3)], 1) * 1000).astype(np.uint16)  # (views, rows, detectors)


def load(source, **scan):
    return projnet.load(source, {"center": MADE.center}, scan=scan)


def write_fits(path, frame):
    pytest.importorskip("astropy.io.fits").writeto(path, frame)


def write_edf(path, frame):
    pytest.importorskip("fabio.edfimage").EdfImage(frame).write(str(path))


def write_mrc(path, frame):
    pytest.importorskip("mrcfile").write(path, frame)


WRITERS = {
    "tif": tifffile.imwrite,
    "ome.tif": tifffile.imwrite,
    "png": lambda path, frame: Image.fromarray(frame).save(path),
    "fits": write_fits,
    "edf": write_edf,
    "mrc": write_mrc,
}


def save_scan(names, suffix="tif"):
    for name, frames in zip(names, (COUNTS, FLATS, DARKS), strict=True):
        folder, _, name = f"a/{name}".rpartition("/")
        save_frames(folder, f"{name}.{suffix}", frames, WRITERS[suffix])


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_folder_of_frames_needs_no_settings(suffix, warnings):
    save_scan(["rock_{:04}", "ob_{:04}", "dc_{:04}"], suffix)
    np.testing.assert_allclose(load("a").data, [EXPECTED] * 2, atol=1e-5)
    assert not warnings()


def test_fits_cubes_of_one_frame_are_frames():
    save_frames("a", "p{}.fits", STACK[:, :1], lambda path, frame: write_fits(path, frame[None]))
    np.testing.assert_array_equal(load("a", slices=1).data, STACK[:, 0])


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_frame_cut_short_is_refused_by_name(suffix):
    save_frames("a", "p{}." + suffix, np.tile(COUNTS, (1, 30, 1)), WRITERS[suffix])
    content = (path := Path(f"a/p7.{suffix}")).read_bytes()
    path.write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match=r"p7.*truncated"):
        load("a")


@pytest.mark.parametrize(
    "names",
    [
        ("proj{}", "flat{}", "dark{}"),
        ("white_oak_{}", "flat_{}", "dark_{}"),
        ("white_oak_{}", "white_oak_white_{}", "white_oak_dark_{}"),
        ("dark_chocolate_{}", "dark_chocolate_ob_{}", "dark_chocolate_dark_{}"),
        ("air_filter_{}", "refHST{:04}", "darkend{:04}"),
        ("s1_{}", "OpenBeam-{}", "DarkCurrent-{}"),
        ("tomo_{}", "io{}", "di{}"),
        ("img_{}", "2024_OB_rock_{}", "2024_DC_rock_{}"),
        ("rock{}", "rockflat{}", "rockdark{}"),
        ("p{}", "flatA_{}", "darkA_{}"),
        ("p{}", "I0_{}", "blackfield_{}"),
        ("x_{}", "flats/x_{}", "darks/x_{}"),
        ("projections/img{}", "OB/img{}", "DF/img{}"),
    ],
)
def test_the_usual_names_of_flats_and_darks(names, warnings):
    save_scan(names)
    np.testing.assert_allclose(load("a", slices=0).data, EXPECTED, atol=1e-5)
    assert not warnings()


def test_no_file_is_ignored_without_a_word(warnings, caplog):
    save_scan(["rock_{}", "calib_{}", "dark_{}"])
    Path("a/notes.log").touch()
    Path("a/old").mkdir()
    Image.new("RGB", (9, 9), "red").save("a/photo.png")
    load("a")
    assert "calib_0.tif and 3 like it" in warnings()[-1]
    assert "scan.flat=a/calib_*" in warnings()[-1]
    assert "notes.log, old, photo.png" in caplog.text
    caplog.clear()
    np.testing.assert_allclose(load("a", slices=0, flat="a/calib_*").data, EXPECTED, atol=1e-5)
    assert not warnings()


@pytest.mark.parametrize("order", ["dfv", "fdv", "vfd", "dfvf", "fv"])
def test_darks_flats_and_views_in_one_numbering(made, order):
    parts = {"d": made.darks, "f": made.flats, "v": made.counts}
    save_frames("a", "rock{:04}.tif", np.concatenate([parts[kind]() for kind in order]), first=1)
    result = made.at_center("a", slices=0, **({} if "d" in order else {"dark": 100}))
    assert result.record["angles_deg"] == pytest.approx(made.degrees)
    assert made.score(result) > made.right() - 0.2


def test_frames_of_the_input_can_be_named_as_flats_and_darks():
    save_frames("a", "rock{}.tif", np.concatenate([DARKS, FLATS, COUNTS]))
    np.testing.assert_allclose(load("a", slices=0, dark="0:3", flat="3:7").data, EXPECTED, atol=1e-5)


@pytest.mark.parametrize(("axes", "name"), [("svd", "slice{}.tif"), ("vds", "p{}.tif")])
def test_frames_that_are_no_upright_projections_are_asked_about(axes, name):
    volume = np.stack([MADE.but(seed=seed // 4, kind="off-centre").sinogram * (1 + seed / 9) for seed in range(12)])
    Path("a").mkdir()
    for number, frame in enumerate(volume.transpose(["svd".index(axis) for axis in axes])):
        tifffile.imwrite(Path("a", name.format(number)), frame)
    with pytest.raises(InputError, match=f"Set scan.axes={axes}"):
        load("a", slices=0, values="line_integrals")
    np.testing.assert_allclose(load("a", axes=axes, values="line_integrals").data, volume)


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"tile": (16, 16)}])
@pytest.mark.parametrize("series", [1, 3, 30])
def test_every_page_of_an_ome_tiff_is_read(options, series):
    with tifffile.TiffWriter("a.ome.tif") as tiff:
        for part in np.split(STACK, series):
            tiff.write(part.squeeze(), photometric="minisblack", **options)
    np.testing.assert_array_equal(load("a.ome.tif", axes="vsd").data, STACK.transpose(1, 0, 2))
    np.testing.assert_array_equal(projnet.read_images("a.ome.tif"), STACK)


def test_named_series_of_an_ome_tiff_are_views_flats_and_darks():
    with tifffile.TiffWriter("a.ome.tif") as tiff:
        for name, frames in {"Darks": DARKS, "Flats": FLATS, "Projections": COUNTS}.items():
            tiff.write(np.repeat(frames, 2, 1), photometric="minisblack", metadata={"Name": name})
    np.testing.assert_allclose(load("a.ome.tif", slices=0, axes="vsd").data, EXPECTED, atol=1e-5)


def test_a_tilt_series_brings_its_angles_and_pixel_size():
    pytest.importorskip("mrcfile").write("a.mrc", STACK, voxel_size=12.5)
    with pytest.raises(InputError, match=r"scan\.angles"):
        load("a.mrc")
    np.savetxt("a.rawtlt", MADE.degrees - 90)
    measurement = load("a.mrc", length_unit="nm")
    np.testing.assert_array_equal(measurement.data, STACK.transpose(1, 0, 2))
    assert np.degrees(measurement.operator.geometry.angles) == pytest.approx(MADE.degrees - 90)
    assert measurement.spacing[0] == pytest.approx(1.25)


def test_a_missing_library_names_its_extra(monkeypatch):
    Path("a.fits").write_bytes(b"SIMPLE  =")
    monkeypatch.setitem(sys.modules, "astropy.io.fits", None)
    with pytest.raises(InputError, match=r"projnet\[formats\]"):
        load("a.fits")


def write_ole(path, folders):
    """A compound file with one level of folders. Its 4096-byte sectors hold even the smallest streams."""
    none, end = 0xFFFFFFFF, 0xFFFFFFFE
    table, body, entries = [0xFFFFFFFD], b"", [("Root Entry", 5, none, 1, end, 0)]

    def store(content):
        nonlocal body
        first, count = len(table), -(-len(content) // 4096)
        table.extend([*range(first + 1, first + count), end])
        body += content.ljust(4096 * count, b"\0")
        return first

    for number, (folder, streams) in enumerate(folders.items(), 1):
        after = len(entries) + 1 + len(streams) if number < len(folders) else none
        entries.append((folder, 1, after, len(entries) + 1, 0, 0))
        for place, (name, values) in enumerate(streams.items(), 1):
            content = values.tobytes().ljust(4096 if values.ndim < 2 else 0, b"\0")
            entries.append(
                (name, 2, len(entries) + 1 if place < len(streams) else none, none, store(content), len(content))
            )
    directory = b"".join(
        struct.pack("<64sHBBIII36xIQ", name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, none, *rest)
        for name, kind, *rest in entries
    )
    fields = (0x3E, 4, 0xFFFE, 12, 6, -(-len(directory) // 4096), 1, store(directory), 0, 4096, end, 0, end, 0, 0)
    header = struct.pack("<8s16x5H6x10I", bytes.fromhex("d0cf11e0a1b11ae1"), *fields) + b"\xff" * 432
    fat = struct.pack(f"<{len(table)}I", *table).ljust(4096, b"\xff")
    Path(path).write_bytes(header.ljust(4096, b"\0") + fat + body)


def test_a_zeiss_scan_brings_its_flat_angles_and_cone():
    pytest.importorskip("olefile")
    made = Made(1, 56, 104, fan=True)
    views, flat = np.repeat(made.counts() - 100, 32, 1).astype("<u2"), np.tile(made.beam, (32, 1)).astype("<f4")
    whole = {"NoOfImages": 104, "ImageHeight": 32, "ImageWidth": 64, "DataType": 5, "XrayGeometry": 1}
    real = {"Angles": made.degrees, "PixelSize": [100] * 104, "StoRADistance": [-14] * 104, "DtoRADistance": [14] * 104}
    info = {key: np.array([value] * 104, "<i4") for key, value in whole.items()}
    folders = {"ImageInfo": info | {key: np.array(value, "<f4") for key, value in real.items()}}
    folders["ReferenceData"] = {"Image": flat, "DataType": np.array([10], "<i4")}
    for i, view in enumerate(views):
        folders.setdefault(f"ImageData{i // 100 + 1}", {})[f"Image{i + 1}"] = view
    write_ole("a.txrm", folders)
    result = projnet.reconstruct("a.txrm", method="fbp", scan={"slices": 16})
    assert made.score(result.image / 10) > made.right() - 0.3
    assert result.record["operator"]["source_to_detector"] == 28


def test_zeiss_shifts_are_applied_and_its_several_flats_follow_the_beam():
    pytest.importorskip("olefile")
    whole = {"NoOfImages": 8, "ImageHeight": 32, "ImageWidth": 64, "DataType": 10, "XrayGeometry": 1}
    real = {"Angles": np.arange(8) * 45, "PixelSize": [100] * 8, "StoRADistance": [-14] * 8, "DtoRADistance": [14] * 8}
    folders = {"ImageInfo": {key: np.array([value] * 8, "<i4") for key, value in whole.items()}}
    folders["ImageInfo"] |= {key: np.array(value, "<f4") for key, value in real.items()}
    folders["Alignment"] = {"X-Shifts": np.arange(8, dtype="<f4"), "Y-Shifts": np.ones(8, "<f4")}
    beam = np.full((32, 64), 1000, "<f4")
    folders["MultiReferenceData"] = {"Image1": beam, "Image2": beam / 2}
    folders["ImageData1"] = {f"Image{i + 1}": beam * np.float32(1 - (i + 0.5) / 16) / 2 for i in range(8)}
    write_ole("a.txrm", folders)
    with projnet.load("a.txrm", {"center": 31.5, "refine": False}, scan={"level": False, "extend": 0}) as measurement:
        assert measurement.data.numpy() == pytest.approx(np.log(2), abs=1e-3)
        assert measurement.operator.geometry.shifts[3] == (-3, -1)


def test_a_real_zeiss_file_opens(shared_data):
    pytest.importorskip("olefile")
    path = shared_data / "xray/sidecars/zeiss/txrm_test_chip_tomo.txrm"
    with projnet.load(path, {"center": 127.5}, scan={"slices": 100, "extend": 0}) as measurement:
        assert measurement.data.shape == (7, 256)
        assert np.degrees(measurement.operator.geometry.angles) == pytest.approx(np.arange(-45, 46, 15), abs=0.02)
        assert measurement.spacing[0] == pytest.approx(0.15579e-3, rel=1e-4)


@pytest.mark.parametrize(
    ("key", "motor"),
    [
        ("entry/instrument/camera/image_key", "entry/camera/stage_theta_value"),
        ("entry/camera/image_key", "entry/instrument/stage/rot"),
        ("entry/instrument/tomo_scan/image_key", "entry/sample/omega"),
    ],
)
def test_nexus_with_a_beamlines_own_names(key, motor):
    with h5py.File("a.nxs", "w") as file:
        file["entry/camera/data"] = np.concatenate([FLATS, COUNTS, DARKS])
        file[key], file[motor] = np.repeat([1, 0, 2], [4, 30, 3]), np.pad(MADE.degrees + 20, (4, 3), "edge")
        file["entry/camera/count_time"], file["entry/instrument/mono/bragg_rot"] = np.ones(37), np.ones(37)
    measurement = load("a.nxs")
    np.testing.assert_allclose(measurement.data[0], EXPECTED, atol=1e-5)
    assert np.degrees(measurement.operator.geometry.angles) == pytest.approx(MADE.degrees + 20)


def test_the_image_key_tells_which_array_is_the_scan():
    with h5py.File("a.nxs", "w") as file:
        file["scan/pco/frames"], file["scan/pco/snapshot"] = np.concatenate([FLATS, COUNTS, DARKS]), np.eye(8)
        file["scan/pco/image_key"] = np.repeat([1, 0, 2], [4, 30, 3])
    np.testing.assert_allclose(load("a.nxs").data[0], EXPECTED, atol=1e-5)


@pytest.mark.parametrize(
    ("fields", "voxel", "beam"),
    [
        ({"sample/x_pixel_size": 0.65}, 0.65, "parallel"),
        ({"instrument/detector/magnification": 10}, 0.65, "parallel"),
        ({"instrument/source/distance": -1e4, "instrument/detector/distance": 9e4}, 0.65, "parallel"),
        ({"instrument/source/distance": -1e2, "instrument/detector/distance": 9e2}, 0.65, "fan"),
        (
            {"instrument/source/distance": -1e2, "instrument/detector/distance": 1e2, "sample/x_pixel_size": 0.5},
            0.5,
            "fan",
        ),
        ({"instrument/source/distance": -5e7, "instrument/detector/distance": 1e4}, 6.5, "parallel"),
    ],
)
def test_nxtomos_voxel_is_the_pixel_at_the_sample(fields, voxel, beam):
    with h5py.File(save_nxtomo("a.nxs", MADE, COUNTS, FLATS, FLATS), "a") as file:
        for name, value in (fields | {"instrument/detector/x_pixel_size": 6.5}).items():
            file.create_dataset(f"entry/{name}", data=value).attrs["units"] = "um"
    geometry = load("a.nxs", length_unit="um").operator.geometry
    assert (geometry.pixel_size, geometry.beam) == (pytest.approx(voxel), beam)


def test_written_dicom_says_that_its_laterality_is_unknown():
    MADE.at_center(MADE.sinogram).save("a.dcm")
    assert pydicom.dcmread("a.dcm").Laterality == ""


def test_the_frames_of_enhanced_dicom_are_ordered_by_position():
    MADE.at_center(MADE.sinogram).save("a.dcm")
    dataset, heights = pydicom.dcmread("a.dcm"), [2, 0, 3, 1]
    dataset.SOPClassUID = dataset.file_meta.MediaStorageSOPClassUID = pydicom.uid.EnhancedCTImageStorage
    dataset.set_pixel_data(np.multiply.outer(heights, np.ones((8, 8))).astype(np.int16), "MONOCHROME2", 16)
    del dataset.ImagePositionPatient
    dataset.RescaleSlope, dataset.PerFrameFunctionalGroupsSequence = 1, [pydicom.Dataset() for _ in heights]
    for groups, height in zip(dataset.PerFrameFunctionalGroupsSequence, heights, strict=True):
        groups.PlanePositionSequence = [pydicom.Dataset()]
        groups.PlanePositionSequence[0].ImagePositionPatient = [0, 0, height]
    dataset.save_as("b.dcm")
    assert projnet.read_images("b.dcm")[:, 0, 0].tolist() == [0, 1, 2, 3]

"""Formats that viewers open, and what may be replaced."""

import json
import os
from pathlib import Path
from xml.etree import ElementTree

import h5py
import imagecodecs
import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image

import projnet
from projnet.errors import InputError
from projnet.io.results import partial
from projnet.io.results.volumes import Volume, write_volume
from projnet.pipeline import reconstructing

LENGTHS = ["operator.size=32", "operator.pixel_size=2.5", "operator.detector_pitch=2.5", "scan.length_unit=um"]


@pytest.fixture
def scan(reconstruct, y):
    np.save("scan.npy", 2.5 * y)
    return lambda output, *keys: reconstruct("scan.npy", *LENGTHS, *keys, output=output)[1]


def zarr_level(folder):
    """By the format's specification, without its library."""
    meta = json.loads((folder / ".zarray").read_text())
    assert (meta["zarr_format"], meta["compressor"]["id"], meta["order"]) == (2, "blosc", "C")
    chunks, counts = meta["chunks"], -(-np.array(meta["shape"]) // meta["chunks"])
    values = np.zeros(counts * chunks, meta["dtype"])
    for place in np.ndindex(*counts):
        if (file := folder / meta["dimension_separator"].join(map(str, place))).exists():
            block = np.frombuffer(imagecodecs.blosc_decode(file.read_bytes()), meta["dtype"]).reshape(chunks)
            values[tuple(slice(k * side, (k + 1) * side) for k, side in zip(place, chunks, strict=True))] = block
    return values[tuple(map(slice, meta["shape"]))]


def pages(path):
    with Image.open(path) as file:
        tags = dict(file.tag_v2)
        return np.stack([file.seek(k) or np.array(file) for k in range(file.n_frames)]), tags


def read_back(output):
    """The stored numbers, the pixel size in micrometres, and the window."""
    if output.endswith(".zarr"):
        attributes = json.loads(Path(output, ".zattrs").read_text())
        (multiscale,) = attributes["multiscales"]
        assert [axis["unit"] for axis in multiscale["axes"]] == ["micrometer"] * 3
        size = multiscale["datasets"][0]["coordinateTransformations"][0]["scale"][2]
        return zarr_level(Path(output, "0")), size, attributes["projnet"].get("window")
    if output.endswith(".ome.tif"):
        values, tags = pages(output)
        ome = ElementTree.fromstring(tags[270].encode("latin-1"))
        pixels, record = ome.find(".//{*}Pixels"), json.loads(ome.find(".//{*}Description").text)
        assert (pixels.get("PhysicalSizeZUnit"), pixels.get("SizeZ")) == ("\u00b5m", "10")
        return values, float(pixels.get("PhysicalSizeX")), record.get("window")
    if output.endswith(".h5"):
        with h5py.File(output) as file:
            assert file["image"].chunks
            return file["image"][()], file["image"].attrs["element_size_um"][2], file["image"].attrs.get("window")
    if output.endswith(".nii"):
        file = nibabel.load(output)
        values, (slope, low) = file.dataobj.get_unscaled().T, (file.dataobj.slope, file.dataobj.inter)
        window = None if values.dtype.kind == "f" else (low, low + slope * np.iinfo(values.dtype).max)
        return values, 1000 * file.header.get_zooms()[0], window
    files = sorted(Path("slices").iterdir()) if "{" in output else [output]
    with tifffile.TiffFile(files[0]) as first:
        window = json.loads(first.imagej_metadata["Info"]).get("window")
    return np.concatenate([pages(file)[0] for file in files]), 1 / float(pages(files[0])[1][282]), window


@pytest.mark.parametrize("dtype", ["float32", "uint16", "uint8"])
@pytest.mark.parametrize("output", ["x.ome.zarr", "x.ome.tif", "x.tif", "slices/s_{index}.tif", "x.h5", "x.nii"])
def test_another_reader_finds_the_values_the_voxel_size_and_the_window(scan, expected, output, dtype):
    for _ in range(2):  # the second replaces the first
        scan(output, f"dtype={dtype}")
    values, pixel_size, window = read_back(output)
    assert (values.dtype, pixel_size) == (dtype, pytest.approx(2.5))
    if dtype == "float32":
        np.testing.assert_allclose(values, expected, atol=1e-6)
        return
    step = (window[1] - window[0]) / np.iinfo(dtype).max
    np.testing.assert_allclose(window[0] + step * values.astype(float), expected.clip(*window), atol=0.6 * step + 1e-6)
    assert np.ptp(values) == np.iinfo(dtype).max


def test_a_typed_window_clips_and_says_so(scan, expected, caplog):
    assert scan("x.tif", "dtype=uint8", "window=[0,0.02]")["window"] == [0, 0.02]
    assert np.abs(tifffile.imread("x.tif") - (expected * 255 / 0.02).clip(0, 255)).max() < 0.51
    assert "stand for 0 to 0.02, which clips" in caplog.text
    for keys, message in ((["window=[0,1]"], "window is for dtype"), (["dtype=uint8", "window=[1,0]"], "low value")):
        with pytest.raises(InputError, match=message):
            scan("x.tif", *keys)


@pytest.mark.parametrize("shape", [(530, 300), (37, 530, 300), (2, 3, 300, 64)], ids=str)
def test_each_level_of_the_pyramid_is_the_mean_of_the_one_before(shape, tmp_path):
    values, space = np.random.default_rng(0).random(shape, np.float32), min(len(shape), 3)
    write_volume(tmp_path / "x.zarr", Volume(shape, values.reshape(-1, *shape[-2:]).__iter__, 2.0, 3.0, None, {}))
    datasets = json.loads((tmp_path / "x.zarr" / ".zattrs").read_text())["multiscales"][0]["datasets"]
    assert len(datasets) == 2 + (shape[-2] > 512)
    for level, dataset in enumerate(datasets):
        np.testing.assert_allclose(zarr_level(tmp_path / "x.zarr" / dataset["path"]), values, atol=1e-6)
        assert dataset["coordinateTransformations"][0]["scale"][-space:] == [k * 2**level for k in (3, 2, 2)][-space:]
        for axis in range(-space, 0):
            firsts = np.arange(0, values.shape[axis], 2)
            values = (values.take(firsts, axis) + values.take(firsts + 1, axis, mode="clip")) / 2


def test_a_region_is_that_part_of_the_whole_image(scan, expected):
    assert scan("part.npy", "region=[4,10,8,12]")["region"] == [4, 10, 8, 12]
    np.testing.assert_allclose(np.load("part.npy"), expected[:, 4:12, 10:22], atol=1e-6)
    with pytest.raises(InputError, match="must lie in 32 x 32"):
        scan("part.npy", "region=[30,0,8,8]")


def test_an_image_smaller_than_the_object_keeps_its_values(y, truth):
    found = projnet.reconstruct(y[0], {"size": 8, "pixel_size": 1}, scan={"axes": "vd"}, check=False)
    assert found.image.shape == (8, 8)
    assert float(found.image.mean()) == pytest.approx(float(truth[0, 12:20, 12:20].mean()), rel=0.05)


@pytest.mark.parametrize("name", ["x.npy", "x.error.npy", "x.npy.json"])
def test_a_file_that_projnet_did_not_write_is_kept(scan, name):
    Path(name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} is not a result of projnet's"):
        scan("x.npy", "error_map=true", "scan.slices=0")
    assert Path(name).read_text() == "mine"
    scan("x.npy", "error_map=true", "scan.slices=0", "overwrite=true")
    assert Path(name).read_bytes() != b"mine"


@pytest.mark.parametrize("output", ["x.zarr", "x.zarr/{index}.tif"])
def test_a_folder_with_other_files_is_kept(scan, output):
    Path("x.zarr").mkdir()
    Path("x.zarr/00001.tif").write_text("mine")
    with pytest.raises(InputError, match="may not replace"):
        scan(output, "overwrite=true")


def test_a_link_is_followed(scan, expected):
    Path("disk").mkdir()
    Path("x.npy").symlink_to("disk/volume.npy")
    for _ in range(2):
        scan("x.npy")
    assert Path("x.npy").is_symlink()
    assert os.listdir("disk") == ["volume.npy"]
    np.testing.assert_allclose(np.load("disk/volume.npy"), expected, atol=1e-6)


def test_what_a_kill_left_is_cleared_away(scan):
    scan("x.ome.zarr")
    Path("x.ome.zarr").rename(".old-0123abcd-x.ome.zarr")
    Path(".draft-0123abcd-x.ome.zarr").mkdir()
    Path(".draft-0123abcd-x.png").touch()
    scan("x.ome.zarr")
    assert sorted(os.listdir()) == ["scan.npy", "x.ome.zarr", "x.ome.zarr.json", "x.png"]


def test_of_two_runs_to_one_output_only_one_succeeds(scan, monkeypatch):
    with (
        partial.partial_volume(Path("x.npy"), "0" * 12, 1, (1, 2, 2), False),
        pytest.raises(InputError, match="is writing"),
    ):
        scan("x.npy")
    load = reconstructing.load

    def overtaken(*arguments, **keys):
        monkeypatch.setattr(reconstructing, "load", load)
        scan("x.npy", "scan.slices=0")
        return load(*arguments, **keys)

    monkeypatch.setattr(reconstructing, "load", overtaken)
    with pytest.raises(InputError, match="since this one began"):
        scan("x.npy")
    assert np.load("x.npy").shape == (32, 32)


def test_a_large_result_outlives_its_folder_and_maps_none_of_it(reconstruct, y, H, expected, monkeypatch):
    monkeypatch.setattr(partial, "_COPIED_BYTES", 0)
    image = projnet.reconstruct(y, H, method="fbp", output="x.tif").image
    np.testing.assert_allclose(image, expected, atol=1e-6)
    assert sorted(os.listdir()) == ["x.png", "x.tif", "x.tif.json"]

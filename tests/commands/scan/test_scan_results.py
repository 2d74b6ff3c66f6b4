import errno
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
import torch
from PIL import Image

import projnet
from projnet.errors import InputError
from projnet.io.results import volumes
from projnet.methods.plan import RPGDSettings
from projnet.pipeline import slabs, streaming
from projnet.pipeline.streaming import Worker

HALF_MM = ("operator.size=32", "operator.pixel_size=0.5", "scan.length_unit=mm")


@pytest.fixture(autouse=True)
def sinogram(tmp_path, y):
    np.save(tmp_path / "y.npy", y)


@pytest.fixture
def batches(monkeypatch):
    """The batches that get reconstructed. The call numbered `fail_at` is interrupted."""
    original, seen = Worker.__call__, type("Seen", (list,), {"fail_at": None})()

    def call(self, sinograms, *rest):
        seen.append((len(sinograms), threading.get_ident()))
        if len(seen) == seen.fail_at:
            raise KeyboardInterrupt
        return original(self, sinograms, *rest)

    monkeypatch.setattr(Worker, "__call__", call)
    return seen


def read_tiff(path):
    with tifffile.TiffFile(path) as tiff:
        return tiff.asarray(), 1 / tiff.pages[0].resolution[0]


def read_nifti(path):
    image = nibabel.load(path)
    assert nibabel.aff2axcodes(image.affine) == ("L", "P", "S")
    return image.get_fdata().T, image.header.get_zooms()[0]


def read_hdf5(path):
    with h5py.File(path) as file:
        return file["image"][()], file["image"].attrs["pixel_size"]


def read_dicom(path):
    slices = [pydicom.dcmread(file) for file in (sorted(Path(path).iterdir()) if os.path.isdir(path) else [path])]
    assert {one.ImageType[0] for one in slices} == {"DERIVED"}
    assert len({one.SOPInstanceUID for one in slices}) == len(slices)
    return np.stack([one.pixel_array * float(one.RescaleSlope) for one in slices]), slices[0].PixelSpacing[0]


@pytest.mark.parametrize("slices", ["null", "3"])
@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("a.tif", read_tiff),
        ("a.nii", read_nifti),
        ("a.nii.gz", read_nifti),
        ("a.h5", read_hdf5),
        ("a", read_dicom),
        ("a.dcm", read_dicom),
    ],
)
def test_each_format_keeps_values_and_pixel_size(reconstruct, expected, name, read, slices):
    reconstruct("y.npy", *HALF_MM, f"scan.slices={slices}", output=name)
    values, pixel_size = read(name)
    np.testing.assert_allclose(values.squeeze(), 2 * (expected if slices == "null" else expected[3]), atol=1e-5)
    assert pixel_size == 0.5
    assert sorted(os.listdir()) == sorted(["y.npy", name, "a.png", f"{name}.json"])
    with Image.open("a.png") as preview:
        assert preview.width == 1280


@pytest.mark.parametrize("name", ["a.nii.gz", "a"])
def test_results_read_back_the_same_way_up(reconstruct, expected, name):
    reconstruct("y.npy", "operator.size=32", output=name)
    np.testing.assert_allclose(projnet.read_images(name), expected, atol=1e-5)


def test_no_input_or_foreign_file_is_replaced(reconstruct):
    os.symlink("y.npy", "link.npy")
    Path("image.npy.json").write_text(str(list(np.arange(24) * 7.5)).replace("np.float64(", "").replace(")", ""))
    Path("mine").mkdir()
    for path in ("mine/notes.txt", "b.png"):
        Path(path).write_text("mine")
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    for output, settings in [("y.npy", []), ("link.npy", []), ("image.npy", ["scan.angles=image.npy.json"])]:
        with pytest.raises(InputError, match="would replace the input"):
            reconstruct("y.npy", *settings, output=output)
    with pytest.raises(InputError, match="may not replace"):
        reconstruct("y.npy", output="mine")
    reconstruct("y.npy", output="b.npy")
    assert all(path.read_bytes() == content for path, content in before.items())
    assert Path("b.npy.png").exists()


def test_a_new_series_replaces_the_whole_old_one(reconstruct):
    reconstruct("y.npy", output="series")
    reconstruct("y.npy", "scan.slices=[1,4]", output="series")
    assert len(os.listdir("series")) == 2


def test_a_full_disk_leaves_the_earlier_result_and_the_finished_slices(reconstruct, batches, monkeypatch):
    def fail(path, volume):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "full")

    reconstruct("y.npy", "operator.size=32")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with monkeypatch.context() as patch:
        patch.setattr(volumes, "_npy", fail)
        with pytest.raises(InputError, match="No space"):
            reconstruct("y.npy")
    assert {path: path.read_bytes() for path in Path().iterdir() if path.is_file()} == before
    batches.clear()
    assert reconstruct("y.npy")[0].shape == (10, 49, 49)
    assert not batches


@pytest.mark.parametrize(("change", "redone"), [("nothing", 4), ("torn", 5), ("setting", 10), ("input", 10)])
def test_an_interrupted_volume_continues_with_what_is_still_right(reconstruct, batches, y, expected, change, redone):
    batches.fail_at = 3
    with pytest.raises(KeyboardInterrupt):
        reconstruct("y.npy", "operator.size=32", "batch_size=3")
    assert not Path("image.npy").exists()
    batches.clear()
    batches.fail_at = None
    if change == "torn":
        values = next(Path().glob("*.partial/slices.f32"))
        os.truncate(values, values.stat().st_size - 7)
    if change == "input":
        np.save("y.npy", 2 * y)
    image, record = reconstruct("y.npy", "operator.size=32", f"scan.mirror={change == 'setting'}")
    assert sum(count for count, _ in batches) == redone
    np.testing.assert_allclose(
        image, {"setting": expected[..., ::-1], "input": 2 * expected}.get(change, expected), atol=1e-6
    )
    assert len(record["slices"]) == 10
    assert not list(Path().glob("*.partial"))


def test_a_volume_begun_before_there_were_turns_continues_unless_they_are_asked_for():
    assert not {"turns", "finish"} & set(RPGDSettings().identity())
    assert RPGDSettings(turns=True).identity() == RPGDSettings().identity() | {"turns": True}


def test_several_devices_share_the_batches_and_keep_their_order(reconstruct, batches, expected, monkeypatch):
    monkeypatch.setattr(streaming, "_devices", lambda *_: [torch.device("cpu")] * 2)
    image, _ = reconstruct("y.npy", "operator.size=32", "batch_size=1")
    np.testing.assert_allclose(image, expected, atol=1e-6)
    assert len({thread for _, thread in batches}) == 2


@pytest.mark.parametrize(("memory", "threads"), [(1e9, 2), (1.0, 1)])
def test_large_slices_get_a_core_each_if_they_fit(reconstruct, batches, expected, monkeypatch, memory, threads):
    monkeypatch.setattr(streaming, "_LARGE", 31**2)
    monkeypatch.setattr(slabs, "_memory", lambda: memory)
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        image, _ = reconstruct("y.npy", "operator.size=32")
        with ThreadPoolExecutor(1) as later:
            assert torch.get_num_threads() == later.submit(torch.get_num_threads).result() == 2
    finally:
        torch.set_num_threads(before)
    np.testing.assert_allclose(image, expected, atol=1e-6)
    assert {size for size, _ in batches} == {1}
    assert len({thread for _, thread in batches}) == threads


@pytest.mark.gpu
def test_the_visible_gpus_give_the_cpus_image(reconstruct, expected):
    image, _ = reconstruct("y.npy", "operator.size=32", "batch_size=1", "device=cuda")
    assert np.linalg.norm(image - expected) < 0.02 * np.linalg.norm(expected)


@pytest.mark.parametrize(("first", "second"), [("3", "null"), ("null", "3")])
def test_a_dicom_file_and_a_folder_of_one_name_clash_before_the_work(reconstruct, batches, first, second):
    reconstruct("y.npy", f"scan.slices={first}", output="a.dcm")
    batches.clear()
    with pytest.raises(InputError, match="new name"):
        reconstruct("y.npy", f"scan.slices={second}", output="a.dcm")
    assert not batches

import gzip
import itertools
import os
import pickle
import struct

import imagecodecs
import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image

from projnet.errors import InputError
from projnet.io.containers import packed
from projnet.io.images import find_slices, list_files, read_images

STACK = np.random.default_rng(0).integers(0, 4000, (5, 12, 9)).astype(np.uint16)
LPS = np.diag([-0.5, -0.8, 3.0, 1.0])  # columns to the patient's left, rows to the back, slices to the head


def save_nifti(path, stack=STACK):
    nibabel.save(nibabel.Nifti1Image(stack.T, LPS), path)


def save_pages(path):
    first, *rest = map(Image.fromarray, STACK)
    first.save(path, save_all=True, append_images=rest)


WRITERS = {
    "plain.npy": lambda path: np.save(path, STACK),
    "big endian.npy": lambda path: np.save(path, STACK.astype(">f8")),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(STACK)),
    "channel.npy": lambda path: np.save(path, STACK[:, None]),
    "stored.npz": lambda path: np.savez(path, label=STACK > 9, image=STACK),
    "deflated.npz": lambda path: np.savez_compressed(path, STACK),
    "plain.tif": lambda path: tifffile.imwrite(path, STACK),
    "lzw.TIFF": lambda path: tifffile.imwrite(path, STACK, compression="lzw", byteorder=">", bigtiff=True),
    "imagej.tif": lambda path: tifffile.imwrite(path, STACK, imagej=True, truncate=True, byteorder=">"),
    "one page.tif": lambda path: tifffile.imwrite(path, STACK, truncate=True),
    "pillow.tif": save_pages,
    "plain.nii": save_nifti,
    "plain.nii.gz": save_nifti,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_stack(tmp_path, name):
    WRITERS[name](tmp_path / f"é {name}")
    np.testing.assert_array_equal(read_images(tmp_path / f"é {name}"), STACK)


@pytest.mark.parametrize("name", [*WRITERS, "plain.png"])
@pytest.mark.parametrize("share", [0, 0.05, 0.5, 0.8])
def test_a_truncated_file_is_named_from_its_header(tmp_path, name, share):
    path = tmp_path / name
    WRITERS.get(name, Image.fromarray(STACK[0]).save)(path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=rf"{name} is (damaged or )?truncated"):
        find_slices(path, [path])


def test_a_folder_is_read_in_natural_order_without_its_masks_and_previews(tmp_path, caplog):
    for number, image in zip([1, 2, 10, 11], STACK, strict=False):
        Image.fromarray(image).save(tmp_path / f"slice{number}.png")
    np.save(tmp_path / "slice100.npy", STACK[4])
    for name in ("slice100.png", "slice100.npy.png", "slice1_mask.png"):
        Image.new("L", (9, 12)).save(tmp_path / name)
    (tmp_path / "loop").symlink_to(tmp_path)
    np.testing.assert_array_equal(read_images(tmp_path), STACK)
    assert "preview" in caplog.text
    assert "segmentation" in caplog.text


def test_grey_saved_as_colour_keeps_its_values(tmp_path):
    colour = np.repeat(STACK[0, ..., None], 3, -1)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(colour))
    tifffile.imwrite(tmp_path / "b.tif", colour, photometric="rgb")
    grey = Image.fromarray(STACK[0].astype(np.uint8))
    for mode in ("LA", "P", "RGBA"):
        grey.convert(mode).save(tmp_path / f"c{mode}.png")
    np.testing.assert_array_equal(read_images(tmp_path), [STACK[0]] * 2 + [np.asarray(grey)] * 3)


def test_three_tiff_slices_are_not_colours(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", STACK[:3], photometric="rgb", planarconfig="separate")
    np.testing.assert_array_equal(read_images(tmp_path), STACK[:3])


@pytest.mark.parametrize("order", "CF")
def test_square_slices_on_the_last_axis_are_recognised(tmp_path, caplog, order):
    np.save(tmp_path / "a.npy", np.moveaxis(STACK[:, :9], 0, -1).copy(order))
    np.testing.assert_array_equal(read_images(tmp_path), STACK[:, :9])
    assert "(rows, columns, slices)" in caplog.text


@pytest.mark.parametrize("axes", list(itertools.permutations(range(3))))
def test_nifti_in_any_orientation_lies_as_dicom_does(tmp_path, axes):
    image = nibabel.Nifti1Image(STACK.T.astype(np.int16), LPS)
    for number, signs in enumerate(itertools.product([1, -1], repeat=3)):
        turned = image.as_reoriented(np.column_stack([axes, signs]))
        turned.header.set_slope_inter(2, -1024)
        path = tmp_path / f"{number}.nii{'.gz' * (number % 2)}"
        nibabel.save(turned, path)
        np.testing.assert_array_equal(read_images(path), 2.0 * STACK - 1024)
        assert find_slices(path, [path])[0].spacing == pytest.approx((0.8, 0.5))


LARGE = np.random.default_rng(1).integers(0, 2**16, (400, 128, 128), np.uint16)
PACKERS = {
    "large.nii.gz": lambda path: save_nifti(path, LARGE),
    "large.npz": lambda path: np.savez_compressed(path, image=LARGE, other=LARGE[:9]),
    "stored.npz": lambda path: np.savez(path, image=LARGE),
}


def bytes_read():
    with open("/proc/self/io") as counters:
        return int(counters.readline().split()[1])


@pytest.mark.skipif(not os.path.exists("/proc/self/io"), reason="needs Linux's count of the bytes read")
@pytest.mark.parametrize("name", PACKERS)
def test_one_slice_of_a_packed_volume_unpacks_a_small_part_of_it(tmp_path, monkeypatch, name):
    monkeypatch.setattr(packed, "_SPACING", 2**17)
    monkeypatch.setattr(packed, "spooled", None)
    PACKERS[name](path := tmp_path / name)
    slices = find_slices(path, [path])
    np.testing.assert_array_equal(slices[-1].read(), LARGE[-1])
    for frame in (399, 3, 277, 60):
        before = bytes_read()
        np.testing.assert_array_equal(slices[frame].read(), LARGE[frame])
        assert bytes_read() - before < LARGE.nbytes / 8


def test_a_gzip_file_of_several_members_is_one_volume(tmp_path):
    save_nifti(tmp_path / "a.nii", LARGE[:30])
    raw = (tmp_path / "a.nii").read_bytes()
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(raw[:333_333], 1) + gzip.compress(raw[333_333:], 1))
    np.testing.assert_array_equal(read_images(tmp_path / "a.nii.gz"), LARGE[:30])


@pytest.mark.skipif(not os.path.exists("/proc/self/fd"), reason="needs Linux's list of open files")
def test_slices_can_be_pickled_and_hold_no_file_open(tmp_path):
    for name, write in WRITERS.items():
        write(tmp_path / name)
    Image.fromarray(STACK[0]).save(tmp_path / "z.png")
    before = len(os.listdir("/proc/self/fd"))
    slices = pickle.loads(pickle.dumps(find_slices(tmp_path, list_files(tmp_path))))
    np.testing.assert_array_equal([item.read() for item in slices], [*STACK] * len(WRITERS) + [STACK[0]])
    assert len(os.listdir("/proc/self/fd")) <= before


def test_packed_volumes_are_remembered_in_bounded_number(tmp_path):
    for number in range(300):
        np.savez_compressed(tmp_path / f"{number}.npz", STACK[:2] + number)
    np.testing.assert_array_equal(read_images(tmp_path)[::2], [STACK[0] + number for number in range(300)])
    assert packed._seekable.cache_info().currsize < 300


@pytest.mark.parametrize("name", PACKERS)
def test_a_flipped_bit_in_a_packed_volume_is_found_before_any_slice_is_used(tmp_path, name):
    PACKERS[name](path := tmp_path / name)
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match=f"{name}.* is damaged"):
        find_slices(path, [path])[0].read()


def test_the_order_of_files_is_the_one_that_fingerprints_were_made_with(tmp_path):
    names = ["2", "10", "a01", "a1", "A2", "a10", "a-1", "a-2", "a.5", "a.10", "e", "f", "m3", "m\u00b2", "z", "\u00e9"]
    for name in names:
        (tmp_path / name).touch()
    assert [file.name for file in list_files(tmp_path)] == names


@pytest.mark.parametrize("first", [True, False])
def test_a_thumbnail_is_no_slice(tmp_path, first):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for plane, kind in [(STACK[0, ::3, ::3], 1), (STACK[0], 0)][:: 1 if first else -1]:
            tiff.write(plane, subfiletype=kind)
    np.testing.assert_array_equal(read_images(tmp_path), STACK[:1])


def test_pages_keep_their_order_whatever_their_compression(tmp_path):
    for number, plane in enumerate(STACK):
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True, metadata=None, compression=["zlib", None][number % 2])
    np.testing.assert_array_equal(read_images(tmp_path), STACK)


def test_declared_sizes_past_the_limits_are_refused(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": (10**6, 10**6)})
    (tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + struct.pack(">LL", 10**6, 10**6))
    header = nibabel.Nifti1Image(STACK, LPS).header
    header.set_data_shape((30_000, 30_000, 30_000))
    (tmp_path / "a.nii").write_bytes(header.binaryblock + bytes(4))
    tifffile.imwrite(tmp_path / "a.tif", STACK[0])
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        tiff.pages[0].tags["ImageWidth"].overwrite(10**6)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=f"{path.name} declares .* the limits are"):
            read_images(path)


def test_a_stack_too_large_for_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("projnet.io.images.MAX_ELEMENTS", STACK.size - 1)
    np.save(tmp_path / "a.npy", STACK)
    with pytest.raises(InputError, match="past the limit"):
        read_images(tmp_path)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([[[0, 0, 0]] * 2, [[0, np.nan, np.inf]] * 2])[[0, 1, 0]], "Slice 1 of .*a.npy has 4 NaN"),
        (np.full((3, 3), 1e300), "infinite"),
        (np.ones((3, 3), complex), "real numbers"),
        (np.full((3, 3), None), "real numbers"),
        (np.ones((0, 3, 3)), "empty"),
        (np.ones(5), "fewer than two axes"),
        (np.ones((2, 2, 3, 3)), r"shape \(2, 2, 3, 3\)"),
    ],
)
def test_unusable_arrays_are_refused_with_the_cause(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=message):
        read_images(tmp_path)


def test_missing_empty_and_mixed_folders_are_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_images(tmp_path / "absent")
    with pytest.raises(InputError, match="folder is empty"):
        read_images(tmp_path)
    np.save(tmp_path / "a.npy", STACK[0])
    np.save(tmp_path / "b.npy", STACK[0].T)
    with pytest.raises(InputError, match=r"different sizes.*a\.npy.*b\.npy"):
        read_images(tmp_path)


def test_a_colour_array_is_not_taken_for_narrow_slices(tmp_path):
    np.save(tmp_path / "photo.npy", np.zeros((20, 30, 3)))
    with pytest.raises(InputError, match="colour picture"):
        read_images(tmp_path / "photo.npy")

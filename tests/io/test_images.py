import gzip
import itertools
import struct

import imagecodecs
import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image

from projnet.errors import InputError
from projnet.io import planes
from projnet.io.images import find_slices, read_images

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


@pytest.fixture
def large_volume(tmp_path, monkeypatch):
    monkeypatch.setattr(planes, "_BOOKMARK_SPACING", 30_000)
    monkeypatch.setattr(planes, "_MAX_BOOKMARKS", 16)
    monkeypatch.setattr(planes, "_bookmarks", {})
    stack = np.random.default_rng(1).integers(0, 2**16, (120, 64, 64), np.uint16)
    save_nifti(tmp_path / "large.nii.gz", stack)
    return tmp_path / "large.nii.gz", stack


def test_one_slice_of_a_gzipped_volume_inflates_a_small_part_of_it(large_volume, monkeypatch):
    path, stack = large_volume
    slices = find_slices(path, [path])
    slices[0].read()
    inflate, produced = planes._inflate, []

    def counting(*arguments):
        for block, place in inflate(*arguments):
            produced.append(len(block))
            yield block, place

    monkeypatch.setattr(planes, "_inflate", counting)
    for frame in (119, 3, 77, 60):
        produced.clear()
        np.testing.assert_array_equal(slices[frame].read(), stack[frame])
        assert 0 < sum(produced) < stack.nbytes / 8


def test_bookmarks_stay_bounded_over_many_files_and_gzip_members(large_volume):
    path, stack = large_volume
    raw = gzip.decompress(path.read_bytes())
    path.with_name("members.nii.gz").write_bytes(gzip.compress(raw[:333_333], 1) + gzip.compress(raw[333_333:], 1))
    np.testing.assert_array_equal(read_images(path.parent), np.concatenate([stack, stack]))
    assert sum(map(len, planes._bookmarks.values())) <= 16


def test_a_flipped_bit_in_a_gzipped_volume_is_found_before_any_slice_is_used(large_volume):
    path, _ = large_volume
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match=r"large\.nii\.gz is damaged"):
        find_slices(path, [path])[0].read()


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

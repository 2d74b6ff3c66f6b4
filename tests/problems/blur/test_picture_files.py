import numpy as np
import pytest
import tifffile
import torch
from PIL import Image, ImageOps

import projnet
from projnet.cli import reconstruct
from projnet.cli.entry import compose
from projnet.datasets.splits import DataSettings
from projnet.problems.blur.picture_files import read_psf
from projnet.seeding import generator

PLANES = generator(0).integers(0, 255, (3, 20, 24)).astype(np.uint8)
COLOUR = PLANES.transpose(1, 2, 0)


def data(source, **scan):
    with projnet.load(source, {"sigma": 1.0}, scan=scan) as measurement:
        return measurement.data.numpy()


def test_stacks_and_colours_are_planes(tmp_path):
    Image.fromarray(COLOUR).save(tmp_path / "a.png")
    Image.fromarray(COLOUR).convert("RGBA").save(tmp_path / "b.png")
    Image.fromarray(COLOUR).save(tmp_path / "c.bmp")
    tifffile.imwrite(tmp_path / "d.tif", COLOUR, photometric="rgb")
    tifffile.imwrite(tmp_path / "e.tif", PLANES, photometric="minisblack", compression="zlib")
    for plane in PLANES:
        tifffile.imwrite(tmp_path / "f.tif", plane, append=True)
    np.save(tmp_path / "g.npy", COLOUR)
    np.save(tmp_path / "h.npy", PLANES)
    for path in tmp_path.iterdir():
        assert np.array_equal(data(path), PLANES), path.name
    assert np.array_equal(data(np.stack([COLOUR, COLOUR // 2])), np.stack([PLANES, PLANES // 2]))
    assert np.array_equal(data(PLANES, slices=2), PLANES[2])


@pytest.mark.parametrize(
    "keys",
    [
        {"imagej": True, "resolution": (4, 4), "metadata": {"unit": "micron", "spacing": 2.0, "axes": "ZYX"}},
        {"ome": True, "metadata": {"PhysicalSizeX": 0.25, "PhysicalSizeZ": 2.0, "axes": "ZYX"}},
    ],
)
def test_a_tiffs_pixel_size_is_divided_by_the_stride(tmp_path, keys):
    tifffile.imwrite(tmp_path / "in.tif", PLANES, photometric="minisblack", **keys)
    tifffile.imwrite(tmp_path / "psf.tif", np.ones((3, 3), np.uint16))
    files = [f"input={tmp_path}/in.tif", f"operator.psf={tmp_path}/psf.tif", f"output={tmp_path}/out.tif"]
    reconstruct.job(compose("reconstruct", [*files, "operator=blur", "operator.stride=2", "method=fbp"]))
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        assert (tiff.series[0].shape, tiff.pages[0].resolution) == ((3, 40, 48), (8, 8))
        assert (tiff.imagej_metadata["unit"], tiff.imagej_metadata["spacing"]) == ("um", 2.0)
        assert tiff.asarray().mean() == pytest.approx(PLANES.mean(), rel=0.02)


@pytest.mark.parametrize(
    ("values", "keys", "cause"),
    [
        (PLANES, "blur", "Say how the picture was blurred"),
        (PLANES, {"psf": "bicubic"}, "stride"),
        (PLANES, {"psf": "psf.tif", "sigma": 1}, "not both"),
        (PLANES, {"psf": "missing.tif"}, "Cannot read missing.tif"),
        (PLANES * np.nan, {"sigma": 1}, "NaN"),
        (PLANES * 1j, {"sigma": 1}, "not a real picture"),
    ],
)
def test_bad_input_is_refused(values, keys, cause):
    with pytest.raises(projnet.InputError, match=cause):
        projnet.reconstruct(values, keys, method="fbp")


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("flavour", [{}, {"metadata": None}, {"imagej": True}, {"ome": True}, {"truncate": True}])
def test_a_stack_cut_anywhere_is_refused(tmp_path, flavour, compression):
    stack, path = generator(1).integers(0, 255, (60, 8, 9)).astype(np.uint8), tmp_path / "a.tif"
    tifffile.imwrite(path, stack, compression=None if "truncate" in flavour else compression, **flavour)
    content = path.read_bytes()
    assert np.array_equal(read_psf(path), stack)
    for length in range(8, len(content) - 20, 97):  # the last bytes may be padding
        path.write_bytes(content[:length])
        with pytest.raises(projnet.InputError, match=r"a\.tif is (damaged or )?truncated"):
            read_psf(path)


@pytest.mark.parametrize("flavour", [{"imagej": True}, {"ome": True}, {}])
def test_a_compressed_hyperstack_keeps_its_axes(tmp_path, flavour):
    stack = np.stack([PLANES[:2], PLANES[1:], PLANES[::2] // 2])
    tifffile.imwrite(tmp_path / "a.tif", stack, compression="zlib", photometric="minisblack", **flavour)
    assert np.array_equal(data(tmp_path / "a.tif"), stack)


@pytest.mark.parametrize("writer", [{}, {"shaped": False}, {"ome": True}])
@pytest.mark.parametrize("marked", [True, False])
@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("picture", [PLANES[0], PLANES])
def test_a_thumbnail_is_not_the_picture(tmp_path, picture, first, marked, writer):
    with tifffile.TiffWriter(tmp_path / "a.tif", **writer) as tiff:
        for values, kind in [(PLANES[0, ::2, ::2], int(marked)), (picture, 0)][:: 1 if first else -1]:
            tiff.write(values, subfiletype=kind, photometric="minisblack")
    assert np.array_equal(data(tmp_path / "a.tif"), picture)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "tif"])
def test_a_picture_lies_as_a_viewer_shows_it(tmp_path, suffix, orientation):
    picture, path = Image.fromarray(COLOUR), tmp_path / f"a.{suffix}"
    picture.getexif()[0x0112] = orientation
    picture.save(path, exif=picture.getexif())
    with Image.open(path) as saved:
        shown = np.asarray(ImageOps.exif_transpose(picture if suffix == "tif" else saved))
    with projnet.load(path, {"sigma": 1.0}) as measurement:
        assert np.array_equal(measurement.data, shown.transpose(2, 0, 1))
        assert ("orientation" in measurement.assumed) == (orientation > 1)


@pytest.mark.parametrize(
    ("keys", "pixel"),
    [
        ({"imagej": True, "resolution": (4, 2), "metadata": {"unit": "micron"}}, (0.5, 0.25)),
        ({"ome": True, "metadata": {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5}}, (0.5, 0.25)),
        ({"resolution": (4, 2), "resolutionunit": 3, "extratags": [(274, "H", 1, 6)]}, (0.25, 0.5)),
    ],
)
def test_oblong_pixels_are_named(tmp_path, caplog, keys, pixel):
    tifffile.imwrite(tmp_path / "a.tif", PLANES[0], **keys)
    with projnet.load(tmp_path / "a.tif", {"sigma": 1.0}) as measurement:
        assert measurement.spacing[0] == pixel[1]
        assert measurement.assumed["pixels"].startswith(f"{pixel[1]} wide and {pixel[0]} high")
    assert "not square" in caplog.text
    assert "operator.sigma" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        ("csv", "0,0.125,0\r\n0.25,0.5,0\r\n0,0.0625,0.0625\r\n"),
        ("csv", "Bead, 3 May;;;\r\n;;;\r\n0;0,125;0;\r\n0,25;0,5;0;\r\n0;0,0625;0,0625;\r\n;;;\r\n"),
        ("csv", "row,a,b,c\n1,0,0.125,0\n2,0.25,0.5,0\n3,0,0.0625,0.0625\nTotal,0.25,0.6875,0.0625\n"),
        ("tsv", "0\t0.125\t0\n0.25\t0.5\t0\n0\t0.0625\t0.0625\n\n"),
        ("txt", "# measured\n 0  1.25e-1 0\n.25 .5 0\n0 0.0625 0.0625"),
    ],
)
def test_a_psf_as_spreadsheets_save_it(tmp_path, suffix, text, encoding):
    (path := tmp_path / f"psf.{suffix}").write_bytes(text.encode(encoding))
    assert read_psf(path).tolist() == [[0, 0.125, 0], [0.25, 0.5, 0], [0, 0.0625, 0.0625]]


def test_two_columns_of_counts_are_no_decimal_commas(tmp_path):
    (tmp_path / "psf.csv").write_text("1,2\n2,4\n3,1\n")
    assert read_psf(tmp_path / "psf.csv").tolist() == [[1, 2], [2, 4], [3, 1]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("#DIV/0!,1,0\n1,4,1\n0,1,0", "line 1: '#DIV/0!'"),
        ("0,1,0\n1,4,#REF!\n0,1,0", "line 2: '#REF!'"),
        ("0,1,0\n1,,1\n0,1,0", "line 2"),
        ("0,1,0\n1,4,1\n0,1,0\n1,6,1", "line 4 is the sum"),
        ('10,250,20\n"1,100","12,600",900', "line 2: '1,100' .* thousands"),
        ("10;250;20\n1.100;12.600;900", "line 2: '1.100' .* thousands"),
        ("0,25\n0,5\n0,25", "decimal comma"),
        ("", "no numbers"),
    ],
)
def test_a_doubtful_psf_table_is_refused(tmp_path, text, cause):
    (tmp_path / "psf.csv").write_text(text)
    with pytest.raises(projnet.InputError, match=cause):
        read_psf(tmp_path / "psf.csv")


@pytest.mark.parametrize("stride", [1, 2])
def test_a_very_large_picture_is_solved_in_tiles_with_no_seam(stride, monkeypatch):
    from projnet.problems.blur import picture_scan, problem

    keys = {"problem": "blur", "sigma": 1.0, "stride": stride}
    H = problem.PROBLEMS["blur"].operator(keys | {"size": 230 * stride})
    truth = torch.from_numpy(problem.PROBLEMS["blur"].phantom("a", "body", H.image_shape[0], DataSettings()))
    y, run = H(truth)[:150].numpy(), {"method": "rl", "rl_iterations": 8}
    whole = projnet.reconstruct(np.stack([y, y[::-1]]), keys, **run).image
    monkeypatch.setattr(picture_scan, "_WHOLE_SIDE", 100)
    monkeypatch.setattr(picture_scan, "_MARGIN", 8)
    tiled = projnet.reconstruct(np.stack([y, y[::-1]]), keys, **run)
    assert "tiles" in tiled.assumed
    assert (tiled.image - whole).abs().max() < 0.01 * whole.max()
    assert torch.equal(projnet.reconstruct(y, keys, region=[5, 90, 99, 20], **run).image, tiled.image[0, 5:104, 90:110])

import numpy as np
import pytest
import tifffile
from PIL import Image

import projnet
from projnet.cli import reconstruct
from projnet.cli.entry import compose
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

"""Pictures and PSFs as people have them give what their tidy twins do."""

import numpy as np
import pytest
import scipy.io
import tifffile
import torch
from PIL import Image
from scipy.ndimage import convolve, gaussian_filter

import projnet
from projnet.cli.entry import compose
from projnet.metrics import snr
from projnet.problems.blur import picture_scan
from projnet.problems.blur.psfs import drawn, gaussian
from projnet.seeding import generator

PSF = gaussian(1.5)
SCENE = 900 * gaussian_filter(generator(0).random((48, 48)) > 0.7, 0.8, output=float) + 50
PICTURE = generator(1).poisson(convolve(SCENE, PSF)).astype("u2")
WIENER = {"method": "fbp", "check": False}


def with_psf(path, source=PICTURE):
    with projnet.load(source, {"psf": path}) as measurement:
        return measurement.operator.psf, measurement.assumed["PSF"]


def distance(found, expected):
    found, expected = (np.pad(each, (61 - len(each)) // 2) for each in (found.numpy(), expected))
    return np.abs(found - expected).sum()


def bead(counts):
    return generator(2).poisson(np.pad(PSF, 9) * counts / PSF.max() + 100)


EVEN = np.exp(-np.add.outer(*[(np.arange(14) - 6.5) ** 2] * 2) / 4.5)
SAVED = {
    "offset": (bead(3000), "background"),
    "clipped": ((bead(3000) - 100).clip(0), "background"),
    "corner": (np.fft.ifftshift(np.pad(PSF, 3)), "corner"),
    "beside": (np.pad(PSF, [(6, 0), (0, 6)]), "centred"),
    "even": (EVEN, "centred"),
    "large": (np.pad(PSF, 40), "cropped"),
}


@pytest.mark.parametrize(("saved", "said"), SAVED.values(), ids=SAVED)
def test_a_psf_is_prepared(tmp_path, saved, said):
    tifffile.imwrite(tmp_path / "psf.tif", saved.astype("f4"))
    psf, line = with_psf(tmp_path / "psf.tif")
    assert distance(psf, PSF) < 0.07
    assert said in line


@pytest.mark.parametrize("kind", ["shake", "airy", "disc", "gaussian"])
def test_a_sound_psf_is_left_alone(tmp_path, kind):
    for seed in range(10):
        np.save(tmp_path / "psf.npy", psf := drawn(kind, 2.0, 1, generator(seed)))
        assert with_psf(tmp_path / "psf.npy")[0].numpy() == pytest.approx(psf, abs=1e-7)


def test_a_psf_with_finer_pixels_is_resampled(tmp_path):
    for name, values, size in (("in", PICTURE, 0.1), ("psf", gaussian(3.0).astype("f4"), 0.05)):
        tifffile.imwrite(
            tmp_path / f"{name}.tif", values, imagej=True, resolution=(1 / size,) * 2, metadata={"unit": "um"}
        )
    assert distance(with_psf(tmp_path / "psf.tif", tmp_path / "in.tif")[0], PSF) < 0.05


def test_a_comma_in_a_psfs_name_and_a_wild_sigma():
    assert compose("reconstruct", ["operator=blur", "operator.psf=a,b.tif"]).operator.psf == "a,b.tif"
    with pytest.raises(projnet.InputError, match="too wide"):
        projnet.load(PICTURE, {"sigma": 1000})


def test_hot_pixels_are_filled_in_and_a_bead_is_not(caplog):
    point = np.zeros((48, 48))
    point[30, 12] = 1e5
    picture = generator(1).poisson(convolve(SCENE + point, PSF)).astype("u2")
    assert np.array_equal(projnet.load(picture, {"psf": PSF}).data, picture)
    spoilt = picture.copy()
    spoilt[[5, 20], [7, 33]] = 4095
    assert np.abs(projnet.load(spoilt, {"psf": PSF}).data.numpy() - picture).max() < 100
    assert "hot pixels" in caplog.text


def test_a_rim_of_zeros_stays_empty_and_does_not_ring():
    whole, rimmed = (
        projnet.reconstruct(each, {"psf": PSF}, **WIENER).image for each in (PICTURE, np.pad(PICTURE, (4, 0)))
    )
    assert not rimmed[:4].any()
    assert snr(rimmed[4:, 4:], whole) > 25


def test_saturation_is_named(caplog):
    projnet.reconstruct((PICTURE * 10).clip(0, 4095), {"psf": PSF}, **WIENER)
    assert "saturated" in caplog.text


@pytest.mark.parametrize("channels", [2, 4])
def test_no_channel_is_taken_for_alpha(channels):
    stack = np.stack([PICTURE + channel for channel in range(channels)])
    assert np.array_equal(projnet.load(stack.transpose(1, 2, 0), {"psf": PSF}).data, stack)


def test_matlabs_frames_must_be_named(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"frames": np.stack([PICTURE] * 6, -1)})
    with pytest.raises(projnet.InputError, match=r"scan\.axes=yxt"):
        projnet.load(tmp_path / "a.mat", {"psf": PSF})
    assert np.array_equal(projnet.load(tmp_path / "a.mat", {"psf": PSF}, scan={"axes": "yxt"}).data[5], PICTURE)


def test_a_hyperstack_comes_back_as_one_with_a_psf_for_each_channel(tmp_path):
    stack = (PICTURE + 10 * np.arange(12).reshape(2, 3, 2, 1, 1)).astype("u2")
    psfs = np.stack([PSF, gaussian(1.2, reach=5)]).astype("f4")
    tifffile.imwrite(tmp_path / "in.tif", stack, imagej=True, metadata={"axes": "TZCYX"})
    tifffile.imwrite(tmp_path / "psf.tif", psfs, imagej=True, metadata={"axes": "CYX"})
    result = projnet.reconstruct(
        tmp_path / "in.tif", {"psf": tmp_path / "psf.tif"}, output=tmp_path / "a.tif", **WIENER
    )
    assert snr(result.image[1, 2, 1], projnet.reconstruct(stack[1, 2, 1], {"psf": psfs[1]}, **WIENER).image) > 80
    for name in ("a.tif", "b.ome.tif"):
        result.save(tmp_path / name)
        with tifffile.TiffFile(tmp_path / name) as tiff:
            assert tiff.series[0].axes == "TZCYX"
            assert np.array_equal(tiff.asarray(), result.image)
    result.save(tmp_path / "c.ome.zarr")
    assert np.array_equal(
        pytest.importorskip("zarr").open_group(tmp_path / "c.ome.zarr")["0"], result.image.transpose(1, 2)
    )


def test_a_colour_png_comes_back_in_colour(tmp_path):
    Image.fromarray((PICTURE[..., None] // [5, 10, 20]).astype("u1")).save(tmp_path / "in.png")
    image = projnet.reconstruct(tmp_path / "in.png", {"psf": PSF}, output=tmp_path / "out.png", **WIENER).image
    with Image.open(tmp_path / "out.png") as written:
        assert written.mode == "RGB"
        assert np.asarray(written) == pytest.approx(image.permute(1, 2, 0).numpy(), abs=0.5)


PSF_3D = np.array([0.1, 0.25, 0.3, 0.25, 0.1])[:, None, None] * gaussian(1.0)
VOLUME = 900 * gaussian_filter(generator(3).random((8, 40, 40)) > 0.9, 0.7, output=float) + 20
STACK = generator(4).poisson(convolve(VOLUME, PSF_3D)).astype("u2")


def test_a_stacks_operator_convolves_and_passes_the_check():
    H = projnet.StackBlur((6, 12, 12), psf := generator(5).random((3, 3, 5)))
    projnet.check_operator(H)
    x = torch.rand(H.image_shape, generator=torch.Generator().manual_seed(0))
    assert snr(H(x), H.picture(torch.from_numpy(convolve(x, psf / psf.sum()))), 3) > 80


@pytest.mark.parametrize("method", ["rpgd", "rl", "tv"])
def test_a_z_stack_is_sharpened_and_keeps_its_light(method):
    image = projnet.reconstruct(STACK, {"psf": PSF_3D}, method=method, check=False, tv={"lam": 0.1}).image
    assert snr(image, VOLUME, 3) > snr(STACK.astype(float), VOLUME, 3) + 0.5
    assert image.mean() == pytest.approx(VOLUME.mean(), rel=0.05)


def test_a_large_z_stack_goes_in_tiles(monkeypatch, tmp_path):
    keys = {"method": "rl", "rl_iterations": 5, "check": False, "scan": {"axes": "czyx"}}
    whole = projnet.reconstruct(stacks := np.stack([STACK, STACK[::-1]]), {"psf": PSF_3D}, **keys).image
    monkeypatch.setattr(picture_scan, "_STACK_VOXELS", 1)
    monkeypatch.setattr(picture_scan, "_STACK_MARGIN", 4)
    tiled = projnet.reconstruct(stacks, {"psf": PSF_3D}, output=tmp_path / "a.tif", **keys)
    assert "tiles" in tiled.assumed
    assert snr(tiled.image, whole, 4) > 35
    assert np.array_equal(tifffile.imread(tmp_path / "a.tif"), tiled.image.transpose(0, 1))


@pytest.mark.parametrize("method", ["rpgd", "tv", "rl"])
def test_the_light_of_a_saturated_spot_comes_from_its_rim(method):
    scene = np.full((64, 64), 100.0)
    scene[28:35, 28:35] = 9000
    picture = generator(3).poisson(convolve(scene, gaussian(2.0))).clip(0, 4095).astype("u2")
    image = projnet.reconstruct(picture, {"sigma": 2.0}, method=method, rl_iterations=200, check=False).image
    lost = (scene - picture).sum()
    assert abs(scene.sum() - float(image.sum())) < 0.6 * lost

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image
from scipy.ndimage import uniform_filter
from scipy.stats import spearmanr

import projnet
from projnet import InputError
from projnet.cli import entry, reconstruct
from projnet.datasets.splits import DataSettings
from projnet.pipeline import streaming
from projnet.problems.noise import Noise
from projnet.problems.table import problem_of
from projnet.seeding import generator

OPERATORS = {
    "ct": {"size": 96, "views": 20},
    "mri": {"problem": "mri", "size": 64, "coils": 4, "acceleration": 4, "center_lines": 12},
    "blur": {"problem": "blur", "size": 96, "sigma": 1.5},
}


def scene(name, snr_db=35):
    keys, problem = OPERATORS[name], problem_of(OPERATORS[name])
    image = problem.images(DataSettings(), "test", keys["size"] * (2 if name == "ct" else 1))[0]
    return problem.scene(image, problem.operator(keys), Noise(snr_db=snr_db, jitter_deg=0), generator(0))


@pytest.fixture(autouse=True)
def stack(tmp_path, monkeypatch):
    """scan.npy, whose three slices differ in brightness."""
    monkeypatch.chdir(tmp_path)
    along = torch.linspace(-1, 1, 32)
    disc = (torch.hypot(along - 0.1, along[:, None]) < 0.6).float()
    y = projnet.ParallelBeam(32, 16, 32)(torch.stack([disc, 2 * disc, 4 * disc]))
    np.save("scan.npy", y.numpy())
    return {"method": "fbp", "scan": {"axes": "svd"}, "error_map": True}


@pytest.mark.parametrize(("name", "method"), [("ct", "rpgd"), ("ct", "fbp"), ("mri", "rpgd"), ("blur", "rpgd")])
def test_it_has_the_size_and_the_place_of_the_true_errors(name, method):
    truth, H, y = scene(name)
    result = projnet.reconstruct(y, *(["mri"] if name == "mri" else [H]), method=method, error_map=True)
    image, expected = (each if name == "mri" else H.picture(each) for each in (result.image, result.error_map))
    error, inside = (image - H.picture(truth)).abs(), H.picture(truth) > 0.1 * H.picture(truth).max()
    assert 0.4 < (error / (2 * expected))[inside].quantile(0.95) < 1.5  # 1 if exact; flat shapes get less
    local = uniform_filter(error.square().numpy(), 7)
    assert spearmanr(expected.ravel(), local.ravel()).statistic > (0.3 if method == "fbp" else 0.6)


def test_it_rises_with_the_noise_follows_the_unit_and_leaves_the_image_alone():
    (_, H, y), noisy = scene("ct", 45), scene("ct", 25).y
    plain, scaled, worse = (projnet.reconstruct(each, H, error_map=True) for each in (y, y / 1e4, noisy))
    assert worse.error_map.mean() > 1.3 * plain.error_map.mean()
    torch.testing.assert_close(1e4 * scaled.error_map, plain.error_map, rtol=0.1, atol=1e-3)
    without = projnet.reconstruct(y, H)
    assert torch.equal(without.image, plain.image)
    assert without.error_map is None


def test_the_command_writes_what_the_call_returns(stack):
    entry.run(
        "reconstruct",
        reconstruct.job,
        ["input=scan.npy", "output=a.tif", "method=fbp", "scan.axes=svd", "error_map=true"],
    )
    result = projnet.reconstruct("scan.npy", **stack)
    result.save("b.npy")
    assert np.array_equal(tifffile.imread("a.error.tif"), result.error_map)
    assert np.array_equal(np.load("b.error.npy"), result.error_map)
    assert np.array_equal(tifffile.imread("a.tif"), result.image)
    torch.testing.assert_close(result.error_map[2], 4 * result.error_map[0], rtol=0.01, atol=0)
    projnet.reconstruct("scan.npy", output="c.npy", **stack | {"error_map": False})
    assert Image.open("a.png").height > Image.open("c.png").height + 500


@pytest.mark.parametrize(("output", "beside"), [("a.nii.gz", "a.error.nii.gz"), ("series", "series.error.nii")])
def test_it_takes_the_images_format_but_never_dicom(stack, output, beside):
    result = projnet.reconstruct("scan.npy", output=output, **stack)
    assert np.allclose(projnet.read_images(beside), result.error_map)


def test_a_map_is_replaced_with_its_image_and_no_other_file_is(stack):
    projnet.reconstruct("scan.npy", output="a.npy", **stack)
    projnet.reconstruct("scan.npy", output="a.npy", **stack | {"error_map": False})
    assert not Path("a.error.npy").exists()
    assert "error_map" not in json.loads(Path("a.npy.json").read_text())
    Path("scan.npy").rename("a.error.npy")
    projnet.reconstruct("a.error.npy", output="a.npy", **stack | {"error_map": False})
    with pytest.raises(InputError, match="would replace the input"):
        projnet.reconstruct("a.error.npy", output="a.npy", **stack)
    assert np.load("a.error.npy").shape == (3, 16, 32)


def test_a_stopped_run_keeps_its_finished_maps(stack, monkeypatch):
    whole, made, real = projnet.reconstruct("scan.npy", batch_size=1, **stack), [], streaming.error_map

    def failing_once(*arguments):
        made.append(None)
        if len(made) == 3:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(streaming, "error_map", failing_once)
    with pytest.raises(KeyboardInterrupt):
        projnet.reconstruct("scan.npy", output="a.npy", batch_size=1, **stack)
    projnet.reconstruct("scan.npy", output="a.npy", batch_size=1, **stack)
    assert len(made) == 4
    assert np.array_equal(np.load("a.error.npy"), whole.error_map)


class Sampling(projnet.Operator):
    def __init__(self, shape, dtype):
        self.image_shape = self.measurement_shape = shape
        self.dtype, self.kept = dtype, torch.rand(shape, generator=torch.Generator().manual_seed(0)) < 0.7

    def __call__(self, x):
        return x * self.kept

    adjoint = __call__


@pytest.mark.parametrize("shape", [(40,), (5, 3), (17, 21), (3, 18, 16)])
@pytest.mark.parametrize("dtype", [torch.float32, torch.complex64])
def test_any_operator_gets_a_real_map_of_its_images_shape(shape, dtype):
    H = Sampling(shape, dtype)
    y = H(torch.linspace(1, 2, shape[-1]).expand(shape).to(dtype))
    result = projnet.reconstruct(torch.stack([y, 0 * y]), H, method="fbp", output="a.npy", error_map=True)
    assert np.array_equal(np.load("a.error.npy"), result.error_map)
    assert (result.error_map.shape, result.error_map.dtype) == ((2, *shape), torch.float32)
    assert result.error_map[0].gt(0).all()
    assert not result.error_map[1].any()


def test_scoring_refuses_it():
    with pytest.raises(InputError, match="add input=FILE"):
        reconstruct.job(entry.compose("reconstruct", ["error_map=true"]))

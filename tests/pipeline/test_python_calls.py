import functools
import io
import json
import subprocess
import sys

import h5py
import numpy as np
import pytest
import torch
from PIL import Image

import projnet
from projnet import InputError
from projnet.cli import entry, reconstruct

H = projnet.ParallelBeam(24, 32, 24, support="circle")
_ALONG = torch.linspace(-4, 4, 24)
TRUTH = torch.stack([0.1 * torch.exp(-((_ALONG - k / 2) ** 2) - (_ALONG[:, None] + 1) ** 2 * 2) for k in range(3)])
Y = H(TRUTH)


@pytest.fixture(autouse=True)
def _beside_a_scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with h5py.File("scan.h5", "w") as file:
        file["exchange/data"] = 1000 * torch.exp(-Y).transpose(0, 1).numpy()
        file["exchange/data_white"] = np.full((1, 3, 24), 1000.0)
        file["exchange/theta"] = np.degrees(H.geometry.angles)


@pytest.mark.parametrize(
    ("arguments", "keywords"),
    [
        ([], {}),
        (
            ["method=tv", "scan.every=2", "operator.center=auto", "tv.iterations=9"],
            {"method": "tv", "scan": {"every": 2}, "operator": {"center": "auto"}, "tv": {"iterations": 9}},
        ),
    ],
)
def test_the_call_gives_the_commands_image_and_record(arguments, keywords, tmp_path):
    entry.run("reconstruct", reconstruct.job, ["input=scan.h5", "output=command.npy", *arguments])
    before = set(tmp_path.iterdir())
    result = projnet.reconstruct("scan.h5", **keywords)
    assert set(tmp_path.iterdir()) == before
    assert np.array_equal(result.image, np.load("command.npy"))
    assert result.misfit < 0.1
    result.save("call.npy")
    assert np.array_equal(np.load("call.npy"), np.load("command.npy"))
    ours, theirs = (json.loads((tmp_path / f"{name}.npy.json").read_text()) for name in ("call", "command"))
    assert ours == theirs


def test_load_gives_the_data_and_the_operator_and_serves_many_calls():
    with projnet.load("scan.h5", {"center": 11.5}, scan={"slices": 1, "every": 2}) as measurement:
        torch.testing.assert_close(measurement.data, Y[1, ::2], atol=1e-5, rtol=0)
        assert measurement.operator.geometry.angles == pytest.approx(H.geometry.angles[::2])
        assert "intensity" in measurement.assumed["values"]
        assert "intensity" in repr(measurement)
        for window in ("ram-lak", "hann"):
            image = projnet.reconstruct(measurement, method="fbp", fbp={"window": window}).image
            torch.testing.assert_close(image, measurement.operator.fbp(measurement.data, window))
        with pytest.raises(InputError, match="already loaded"):
            projnet.reconstruct(measurement, scan={"every": 4})
    with pytest.raises(InputError, match="is closed"):
        projnet.reconstruct(measurement, method="fbp")


@pytest.mark.parametrize("y", [Y, Y.numpy(), Y.double().numpy(), Y.clone().requires_grad_()])
@pytest.mark.parametrize("operator", [H, {"size": 24, "support": "circle"}])
def test_arrays_and_tensors_serve_like_files(y, operator):
    torch.testing.assert_close(projnet.reconstruct(y, operator, method="fbp").image, H.fbp(Y))


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_half_precision_is_widened(dtype):
    y = Y.to(dtype)
    torch.testing.assert_close(projnet.reconstruct(y, H, method="fbp").image, H.fbp(y.float()))


def test_a_projector_takes_arrays():
    F = projnet.load_projector()
    assert torch.equal(F(TRUTH.double().numpy()), F(TRUTH))


def test_saving_spares_the_input():
    with pytest.raises(InputError, match="would replace the input"):
        projnet.reconstruct("scan.h5", method="fbp").save("scan.h5")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"metod": "tv"}, "Did you mean method"),
        ({"scan": {"evry": 2}}, "no setting scan.evry. Did you mean every"),
        ({"rpgd": {"gamma": -1}}, "rpgd.gamma must be a number above 0, or auto, not -1"),
        ({"checkpoint": ["a"]}, "checkpoint must be a single value, such as a name or a path"),
        ({"tv": 0.1}, "tv must be a dict"),
        ({"operator": "helix"}, "operator must be one of"),
        ({"sinogram": "scan.h5"}, "Give one measurement"),
        ({"output": "image.jpg"}, "must end in"),
    ],
)
def test_a_bad_keyword_is_named(keywords, message):
    with pytest.raises(InputError, match=message):
        projnet.reconstruct("scan.h5", **keywords)


@pytest.mark.parametrize(
    "solve",
    [
        lambda: projnet.reconstruct(Y, H, method="fbp"),
        lambda: projnet.rpgd(Y, H, torch.relu, max_iterations=5),
        lambda: projnet.tv(Y, H, 1e-4, 20),
    ],
)
def test_a_notebook_shows_the_middle_slice(solve):
    with Image.open(io.BytesIO(solve()._repr_png_())) as picture:
        likeness = projnet.regressed_snr(np.array(picture).astype(np.float32)[None].repeat(3, 0), TRUTH)
    assert likeness[1] > 20 > max(likeness[0], likeness[2])


def test_rpgd_starts_at_x0():
    def first(x0):
        return projnet.rpgd(Y, H, torch.clone, max_iterations=1, x0=x0).image

    torch.testing.assert_close(first(None), H.fbp(Y))
    torch.testing.assert_close(first(TRUTH * H.mask), TRUTH * H.mask)
    torch.testing.assert_close(first((TRUTH[0] * H.mask).numpy()), (TRUTH[0] * H.mask).expand(3, -1, -1))
    with pytest.raises(InputError, match="leading axes"):
        first(TRUTH[:2])
    with pytest.raises(InputError, match="x0 has shape"):
        first(Y)


def test_a_warm_start_saves_iterations_and_a_blank_one_does_not_stall():
    def run(x0):
        return projnet.rpgd(Y[0], H, lambda v: 0.9 * v.relu(), x0=x0, tol=1e-5)

    cold = run(None)
    warm, blank = run(cold.image), run(torch.zeros(24, 24))
    assert warm.iterations < cold.iterations
    for result in (warm, blank):
        assert result.converged
        assert (result.image - cold.image).norm() < 1e-3 * cold.image.norm()


def call(F, x):
    return F(x)


@pytest.mark.parametrize(
    "wrap",
    [lambda F: lambda x: F(x), torch.nn.Sequential, lambda F: functools.partial(call, F), lambda F: F.forward],
    ids=["lambda", "module", "partial", "method"],
)
def test_a_wrapped_model_follows_its_recipe_once_that_is_passed(wrap, caplog):
    F = projnet.load_projector("clinical")  # a wrapper cannot hand on a guided network's other inputs
    bare = projnet.rpgd(Y[0], H, F, max_iterations=3).image
    assert torch.equal(projnet.rpgd(Y[0], H, wrap(F), max_iterations=3, recipe=F.recipe).image, bare)
    assert "recipe" not in caplog.text
    assert not torch.equal(projnet.rpgd(Y[0], H, wrap(F), max_iterations=3).image, bare)
    assert ("recipe=F.recipe" in caplog.text) == (wrap is torch.nn.Sequential)


def test_a_projector_may_name_a_variable_that_is_not_set_yet():
    def F(x):
        return x if x.ndim else later

    image = projnet.rpgd(Y, H, F, max_iterations=1).image
    later = H.fbp(Y)
    torch.testing.assert_close(image, later)


@pytest.mark.slow
def test_reconstructing_imports_no_framework():
    script = "import sys, projnet; projnet.reconstruct('scan.h5'); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "numba" in modules
    assert not {"hydra", "lightning", "wandb"} & set(modules)


def test_the_preview_does_not_list_an_order_of_axes_as_a_correction():
    kspace = projnet.MRI(torch.ones(24, 24))((torch.hypot(_ALONG, _ALONG[:, None]) < 3).cfloat())
    page = projnet.reconstruct(kspace, "mri", method="fbp").page
    assert "scan.axes" in dict(page.read)["k-space"]
    assert not page.corrected

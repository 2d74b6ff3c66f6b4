"""Held-out measurements as the judge of an image."""

import math

import h5py
import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter

import projnet
from projnet import InputError, regressed_snr
from projnet.methods.check import Check, check
from projnet.methods.held_out import Fold
from projnet.methods.method import Method
from projnet.pipeline import verdict
from projnet.problems.noise import Noise
from projnet.problems.table import problem_of
from projnet.seeding import generator

SIZE = 64
OFFSETS = torch.arange(2 * SIZE) - SIZE + 0.5
DISC = (56 - torch.hypot(OFFSETS, OFFSETS[:, None])).clamp(0, 1)
BLOCKS = DISC * (1 + (OFFSETS.abs() < 20) * ((OFFSETS[:, None] - 10).abs() < 14))
LINES = ((torch.arange(SIZE) % 2 == 0) | ((torch.arange(SIZE) - 32).abs() < 10)).expand(SIZE, SIZE)
PSF = torch.ones(3, 3) / 9


def grains(scale, seed=0):
    field = gaussian_filter(np.random.default_rng(seed).standard_normal(DISC.shape), scale)
    return DISC * torch.from_numpy(0.5 + 0.5 * np.tanh(2 * field / field.std())).float()


def scan(fine, views, **noise):
    H = projnet.ParallelBeam(SIZE, views)
    return problem_of(H).scene(fine, H, Noise(jitter_deg=0, **noise), generator(0))


def inventing(x):
    """A projector that draws its own pattern over any image."""
    return (torch.nn.functional.avg_pool2d(x, 3, 1, 1) * (1 + 0.08 * (torch.arange(SIZE) * 1.1).sin())).clamp_min(0)


def warnings(caplog):
    return " ".join(record.getMessage() for record in caplog.records if record.levelname == "WARNING")


def test_a_good_run_is_scored_beside_its_rivals_and_draws_no_warning(caplog):
    _, H, y = scan(grains(4), 90, photons=1e4)
    result = projnet.reconstruct(y, H, check=True)
    found = result.record["check"]
    assert found["misfit"]["rpgd"] < found["misfit"]["tv"] < found["misfit"]["fbp"]
    assert f"period of {found['resolution']:.1f} pixels" in result.summary
    assert [heading for heading, _ in result.page.checked] == ["held out", "best blend", "confirmed"]
    assert not warnings(caplog)
    unchecked = projnet.reconstruct(y, H, check=False)
    assert "check" not in unchecked.record
    assert torch.equal(unchecked.image, result.image)


def test_an_inventing_projector_is_found_out_and_auto_does_better(caplog):
    truth, H, y = scan(BLOCKS, 30, photons=1e5)
    keys = {"projector": inventing, "rpgd": {"gamma": 1}}
    alone = projnet.reconstruct(y, H, check=True, **keys)
    assert "TV predicts held-out measurements clearly better" in warnings(caplog)
    assert alone.page.warnings
    chosen = projnet.reconstruct(y, H, method="auto", **keys)
    assert (chosen.record["method"], chosen.record["check"]["tv_weight"] > 0.8) == ("auto", True)
    assert regressed_snr(chosen.image, truth) > regressed_snr(alone.image, truth) + 5
    assert "far off" not in warnings(caplog)


@pytest.mark.parametrize(
    ("views", "weight", "warns"), [(90, 0.45, True), (90, 0.3, False), (16, 0.45, False), (16, 0.65, True)]
)
def test_an_even_blend_is_a_reason_to_doubt_only_from_many_views(views, weight, warns):
    _, H, y = scan(BLOCKS, views, photons=1e4)
    record = {"method": "rpgd", "misfit": 0.01, "noise": 0.01, "slices": [{"stalled": False}]}
    found = Check(1, {}, {}, 0.01, tv_weight=weight)
    said = list(verdict.warnings(record, projnet.Measurement.of(y, H), Method("tv"), found))
    assert ["TV may give the better image" in each for each in said] == [True] * warns


def test_auto_warns_where_its_two_images_are_far_apart(caplog):
    _, H, y = scan(BLOCKS, 30, photons=1e5)
    result = projnet.reconstruct(y, H, method="auto", projector=lambda x: x / 2, rpgd={"gamma": 1, "guard": False})
    assert result.record["slices"][0]["disagreement"] == pytest.approx(0.5, abs=0.1)
    assert "at least one is far off" in warnings(caplog)


def test_fine_grains_from_few_views_are_not_confirmed(caplog):
    dense, sparse = (projnet.reconstruct(*scan(grains(2), views)[:0:-1]).record["check"] for views in (120, 12))
    assert dense["resolution"] < 5 < 10 < sparse["resolution"]
    assert warnings(caplog).count("may be invented") == 1


@pytest.mark.parametrize("folds", [(0,), (0, 3)])
@pytest.mark.parametrize(
    "H",
    [projnet.ParallelBeam(SIZE, 25), projnet.MRI(LINES), projnet.Blur((SIZE, SIZE), PSF)],
    ids=["ct", "mri", "blur"],
)
def test_no_method_sees_what_is_held_out(H, folds, monkeypatch):
    monkeypatch.setattr("projnet.methods.held_out.guess_lam", lambda *_: 0.01)
    y = H(BLOCKS[::2, ::2].to(H.dtype)).requires_grad_()
    held = H.hold_out()[1].pick(y)
    (hidden,) = torch.autograd.grad(held.real.sum(), y)
    fold, spoilt = (Fold.of(each.detach(), H, folds) for each in (y, y + 100 * hidden))
    assert 0.05 < (hidden != 0).float().mean() < 0.25
    assert torch.equal(fold.y, spoilt.y)
    assert torch.equal(fold.held_y, spoilt.held_y) == (len(folds) > 1)


@pytest.mark.parametrize(
    "H",
    [
        projnet.MRI(LINES),
        projnet.Blur((SIZE, SIZE), PSF),
        projnet.ConeBeam(SIZE, 40, slices=8, source_to_axis=200, source_to_detector=300, tilt=0.02),
    ],
    ids=["mri", "blur", "cone"],
)
def test_every_problem_is_checked(H):
    y = Noise(snr_db=40).added_to(H(BLOCKS[::2, ::2].to(H.dtype).expand(H.image_shape)), SIZE, generator(0))
    y = y * LINES if isinstance(H, projnet.MRI) else y
    found = projnet.reconstruct(y, H, check=True, rpgd={"max_iterations": 8}).record["check"]
    assert set(found["misfit"]) == {"rpgd", "tv", "fbp"}
    assert found["misfit"]["rpgd"] < min(found["misfit"]["fbp"], 0.3)
    assert 2 <= found["resolution"] < 20


def test_a_check_that_would_take_too_long_shrinks_or_is_skipped_and_says_so(caplog, monkeypatch):
    caplog.set_level("INFO", "projnet")
    _, H, y = scan(BLOCKS, 30)
    assert "check" not in projnet.reconstruct(y, H, method="fbp").record
    assert "The check was skipped" in caplog.text
    assert "rpgd" in projnet.reconstruct(y, H, method="fbp", check=True).record["check"]["misfit"]
    monkeypatch.setattr(verdict, "_START_SECONDS", 0)
    monkeypatch.setattr("projnet.pipeline.reconstructing.monotonic", lambda: 0)
    assert projnet.reconstruct(y, H).record["check"]["tv_factor"] == 4  # the search's first weight
    assert "cut short" in caplog.text


def test_too_few_views_to_hold_out_still_give_an_image(caplog):
    caplog.set_level("INFO", "projnet")
    _, H, y = scan(BLOCKS, 4)
    assert "check" not in projnet.reconstruct(y, H).record
    assert "at least 5 views" in caplog.text
    with pytest.raises(InputError, match="at least 5 views"):
        projnet.reconstruct(y, H, method="auto")


@pytest.mark.parametrize("method", ["fbp", "tv", "rpgd"])
def test_a_wrong_geometry_is_blamed_under_any_method_and_the_network_is_not(method, caplog):
    y = scan(grains(4), 120, snr_db=50).y
    projnet.reconstruct(y, projnet.ParallelBeam(SIZE, 120, arc=2 * np.pi, center=40), method=method)
    assert "TV cannot explain them either" in warnings(caplog)
    assert "network" not in warnings(caplog)


@pytest.mark.parametrize(("method", "views", "snr_db"), [("tv", 120, 10), ("fbp", 6, 60)])
def test_neither_heavy_noise_nor_fbps_streaks_pass_for_a_fault(method, views, snr_db, caplog):
    _, H, y = scan(BLOCKS, views, snr_db=snr_db)
    assert projnet.reconstruct(y, H, method=method).misfit > 0.05
    assert "explains the measurements poorly" not in warnings(caplog)


@pytest.mark.parametrize("noise", [{"snr_db": 30}, {"photons": 1e4}])
def test_a_stated_noise_is_reported_and_followed(noise):
    _, H, y = scan(BLOCKS / 2, 60, **noise)
    true = float((y - scan(BLOCKS / 2, 60).y).norm() / y.norm())
    stated, lower = (projnet.reconstruct(y, H, noise=each, check=False) for each in (noise, {"snr_db": 80}))
    assert (stated.record["noise"], stated.record["noise_source"]) == (pytest.approx(true, rel=0.1), "stated")
    assert lower.misfit < 0.95 * stated.misfit
    with pytest.raises(InputError, match=r"noise\.stripes is for simulated"):
        projnet.reconstruct(y, H, noise={"stripes": 0.01})


def rough_scan():
    """Beads much finer than a pixel, whose shadows are as rough as noise, from too few views to tell."""
    beads = torch.rand(DISC.shape, generator=torch.Generator().manual_seed(0)) < 0.004
    return scan(DISC * (1 + 60 * beads), 40).y * 0.01


def test_neighbouring_slices_tell_noise_from_structure():
    y = rough_scan()
    noise = 0.002 * y.square().mean().sqrt() * torch.randn(3, *y.shape, generator=torch.Generator().manual_seed(1))
    alone, stack = (
        projnet.reconstruct(y + each, projnet.ParallelBeam(SIZE, 40), method="fbp") for each in (noise[0], noise)
    )
    assert alone.record["noise"] > 0.01
    assert stack.record["noise"] == pytest.approx(0.002, rel=0.3)
    assert "by neighbouring slices" in stack.summary


def test_flat_frames_tell_noise_from_structure(tmp_path):
    y, rng = rough_scan().numpy(), np.random.default_rng(0)
    counts = rng.poisson(1e6 * np.exp(-y))
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = counts[:, None], np.arange(40) * 4.5
        file["exchange/data_white"] = rng.poisson(1e6, (8, 1, y.shape[1]))
    record = projnet.reconstruct(tmp_path / "scan.h5", method="fbp", scan={"zingers": False}).record
    true = np.linalg.norm(np.log(1e6 / counts) - y) / np.linalg.norm(y)
    assert (record["noise"], record["noise_source"]) == (pytest.approx(true, rel=0.3), "by the flat frames")


def test_an_estimate_above_the_held_out_misfit_is_declared_unknown():
    _, H, y = scan(BLOCKS, 60, snr_db=50)
    H.noise_model = lambda y: projnet.NoiseModel(y, 2, 0.3 * y.square().mean().sqrt())
    result = projnet.reconstruct(y, H, method="tv", tv={"lam": 1.0}, check=True)
    assert (result.record["noise"], result.record["noise_source"]) == (None, "unknown")
    assert 10 ** (-50 / 20) < result.record["noise_at_most"] < 0.05
    assert "cannot be told from fine structure" in result.summary


def test_plates_along_a_held_out_view_are_judged_by_another_fifth():
    H, offsets = projnet.ParallelBeam(64, 15), torch.arange(64) - 31.5
    angle = H.geometry.angles[H.held_views()[0]]
    across = offsets * math.cos(angle) - offsets[:, None] * math.sin(angle)
    x = (0.5 + 0.5 * torch.sin(2 * math.pi * across / 9)) * (torch.hypot(offsets, offsets[:, None]) < 28)
    assert projnet.reconstruct(H(x), H, check=True).record["check"]["unconfirmed"] < 0.25
    assert check([(H(x), H)], Method("tv"), rivals=False).unconfirmed > 0.5

import logging

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter

import projnet
from projnet import regressed_snr
from projnet.problems.noise import Noise
from projnet.problems.table import measure, problem_of
from projnet.seeding import generator
from projnet.solvers.guard import guarded

SIZE = 96
OFFSETS = np.arange(SIZE) - (SIZE - 1) / 2
DISC = torch.from_numpy(gaussian_filter((np.hypot(OFFSETS, OFFSETS[:, None]) < 42).astype(np.float32), 1))
PARALLEL = projnet.ParallelBeam(SIZE, 144)


def grains(seed=0):
    field = gaussian_filter(np.random.default_rng(seed).standard_normal((SIZE, SIZE)), 1.2)
    return DISC * torch.from_numpy(0.6 + 0.3 * np.tanh(2 * field / field.std())).float()


def scan(x, H, **noise):
    return measure(x, H, Noise(jitter_deg=0, **noise), generator(0))


def smudge(x):
    return torch.from_numpy(gaussian_filter(x.numpy(), (0, 0, 3, 3))).clamp_min(0)


def guard(x, y, H):
    return guarded(x[None, None], y[None, None], H, H.noise_model(y[None, None]))[0, 0]


@pytest.mark.parametrize("H", [PARALLEL, projnet.FanBeam(SIZE, 240, source_to_axis=200, source_to_detector=300)])
@pytest.mark.parametrize("noise", [{}, {"snr_db": 45}, {"photons": 2e4}])
def test_an_over_smoothing_projector_ends_no_worse_than_fbp(H, noise):
    x = grains()
    y = scan(x, H, **noise)
    plain, kept = (projnet.rpgd(y, H, smudge, max_iterations=3, guard=guard) for guard in ("auto", True))
    assert plain.restored is None
    assert regressed_snr(plain.image, x) + 3 < regressed_snr(H.fbp(y), x) < regressed_snr(kept.image, x)
    assert kept.restored > 0.1
    assert kept.image.min() >= 0


def test_beads_in_empty_air_are_put_back():
    fine, H = torch.zeros(4 * SIZE, 4 * SIZE), projnet.ParallelBeam(2 * SIZE, 300)
    along = torch.arange(4 * SIZE)
    for row, column, radius in np.random.default_rng(0).uniform([80, 80, 1], [300, 300, 5], (60, 3)):
        fine += 5 * (radius - torch.hypot(along - column, along[:, None] - row)).clamp(0, 1)
    x, y = torch.nn.functional.avg_pool2d(fine[None], 2)[0], scan(fine, H, photons=1e5)
    found = projnet.rpgd(y, H, smudge, max_iterations=3, guard=True).image
    assert regressed_snr(found, x) > regressed_snr(H.fbp(y), x)


def test_at_few_views_the_misfit_still_comes_down():
    x, H = grains(), projnet.ParallelBeam(SIZE, 18)
    y, smooth = scan(x, H, snr_db=50), smudge(x[None, None])[0, 0]
    before, after, true = (projnet.metrics.misfit(image, y, H) for image in (smooth, guard(smooth, y, H), x))
    assert before > 10 * true
    assert after < before / 6


def rods():
    x = 0.03 * DISC
    for row, column, value in ((25, 48, 3), (60, 25, 1), (62, 70, 1)):
        x = x + value * torch.from_numpy(np.hypot(OFFSETS - column + 48, OFFSETS[:, None] - row + 48) < 8)
    return x


def in_air(x):
    return torch.nn.functional.pad(x, [SIZE // 2] * 4)


def test_a_scan_that_no_image_explains_is_refitted_and_a_sound_one_is_not(monkeypatch):
    H, x = projnet.ParallelBeam(SIZE, 40), rods()
    hardened, sound = (scan(x, H, photons=1e5, hardening=each) for each in (0.4, 0))
    after = projnet.reconstruct(torch.stack([hardened, sound]), H).image
    monkeypatch.setattr("projnet.solvers.guard.coarsely_wrong", lambda *_: torch.tensor(False))
    before = projnet.reconstruct(torch.stack([hardened, sound]), H).image
    assert (H(after[0]) - hardened).norm() < 0.98 * (H(before[0]) - hardened).norm()
    assert after.min() >= 0
    assert torch.equal(after[1], before[1])


def test_an_over_smoothing_projector_beats_fbp_on_a_hardened_scan_too():
    noise = Noise(jitter_deg=0, photons=1e5, hardening=0.4)
    truth, H, y = problem_of(PARALLEL).scene(rods() + 0.1 * grains(), PARALLEL, noise, generator(0))
    found = projnet.rpgd(y, H, smudge, max_iterations=3, guard=True).image
    assert regressed_snr(found, truth) > regressed_snr(H.fbp(y), truth) + 1


@pytest.mark.parametrize("noise", [{}, {"snr_db": 60}])
def test_a_faint_wire_in_the_air_is_put_back(noise):
    x, H = in_air(DISC), projnet.ParallelBeam(2 * SIZE, 90)
    wired = x.clone()
    wired[160:162, 60:62] = 0.2  # its rays read 0.5 % of the highest, and so count as empty
    assert guard(x, scan(wired, H, **noise), H)[160:162, 60:62].mean() > 0.1


@pytest.mark.parametrize("views", [24, 144])
@pytest.mark.parametrize("noise", [{"snr_db": 30}, {"snr_db": 30, "blur": 1.0}, {"photons": 3e3}])
def test_noise_alone_is_not_put_back(views, noise):
    x, H = 0.6 * DISC, projnet.ParallelBeam(SIZE, views)
    y = scan(x, H, **noise)
    assert (guard(x, y, H) - x).norm() < 0.12 * (H.fbp(y) - H.fbp(H(x))).norm()


@pytest.mark.parametrize("unit", [1e-20, 1e15])
def test_neither_the_unit_nor_the_batch_matters(unit):
    x = torch.stack([grains(1), 0 * DISC, DISC])[:, None]
    y = torch.stack([scan(image[0], PARALLEL, snr_db=40) for image in x])[:, None].nan_to_num()
    together = guarded(unit * smudge(x), unit * y, PARALLEL, PARALLEL.noise_model(unit * y)) / unit
    for image, start, measured in zip(together, smudge(x), y, strict=True):
        torch.testing.assert_close(image[0], guard(start[0], measured[0], PARALLEL), atol=2e-3, rtol=0)


class Phase(projnet.Operator):
    dtype = torch.complex64

    def __init__(self, shape):
        self.image_shape = self.measurement_shape = shape

    def __call__(self, x):
        return 1j * x

    def adjoint(self, y):
        return -1j * y


@pytest.mark.parametrize("shape", [(2048,), (48, 48), (3, 48, 48)])
def test_it_serves_any_rank_and_complex_values(shape):
    x, H = torch.exp(0.3j * torch.arange(shape[-1])).expand(shape), Phase(shape)
    y = H(x) + 0.1 * torch.randn(shape, dtype=torch.complex64, generator=torch.Generator().manual_seed(1))
    result = projnet.rpgd(y, H, torch.zeros_like, max_iterations=2, guard=True)
    assert (result.image - x).norm() < (H.adjoint(y) - x).norm()


def test_the_true_image_is_not_sharpened_to_make_up_for_its_pixels():
    offsets = torch.arange(2 * SIZE) - SIZE + 0.5
    fine = torch.sigmoid(40 - torch.hypot(offsets, 1.3 * offsets[:, None]))
    fine = fine * (1 + 0.5 * torch.sin(offsets / 3) * torch.sin(offsets[:, None] / 4))
    x = torch.nn.functional.avg_pool2d(fine[None], 2)[0]
    assert regressed_snr(guard(x, scan(fine, PARALLEL, snr_db=60), PARALLEL), x) > 40


def test_what_the_operator_cannot_explain_adds_no_more_noise_than_fbp_has():
    fine, H = torch.from_numpy(np.kron(DISC, np.ones((4, 4), np.float32))), projnet.ParallelBeam(SIZE, 360)
    fine[100:300:40, 100:300:40] = 400  # inclusions much finer than a pixel, which alias
    x = torch.nn.functional.avg_pool2d(fine[None], 4)[0]
    y, plain = scan(fine, H, snr_db=60), torch.nn.functional.max_pool2d(x[None], 5, 1, 2)[0] < 2
    plain &= DISC > 0.999
    assert guard(x, y, H)[plain].std() < H.fbp(y)[plain].std()


def test_a_good_image_of_sharp_pins_is_left_as_good():
    offsets, H = torch.arange(2 * SIZE) - SIZE + 0.5, projnet.ParallelBeam(SIZE, 180, detectors=141)
    radius, across = torch.hypot(offsets, offsets[:, None]), offsets.abs() - 40
    fine = (torch.maximum(3 - (radius - 85).abs(), 20 - torch.hypot(across, across[:, None])) + 0.5).clamp(0, 1)
    x = torch.nn.functional.avg_pool2d(fine[None], 2)[0]
    assert regressed_snr(guard(x, scan(fine, H, photons=1e5), H), x) > 40


def test_the_user_is_told_when_much_was_put_back(caplog):
    y = scan(grains(), PARALLEL, snr_db=45)
    with caplog.at_level(logging.INFO):
        result = projnet.reconstruct(y, PARALLEL, projector=smudge, rpgd={"max_iterations": 3})
    assert "the guard put it back" in caplog.text
    assert result.record["noise"] == pytest.approx(10 ** (-45 / 20), rel=0.3)
    assert "Noise alone would give about 0." in result.summary
    assert result.misfit < 1.2 * result.record["noise"]

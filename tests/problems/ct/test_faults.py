import numpy as np
import pytest
import torch
from scipy.ndimage import binary_dilation

from projnet import ParallelBeam
from projnet.problems.noise import Noise
from projnet.problems.table import measure, problem_of
from projnet.seeding import generator

ALONG = torch.linspace(-1, 1, 64)


def disc(radius, down=0.0, across=0.0):
    return (torch.hypot(ALONG - across, ALONG[:, None] - down) < radius).float()


@pytest.mark.parametrize("fault", [{"hardening": 0.3}, {"scatter": 0.8}])
def test_where_long_rays_read_too_low_the_true_image_is_cupped(fault):
    x, H = disc(0.8), ParallelBeam(64, 16)
    truth, _, y = problem_of(H).scene(x, H, Noise(jitter_deg=0, **fault), generator(0))
    assert truth[32, 32] < 0.85 * truth[32, 9]
    assert (H(truth) - y).norm() < 0.1 * (H(x) - y).norm()


def test_beam_hardening_lowers_the_darkest_ray_by_its_share():
    x, H = disc(0.8), ParallelBeam(64, 16)
    assert measure(x, H, Noise(jitter_deg=0, hardening=0.3), generator(0)).max() == pytest.approx(0.7 * H(x).max())


@pytest.mark.parametrize("pixel_size", [1, 0.01])
def test_scatter_adds_the_same_light_to_every_detector(pixel_size):
    x, H = disc(0.8), ParallelBeam(64, 16, pixel_size=pixel_size)
    y = measure(x, H, Noise(jitter_deg=0, scatter=0.75, attenuation_scale=4), generator(0))
    direct, seen = (torch.exp(-4 * each / (64 * pixel_size)) for each in (H(x), y))
    scattered = 3 * direct.min()
    torch.testing.assert_close(seen, (direct + scattered) / (1 + scattered))


def test_the_streaks_in_a_true_images_air_are_a_smooth_background():
    x, H = disc(0.1, 0, -0.3) + disc(0.1, 0, 0.3), ParallelBeam(64, 128)
    truth, _, y = problem_of(H).scene(x, H, Noise(jitter_deg=0, hardening=0.4), generator(0))
    air = torch.from_numpy(~binary_dilation(x, iterations=3))
    smooth, streaked = (each.clamp_min(0).diff(n=2, dim=0)[air[1:-1]] for each in (truth, H.fbp(y, "hann")))
    assert smooth.norm() < 0.4 * streaked.norm()
    assert truth[air].sum() > 0.02 * truth.sum()


@pytest.mark.parametrize("arc", [np.pi, 2 * np.pi])
def test_a_wobble_shifts_the_views_by_its_size_but_does_not_move_the_object(arc):
    x, H = torch.exp(-((ALONG - 0.2) ** 2 + ALONG[:, None] ** 2) / 0.02), ParallelBeam(64, 90, arc=arc)
    sinograms = H(x), measure(x, H, Noise(jitter_deg=0, wobble=0.4), generator(0))
    steady, shaken = (((s * torch.arange(s.shape[1])).sum(1) / s.sum(1)).numpy() for s in sinograms)
    assert np.sqrt(np.square(shaken - steady).mean()) == pytest.approx(0.4, abs=0.005)
    assert abs(((shaken - steady) * np.exp(1j * np.asarray(H.geometry.angles))).mean()) < 0.005


@pytest.mark.parametrize("views", [1, 2])
def test_blank_images_and_single_views_stay_finite(views):
    H, noise = ParallelBeam(64, views), Noise(hardening=0.2, scatter=0.5, wobble=0.3, photons=1e3, crosstalk=1)
    for x in (disc(0), disc(0.5)):
        truth, _, y = problem_of(H).scene(x, H, noise, generator(0))
        assert truth.isfinite().all()
        assert y.isfinite().all()

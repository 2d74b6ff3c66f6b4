import numpy as np
import pytest
import torch

import projnet
from projnet import Blur
from projnet.models.conditioning import Conditioning
from projnet.problems.blur import psfs
from projnet.problems.blur.flat_noise import picture_noise
from projnet.problems.blur.leaves import dead_leaves
from projnet.problems.noise import Noise
from projnet.problems.table import measure
from projnet.seeding import generator


def test_a_mismeasured_psf_differs_a_little_and_from_edge_to_edge():
    psf = psfs.drawn("shake", 3, 1, generator(0))
    near, far = psfs.mismeasured(psf, generator(1))
    assert (near.sum(), far.sum()) == pytest.approx((1, 1))
    assert all(0.005 < np.abs(a - b).sum() < 0.6 for a, b in ((near, psf), (far, psf), (near, far)))

    H, x = Blur((40, 40), psf), torch.rand(40, 40, generator=torch.Generator().manual_seed(0))
    H.actual_psfs = [torch.from_numpy(each).float() for each in (near, far)]
    y = measure(x, H, Noise(), generator(0))
    torch.testing.assert_close(y[:, 0], Blur((40, 40), near)(x)[:, 0])
    torch.testing.assert_close(y[:, -1], Blur((40, 40), far)(x)[:, -1])


def test_with_a_mismeasured_psf_the_shipped_model_still_leads_the_best_tv():
    leads = []
    for seed in range(3):
        psf, x = psfs.drawn("shake", 3, 1, generator(seed)), torch.from_numpy(dead_leaves(96, generator(seed)))
        H = Blur(x.shape, psf)
        H.actual_psfs = [torch.from_numpy(each).float() for each in psfs.mismeasured(psf, generator(seed))]
        y = measure(x, H, Noise(snr_db=44), generator(0))
        tv = projnet.tv(y.expand(4, -1, -1), H, 1e-4 * 3.0 ** torch.arange(4)).image
        leads.append((tv - x).flatten(1).norm(dim=1).min() / (projnet.reconstruct(y, H).image - x).norm())
    assert np.mean(leads) > 1, leads


def test_shared_noise_is_shared_along_both_axes():
    noise = measure(torch.ones(96, 96), Blur((96, 96), [[1.0]]), Noise(snr_db=20, blur=1.0), generator(0)) - 1
    for axis in (0, 1):
        assert (noise * noise.roll(1, axis)).mean() / noise.square().mean() == pytest.approx(np.exp(-1 / 4), abs=0.05)


@pytest.mark.parametrize("psf", [psfs.gaussian(2.0), psfs.drawn("disc", 2, 1, generator(0))], ids=["gaussian", "disc"])
def test_the_noise_estimate_finds_shared_noise_and_adds_nothing_to_white(psf):
    H, x = Blur((128, 128), psf), torch.from_numpy(dead_leaves(128, generator(1)))
    for blur, least in ((0.0, 0.85), (0.6, 0.6)):
        y = measure(x, H, Noise(snr_db=38, blur=blur), generator(0))
        assert least < H.noise_spread(y).mean() / (y - H(x)).std() < 1.15
    assert picture_noise(y).mean() < 0.45 * (y - H(x)).std()


def test_a_psf_that_stops_nothing_leaves_the_estimate_alone():
    y = torch.from_numpy(dead_leaves(128, generator(1)))
    assert torch.equal(Blur(y.shape, psfs.gaussian(0.4)).noise_spread(y), picture_noise(y))


@pytest.mark.parametrize("smoothing", [0, 0.55, 0.7, 0.85, 1])
def test_a_network_is_told_how_much_smoothed_noise_its_step_brings_in(smoothing):
    x, H = torch.from_numpy(dead_leaves(128, generator(2))), Blur((128, 128), psfs.gaussian(2.0))
    y = measure(x, H, Noise(snr_db=20, blur=smoothing), generator(0))[None, None]
    H = H.suited_to(y[0, 0])
    told, brought = Conditioning.of(y, H, H.noise_model(y)).noise, H.descent(y - H(x), "filtered")
    assert 1 / 1.5 < brought.norm() / told.norm() < 1.5

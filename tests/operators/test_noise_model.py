import numpy as np
import pytest
import torch

import projnet
from projnet.operators.roughness import noise_std
from projnet.problems.ct.phantoms.body import body_phantom
from projnet.problems.noise import Noise
from projnet.problems.table import measure
from projnet.seeding import generator


def relative_noise(y):
    return projnet.NoiseModel(y, 2).relative


BODY = torch.from_numpy(body_phantom(128, generator(0)))


def scans(views, **noise):
    H = projnet.ParallelBeam(128, views)
    return H(BODY), measure(BODY, H, Noise(jitter_deg=0, **noise), generator(1))


@pytest.mark.parametrize("views", [48, 200])
@pytest.mark.parametrize(
    "noise",
    [
        {"snr_db": 40},
        {"snr_db": 25},
        {"snr_db": 35, "blur": 0.8},
        {"photons": 1e4},
        {"photons": 300},
    ],
)
def test_the_estimate_is_near_the_true_noise(views, noise):
    clean, y = scans(views, **noise)
    assert float(relative_noise(y)) == pytest.approx(float((y - clean).norm() / y.norm()), rel=0.3)


def test_rays_without_photons_are_not_taken_for_noiseless():
    _, y = scans(200, photons=300, attenuation_scale=12)
    starved = y == y.max()
    assert starved.float().mean() > 0.1
    assert noise_std(y)[starved].min() >= noise_std(y)[~starved].median() > 0


def test_only_unusually_noisy_rays_lose_weight():
    y, std = torch.ones(2, 1, 10, 10), torch.full((2, 1, 10, 10), 0.05)
    std[..., 0, 0] *= 2
    std[1] /= 100
    noisy, quiet = projnet.NoiseModel(y, 2, std).weights.square().flatten(1)
    assert noisy.tolist() == pytest.approx([0.25] + 99 * [1], abs=0.01)
    assert quiet.eq(1).all()
    assert projnet.NoiseModel(0 * y, 2, 0.0).weights.eq(1).all()


def test_photon_noise_is_larger_behind_the_object():
    clean, y = scans(200, photons=1e4)
    expected = (torch.exp(clean * 8 / 128) / 1e4).sqrt() * 128 / 8
    assert expected.max() > 5 * expected.min()
    assert np.percentile((noise_std(y) / expected).log().abs(), 90) < 0.25


@pytest.mark.parametrize("shape", [(1, 1), (3, 40), (40, 3), (9, 13)])
def test_blank_and_tiny_measurements_have_none(shape):
    assert relative_noise(torch.zeros(2, *shape)).tolist() == relative_noise(torch.ones(2, *shape)).tolist() == [0, 0]

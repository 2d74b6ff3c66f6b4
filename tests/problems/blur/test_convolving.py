import numpy as np
import pytest
import torch
from PIL import Image
from scipy import ndimage, signal

import projnet
from projnet.metrics import snr
from projnet.operators.roughness import noise_std
from projnet.problems.blur import psfs
from projnet.problems.blur.leaves import dead_leaves
from projnet.seeding import generator

PSF = generator(0).dirichlet(np.ones(30)).reshape(6, 5)
SHAKE = psfs.drawn("shake", 2.5, 1, generator(1))


@pytest.fixture(scope="module")
def scene():
    return dead_leaves(96, generator(2))


def noisy(values, std):
    return torch.from_numpy(values + generator(3).normal(0, std, values.shape)).float()


@pytest.mark.parametrize("edges", ["mirror", "open"])
@pytest.mark.parametrize("stride", [1, 3])
def test_it_passes_the_check(stride, edges):
    projnet.check_operator(projnet.Blur((17, 22), PSF, stride, edges))


@pytest.mark.parametrize("stride", [1, 2, 3])
def test_it_convolves_as_scipy_does(scene, stride):
    x = scene[:17, :22]
    mirrored = projnet.Blur(x.shape, PSF, stride)(torch.from_numpy(x))
    assert np.allclose(mirrored, ndimage.convolve(x, PSF, mode="reflect")[::stride, ::stride], atol=1e-6)
    opened = projnet.Blur((12, 18), PSF, stride, "open")(torch.from_numpy(x))
    assert np.allclose(opened, signal.convolve2d(x, PSF, "valid")[::stride, ::stride], atol=1e-6)


@pytest.mark.parametrize("stride", [2, 3, 4])
def test_the_bicubic_psf_shrinks_as_pillow_does(scene, stride):
    theirs = np.array(Image.fromarray(scene).resize((96 // stride,) * 2, Image.BICUBIC))
    ours = projnet.Blur(scene.shape, psfs.bicubic(stride), stride)(torch.from_numpy(scene))
    assert np.allclose(ours[2:-2, 2:-2], theirs[2:-2, 2:-2], atol=1e-5)


@pytest.mark.parametrize("keys", [{"method": "fbp"}, {"method": "rl"}, {"method": "tv", "tv": {"lam": 2e-4}}])
@pytest.mark.parametrize("own", [False, True])
def test_a_cropped_picture_is_sharpened_up_to_its_edges(scene, keys, own):
    y, edge = noisy(signal.convolve2d(scene, SHAKE, "valid"), 0.003), len(SHAKE) // 2
    truth = torch.from_numpy(scene[edge:-edge, edge:-edge])
    image = projnet.reconstruct(y, projnet.Blur(y.shape, SHAKE) if own else {"psf": SHAKE}, **keys).image
    rim = torch.ones_like(y, dtype=torch.bool)
    rim[4:-4, 4:-4] = False
    assert snr(image, truth) > snr(y, truth) + 3
    assert snr(image[rim], truth[rim], 1) > snr(y[rim], truth[rim], 1) + 1


def test_mirrored_edges_stay_if_the_picture_has_them(scene):
    H = projnet.Blur(scene.shape, SHAKE)
    assert H.suited_to(noisy(H(torch.from_numpy(scene)).numpy(), 0.003)).edges == "mirror"


def test_the_noise_is_found_and_texture_is_not_taken_for_it(scene):
    H = projnet.Blur(scene.shape, SHAKE)
    assert float(H.noise_spread(noisy(H(torch.from_numpy(scene)).numpy(), 0.02)).mean()) == pytest.approx(
        0.02, rel=0.15
    )
    textured = noisy(np.zeros((96, 96)), 0.1) * (torch.arange(96) > 30) + noisy(np.zeros((96, 96)), 0.01).T
    textured += torch.linspace(0, 3, 96)[:, None]
    passing = projnet.Blur(scene.shape, [[1.0]])  # through the shake, such texture could only have been noise
    assert float(passing.noise_spread(textured).mean()) < float(noise_std(textured).mean()) / 2
    shaken = noisy(H(textured - torch.linspace(0, 3, 96)[:, None]).numpy(), 0.01)
    assert float(H.noise_spread(shaken).mean()) == pytest.approx(0.01, rel=0.25)


def test_the_noise_of_very_few_photons_is_found():
    counts = torch.from_numpy(generator(0).poisson(0.02, (64, 64))).float()
    assert float(projnet.Blur((64, 64), PSF).noise_spread(counts).mean()) == pytest.approx(0.02**0.5, rel=0.25)


@pytest.mark.parametrize(
    ("psf", "cause"),
    [(PSF * np.nan, "NaN"), (np.ones((9, 3)), "larger than"), (PSF - PSF.mean(), "no light"), (PSF[None], "one real")],
)
def test_a_bad_psf_is_refused(psf, cause):
    with pytest.raises(projnet.InputError, match=cause):
        projnet.Blur((8, 8), psf)


def test_a_psf_is_scaled_with_a_notice(caplog):
    assert np.allclose(projnet.Blur((8, 8), 40 * PSF).psf, PSF)
    assert "sums to 40. It is scaled" in caplog.text

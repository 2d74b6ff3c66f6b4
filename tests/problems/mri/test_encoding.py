import shutil
import subprocess

import numpy as np
import pytest
import torch

import projnet
from projnet.metrics import snr
from projnet.problems.mri.encoding import CoilSampling
from projnet.problems.mri.espirit import espirit
from projnet.problems.mri.fourier import centred, root_sum_of_squares, to_kspace
from projnet.problems.mri.masks import make_mask
from projnet.problems.mri.shapes import shapes_phantom
from projnet.problems.mri.simulation import coil_images
from projnet.problems.mri.spectral_noise import spectral_noise
from projnet.seeding import generator


def randn(*shape):
    return torch.randn(*shape, dtype=torch.complex64, generator=torch.Generator().manual_seed(sum(shape)))


def head(size=64, fold=1.0):
    rng = generator(1)
    return coil_images(torch.from_numpy(shapes_phantom(size, True, rng)), 6, size, fold, rng)


def lines(shape, acceleration=3, center=20):
    return make_mask("equispaced", shape, acceleration, center, generator(0))


@pytest.mark.parametrize("maps", [None, randn(3, 15, 18), randn(2, 3, 15, 18)])
def test_it_passes_the_check(maps):
    projnet.check_operator(projnet.MRI(randn(15, 18).real > 0, maps))


def test_sampling_coil_images_passes_the_check():
    projnet.check_operator(CoilSampling(lines((15, 18), 3, 4), 3))


def test_the_transform_is_centred_and_orthonormal():
    x, maps, mask = randn(15, 18), randn(3, 15, 18), np.arange(18) % 2
    spectra = np.fft.fft2(np.fft.ifftshift((maps * x).numpy(), (1, 2)), norm="ortho")
    assert np.allclose(projnet.MRI(mask, maps)(x), np.fft.fftshift(spectra, (1, 2)) * mask, atol=1e-5)


@pytest.mark.skipif(not shutil.which("bart"), reason="BART is not installed")
@pytest.mark.parametrize("shape", [(16, 20), (15, 17), (18, 20)])
def test_it_agrees_with_bart(tmp_path, shape):
    x, maps, mask = randn(*shape), randn(3, *shape), lines(shape, 2, 4)
    for name, values in {"x": x[None], "maps": maps, "mask": mask[None].cfloat()}.items():
        (tmp_path / f"{name}.hdr").write_text(f"# Dimensions\n{shape[0]} {shape[1]} 1 {len(values)}\n")
        values.permute(1, 2, 0).numpy().ravel("F").tofile(tmp_path / f"{name}.cfl")
    for command in ("fmac x maps coils", "fft -u 3 coils full", "fmac full mask y"):
        subprocess.run(["bart", *command.split()], cwd=tmp_path, check=True)
    theirs = np.fromfile(tmp_path / "y.cfl", np.complex64).reshape(*shape, 3, order="F").transpose(2, 0, 1)
    assert np.allclose(projnet.MRI(mask, maps)(x), theirs, atol=1e-5)


@pytest.mark.parametrize("mask", [lines((6, 8), 2, 2), lines((8, 6), 2, 2).T, randn(6, 8).real > 0])
def test_the_filtered_step_is_the_damped_solution(mask):
    H = projnet.MRI(mask, randn(3, 6, 8))
    H.damping, y = 0.3, randn(3, 6, 8)
    A = H(torch.eye(48, dtype=torch.complex64).reshape(48, 6, 8)).flatten(1).T
    normal = A.mH @ A + 0.3 * H.maps.abs().square().sum(1).max() * torch.eye(48)
    assert snr(H.descent(y, "filtered").flatten(), torch.linalg.solve(normal, A.mH @ y.flatten()), 1) > 60


@pytest.mark.parametrize(("fold", "sets"), [(1.0, 1), (1.9, 2)])
def test_espirit_explains_the_coil_images_and_finds_a_fold(fold, sets):
    images, mask = head(64, fold), lines((64, 64))
    maps = espirit(to_kspace(images) * mask, mask, 0.0)
    H = projnet.MRI(mask, maps)
    assert len(maps) == sets
    assert snr(H.coil_images(H.combined(images)), images, 3) > 30
    if fold > 1:
        one = projnet.MRI(mask, maps[0])
        assert snr(one.coil_images(one.combined(images)), images, 3) < 20


@pytest.mark.parametrize("pattern", ["equispaced", "random", "poisson"])
def test_a_mask_has_its_centre_and_its_density(pattern):
    mask = make_mask(pattern, (48, 64), 4, 8, generator(0))
    assert centred(mask, (8, 8)).all()
    assert float(mask.float().mean()) == pytest.approx(0.265 if pattern == "poisson" else 0.344, abs=0.015)


def test_the_noise_is_found_under_the_signal():
    y = (to_kspace(head(96)) + 0.03 * randn(6, 96, 96)) * lines((96, 96))
    assert float(spectral_noise(y)) == pytest.approx(0.03, rel=0.2)


def test_tv_beats_zero_filling_and_keeps_what_was_measured():
    images, mask = head(), lines((64, 64))
    y, H = to_kspace(images) * mask, CoilSampling(mask, 6)
    found, truth = projnet.tv(y, H, lam=0.002).image, root_sum_of_squares(images)
    assert snr(H.picture(found), truth) > snr(H.picture(H.fbp(y)), truth) + 6
    assert snr(H(found), y, 3) > 100


def test_sets_of_maps_keep_their_axis_and_a_batch_is_solved_item_by_item():
    H = projnet.MRI(torch.ones(16, 16), randn(2, 6, 16, 16))
    x = randn(3, 2, 16, 16)
    assert snr(projnet.tv(H(x), H, lam=torch.full((3,), 1e-3), iterations=300).image, x, 3).min() > 30


@pytest.mark.parametrize(
    ("mask", "maps", "cause"),
    [
        (torch.ones(5), randn(2, 8, 8), "does not fit"),
        (torch.full((8, 8), 0.5), randn(2, 8, 8), "must be 1 where"),
        (torch.ones(8, 8), randn(2, 8, 8) * torch.nan, "finite"),
    ],
)
def test_bad_parts_are_refused(mask, maps, cause):
    with pytest.raises(projnet.InputError, match=cause):
        projnet.MRI(mask, maps)

"""The shipped MRI and blur models, on generated data."""

from itertools import product

import numpy as np
import pytest
import torch
from scipy.signal import convolve2d

import projnet
from projnet.datasets.splits import DataSettings
from projnet.metrics import misfit, snr
from projnet.models.checkpoint import checkpoint_path
from projnet.pipeline.loading import read_checkpoint
from projnet.problems.blur import psfs
from projnet.problems.blur.leaves import dead_leaves
from projnet.problems.mri.espirit import espirit
from projnet.problems.mri.protocol import Protocols
from projnet.problems.noise import Noise
from projnet.problems.table import measure, problem_of
from projnet.seeding import generator
from projnet.settings import read_conf

SHAKE = psfs.drawn("shake", 2.5, 1, generator(1))


@pytest.fixture(scope="module")
def scan():
    keys = {"problem": "mri", "size": 80, "coils": 6, "center_lines": 16}
    problem = problem_of(keys)
    head = problem.images(DataSettings(), "test", 80)[0]
    return problem.scene(head, problem.operator(keys), Noise(snr_db=35), generator(0))


@pytest.fixture(scope="module")
def shaken():
    scene, edge = dead_leaves(96, generator(2)), len(SHAKE) // 2
    y = convolve2d(scene, SHAKE, "valid")
    return torch.from_numpy(scene[edge:-edge, edge:-edge]), torch.from_numpy(y + generator(3).normal(0, 0.01, y.shape))


def test_they_are_small_and_name_no_folder():
    assert sum(checkpoint_path(name).stat().st_size for name in ("mri", "blur")) < 20e6
    for name, version in product(("mri", "blur"), ("", "_v1")):
        checkpoint = read_checkpoint(name + version)
        assert (checkpoint.problem, checkpoint.progress, checkpoint.settings["data"]["root"]) == (name, None, None)


def test_mri_is_far_better_than_zero_filling_in_any_unit(scan, caplog):
    truth, result = scan.H.picture(scan.truth), projnet.reconstruct(np.stack([scan.y, 1e-9 * scan.y]), "mri")
    assert snr(result.image[0], truth) > snr(scan.H.picture(scan.H.fbp(scan.y)), truth) + 10
    assert snr(1e9 * result.image[1], result.image[0]) > 45
    assert result.misfit < 1e-5
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_mri_with_given_maps_keeps_their_phase_and_scale(scan):
    H = projnet.MRI(scan.H.sampled, 3j * espirit(scan.y, scan.H.sampled, 0.0, 1)[0])
    result = projnet.reconstruct(scan.y, H)
    assert snr(H.coil_images(result.image), scan.truth, 3) > snr(scan.H.fbp(scan.y), scan.truth, 3) + 8
    assert result.misfit < 0.03


def test_a_blank_slice_stays_blank_and_one_of_noise_stays_faint(scan):
    noise = 1e-3 * torch.randn(scan.y.shape, dtype=scan.y.dtype, generator=torch.Generator().manual_seed(0))
    image = projnet.reconstruct(torch.stack([0 * noise, scan.y, noise * scan.H.sampled]), "mri").image
    assert not image[0].any()
    assert image[2].max() < 0.01


def test_deconvolution_beats_tv_whatever_the_offset_and_the_unit(shaken):
    truth, y = shaken
    result = projnet.reconstruct(torch.stack([y, 1000 * y + 3e4, y - 5]), {"psf": SHAKE})
    tv = max(
        snr(projnet.reconstruct(y, {"psf": SHAKE}, method="tv", tv={"lam": lam}).image, truth) for lam in (5e-4, 1e-3)
    )
    for image in (result.image[0], (result.image[1] - 3e4) / 1000, result.image[2] + 5):
        assert snr(image, truth) > tv
    assert result.record["slices"][0]["misfit"] < 1.1 * 0.01 / float(y.square().mean().sqrt())


@pytest.mark.parametrize("stride", [2, 4])
def test_an_enlargement_beats_bicubic_and_shrinks_back_to_its_input(stride):
    truth = torch.from_numpy(dead_leaves(96, generator(4)))
    H = projnet.Blur(truth.shape, psfs.bicubic(stride), stride)
    image = projnet.reconstruct(y := H(truth), H).image
    bicubic = torch.nn.functional.interpolate(y[None, None], scale_factor=stride, mode="bicubic")[0, 0]
    assert snr(image, truth) > snr(bicubic, truth) + 1
    assert misfit(image, y, H) < 0.01


def test_beads_keep_their_light():
    scene, light = np.full((72, 72), 20.0), np.geomspace(5e3, 1e5, 9).reshape(3, 3)
    scene[12::24, 12::24] += light
    y = generator(5).poisson(convolve2d(scene, psf := psfs.gaussian(1.8), "same", "symm"))
    image = projnet.reconstruct(y, {"psf": psf}, check=False).image.numpy()
    assert (image - 20).reshape(3, 24, 3, 24)[:, 6:19, :, 6:19].sum((1, 3)) == pytest.approx(light, rel=0.05)


def test_smoothed_noise_is_not_sharpened():
    truth = torch.from_numpy(dead_leaves(112, generator(6)))
    y = measure(truth, H := projnet.Blur(truth.shape, psfs.gaussian(2.0)), Noise(snr_db=26, blur=0.8), generator(0))
    assert snr(projnet.reconstruct(y, H, check=False).image, truth) > snr(H(truth), truth)


def test_a_separate_reference_serves_a_scan_with_gaps_in_its_middle():
    problem, keys = problem_of({"problem": "mri"}), read_conf("variety/mri.yaml")["instrument"]
    H = Protocols.parse(keys | {"reference_share": 1, "coils": [8, 8]}).draw(64, generator(0))
    truth, H, y = problem.scene(problem.images(DataSettings(), "test", 64)[0], H, Noise(snr_db=35), generator(0))
    assert not H.sampled[:, 30:34].all()
    image = projnet.reconstruct(y, H, check=False).image
    assert snr(H.picture(image), H.picture(truth)) > 22


def test_noise_does_not_keep_a_scan_with_gaps_in_its_middle_folded():
    problem, keys = problem_of({"problem": "mri"}), {"size": 96, "coils": 8, "acceleration": 4}
    scores = []
    for own_lines, reference_lines in ((24, 0), (0, 24)):
        H = problem.operator(keys | {"center_lines": own_lines})
        H.reference_lines = reference_lines
        truth, H, y = problem.scene(problem.images(DataSettings(), "test", 96)[0], H, Noise(snr_db=24), generator(0))
        scores.append(snr(H.picture(projnet.reconstruct(y, H, check=False).image), H.picture(truth)))
    assert scores[1] > scores[0] - 3


def test_a_uniform_picture_stays_uniform():
    assert np.allclose(projnet.reconstruct(np.full((24, 30), 7.0), {"sigma": 1.0}).image, 7, atol=1e-4)


def test_the_model_of_another_problem_is_refused_or_noted(shaken, caplog):
    y = shaken[1].float()
    for checkpoint, cause in {"mri": "trained for mri", "clinical": "trained for ct"}.items():
        with pytest.raises(projnet.InputError, match=cause):
            projnet.reconstruct(y, {"psf": SHAKE}, checkpoint=checkpoint)
    projnet.rpgd(y, projnet.Blur(y.shape, SHAKE), projnet.load_projector(), max_iterations=1)
    assert "load_projector('blur')" in caplog.text

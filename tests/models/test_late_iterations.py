"""A conditioned network's run settles on one image, however far alpha has shrunk."""

from dataclasses import replace

import pytest
import torch

import projnet
from projnet.datasets.splits import DataSettings
from projnet.models.conditioning import Conditioning
from projnet.problems.noise import Noise
from projnet.problems.table import problem_of
from projnet.seeding import generator
from projnet.solvers.rpgd import Iterate

H = projnet.ParallelBeam(64, 90)


@pytest.fixture(scope="module")
def y():
    image = problem_of(H).images(DataSettings(phantom_kind="body"), "val", 128)[0]
    return problem_of(H).scene(image, H, Noise(photons=1e5, jitter_deg=0), generator(0)).y


def shown_move(y, alpha, unrelaxed):
    y, x = y[None, None], H.fbp(y)[None, None]
    now = Iterate.start(x, alpha)._replace(k=5)
    return Conditioning.of(y, H, H.noise_model(y), 1, unrelaxed).channels(x + alpha, now)[0, 2]


@pytest.mark.parametrize(
    ("alpha", "unrelaxed", "size"), [(1, True, 1), (0.05, True, 1), (0.05, False, 0.05), (0, True, 0)]
)
def test_the_network_is_shown_the_move_before_relaxation(y, alpha, unrelaxed, size):
    torch.testing.assert_close(shown_move(y, alpha, unrelaxed), torch.full((64, 64), float(size)))


def test_a_heavily_relaxed_run_settles_on_the_same_image(y):
    F = projnet.load_projector()

    def apart(recipe):
        keys = {"tol": 0, "relax": False, "recipe": recipe, "guard": False}
        free = projnet.rpgd(y, H, F, alpha=0.5, max_iterations=24, **keys).image
        return (projnet.rpgd(y, H, F, alpha=0.1, max_iterations=120, **keys).image - free).norm()

    assert apart(F.recipe) < 0.5 * apart(replace(F.recipe, unrelaxed_move=False))


@pytest.mark.slow
def test_a_run_that_has_settled_has_not_stalled():
    H = projnet.ParallelBeam(96, 48)
    image = problem_of(H).images(DataSettings(phantom_kind="body"), "val", 192)[2]
    y = problem_of(H).scene(image, H, Noise(photons=1e5, jitter_deg=0), generator(0)).y
    result = projnet.rpgd(y, H, projnet.load_projector(), max_iterations=130)
    assert result.alphas[-1] < 0.1
    assert not result.stalled


def test_a_released_checkpoint_is_shown_the_move_as_it_was():
    assert not projnet.load_projector("ct_v1").recipe.unrelaxed_move

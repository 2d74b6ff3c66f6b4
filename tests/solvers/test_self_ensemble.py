from dataclasses import replace

import pytest
import torch

from projnet import InputError, ParallelBeam, rpgd
from projnet.pipeline.loading import read_checkpoint
from projnet.solvers.self_ensemble import turned

H = ParallelBeam(32, 8)
IMAGE = torch.rand(32, 32, generator=torch.Generator().manual_seed(0))
SLOPE = torch.linspace(-0.2, 0.2, 32)  # an error that the eight orientations cancel


def lopsided(v):
    return (IMAGE.mean() + SLOPE).expand_as(v)


def test_the_eight_orientations_differ_and_are_undone():
    image, seen = torch.arange(6.0).view(1, 1, 2, 3), []
    for k in range(9):
        assert torch.equal(turned(lambda v: seen.append(v.tolist()) or 2 * v, image, k), 2 * image)
    assert seen[0] == seen[8] == image.tolist()
    assert len(set(map(str, seen))) == 8


def test_turns_change_nothing_for_a_projector_that_has_no_preferred_direction():
    upright, turning = (rpgd(H(IMAGE), H, torch.relu, max_iterations=10, turns=turns) for turns in (False, True))
    assert torch.equal(upright.image, turning.image)


def test_turns_average_away_a_lopsided_error_and_steps_still_shrink():
    upright, turning = (rpgd(H(IMAGE), H, lopsided, C=0.95, tol=1e-3, turns=turns) for turns in (False, True))
    assert (turning.image - IMAGE.mean()).norm() < 0.05 * (upright.image - IMAGE.mean()).norm()
    assert (turning.residuals[1:] <= 0.95 * turning.residuals[:-1] * 1.0001).all()


@pytest.mark.parametrize(("F", "stalls"), [(lopsided, False), (lambda v: 2 * v + 1, True)])
def test_a_stall_is_judged_by_the_mean_of_the_orientations(F, stalls):
    result = rpgd(H(IMAGE), H, F, C=0.9, tol=1e-2, turns=True)
    assert result.alphas[-1] < 0.1
    assert (bool(result.stalled), bool(result.converged)) == (stalls, not stalls)


@pytest.mark.parametrize(("asks", "relax", "turns"), [(True, True, True), (True, False, False), (False, True, False)])
def test_auto_turns_only_a_relaxed_run_of_a_projector_that_asks(asks, relax, turns):
    def F(v):
        return lopsided(v)

    F.settles = asks
    auto, named = (rpgd(H(IMAGE), H, F, max_iterations=3, relax=relax, turns=t).image for t in ("auto", turns))
    assert torch.equal(auto, named)


@pytest.mark.parametrize(
    ("schedule", "turned", "stage", "turns"),
    [
        ({"leap": 12}, True, 2, True),
        ({"leap": 12}, True, 1, False),
        ({"leap": 12}, False, 2, False),
        ({"leap": 0}, True, 2, False),
        ({}, True, 2, False),  # from a release without leaps, whose images must not change
    ],
)
def test_a_checkpoint_turns_if_it_saw_turned_images_along_leaping_runs(schedule, turned, stage, turns):
    shipped = read_checkpoint("clinical")
    settings = {"schedule": {"ensembles": [["fbp"], ["trajectory"]], **schedule}, "variety": {"turns": turned}}
    assert replace(shipped, settings=shipped.settings | settings, stage=stage).projector().settles is turns


@pytest.mark.parametrize("key", ["turns", "finish"])
def test_a_bad_setting_is_named(key):
    with pytest.raises(InputError, match=rf"rpgd\.{key}"):
        rpgd(H(IMAGE), H, torch.relu, **{key: "no"})

import math
from dataclasses import replace

import pytest
import torch

from projnet import ParallelBeam, load_projector, rpgd
from projnet.methods.plan import RPGDSettings
from projnet.models.conditioning import coverage
from projnet.models.recipe import IterationRule, Recipe

CPU = torch.device("cpu")
DENSE, SPARSE, ARC = ParallelBeam(64, 128), ParallelBeam(64, 6), ParallelBeam(64, 64, arc=math.radians(120))


def test_coverage_tells_few_views_from_a_short_arc():
    assert coverage(DENSE, CPU)[1] == pytest.approx(1, abs=0.02)
    assert coverage(ARC, CPU)[1] == pytest.approx(120 / 180, abs=0.05)
    fine, coarse = coverage(ParallelBeam(64, 16), CPU)
    assert fine < 0.6 * coverage(DENSE, CPU)[0]
    assert coarse > 0.95


def test_what_a_scan_leaves_open_gets_more_passes():
    passes = IterationRule(usual=10, most=40)
    assert [passes.count(H, CPU) for H in (DENSE, SPARSE, ARC)] == [pytest.approx(10, abs=2), 40, 40]


@pytest.mark.parametrize("count", [1, 3, 10, 1000])
def test_every_run_ends_with_shrinking_steps(count):
    factors = IterationRule().factors(count)
    assert factors[-1] < 1
    assert len(factors) <= min(count, IterationRule.most)


@pytest.mark.parametrize(("growth", "stalled"), [(1.2, False), (4, True)])
def test_settling_is_no_stall_but_a_collapse_before_it_is(growth, stalled):
    moves, y = (growth**k for k in range(10)), DENSE(torch.ones(64, 64))
    result = rpgd(
        y,
        DENSE,
        lambda v: v + next(moves),
        1e-6,
        "auto",
        max_iterations=10,
        recipe=Recipe(1e-6, passes=IterationRule()),
    )
    assert result.alphas[-1] < 0.1
    assert result.stalled == stalled


def test_damping_stops_a_run_without_making_it_converged():
    y, recipe = DENSE(torch.ones(64, 64)), Recipe(1e-6, passes=IterationRule())
    restless, resting = (
        rpgd(y, DENSE, F, 1e-6, "auto", max_iterations=40, tol=1e-3, recipe=replace(recipe, passes=IterationRule(6, 6)))
        for F in (lambda v: v + 0.005, torch.ones_like)
    )
    assert restless.iterations < 40
    assert (bool(restless.converged), bool(resting.converged)) == (False, True)


@pytest.mark.parametrize("keys", [{"gamma": 1.001}, {"gamma": 2.0}, {"step": "plain"}])
def test_the_step_changes_neither_the_iterations_nor_C(keys):
    recipe, y = Recipe(1.0, guided=True, passes=IterationRule()), torch.ones(1, 1, *DENSE.measurement_shape)
    usual, other = (RPGDSettings(**each).resolve(recipe, y, DENSE) for each in ({}, keys))
    assert (other.stop, other.C) == (usual.stop, usual.C)


@pytest.mark.parametrize(
    ("keys", "told"), [({}, ""), ({"step": "plain"}, "sees the image alone"), ({"relax": False}, "guard=auto means")]
)
def test_an_auto_that_follows_another_setting_says_so(keys, told, caplog):
    caplog.set_level("INFO", "projnet")
    rpgd(DENSE(torch.ones(64, 64)), DENSE, load_projector(), max_iterations=1, **keys)
    assert told in caplog.text if told else not caplog.text

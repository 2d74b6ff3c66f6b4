import math

import pytest
import torch

from projnet import ParallelBeam, rpgd
from projnet.models.guidance import coverage
from projnet.models.recipe import Passes, Recipe
from projnet.pipeline.learned import RPGDSettings

CPU = torch.device("cpu")
DENSE, SPARSE, ARC = ParallelBeam(64, 128), ParallelBeam(64, 6), ParallelBeam(64, 64, arc=math.radians(120))


def test_coverage_tells_few_views_from_a_short_arc():
    assert coverage(DENSE, CPU)[1] == pytest.approx(1, abs=0.02)
    assert coverage(ARC, CPU)[1] == pytest.approx(120 / 180, abs=0.05)
    fine, coarse = coverage(ParallelBeam(64, 16), CPU)
    assert fine < 0.6 * coverage(DENSE, CPU)[0]
    assert coarse > 0.95


def test_what_a_scan_leaves_open_gets_more_passes():
    passes = Passes(usual=10, most=40)
    assert [passes.count(H, CPU) for H in (DENSE, SPARSE, ARC)] == [pytest.approx(10, abs=2), 40, 40]


@pytest.mark.parametrize("count", [1, 3, 10, 1000])
def test_every_run_ends_with_shrinking_steps(count):
    factors = Passes().factors(count)
    assert factors[-1] < 1
    assert len(factors) <= min(count, Passes.most)


@pytest.mark.parametrize(("growth", "stalled"), [(1.2, False), (4, True)])
def test_settling_is_no_stall_but_a_collapse_before_it_is(growth, stalled):
    moves, y = (growth**k for k in range(10)), DENSE(torch.ones(64, 64))
    result = rpgd(
        y, DENSE, lambda v: v + next(moves), 1e-6, "auto", max_iterations=10, recipe=Recipe(1e-6, passes=Passes())
    )
    assert result.alphas[-1] < 0.1
    assert result.stalled == stalled


@pytest.mark.parametrize("keys", [{"gamma": 2.0}, {"step": "plain"}])
def test_a_step_that_the_model_never_saw_gets_no_free_passes(keys):
    recipe = Recipe(1.0, guided=True, passes=Passes())
    assert max(RPGDSettings().schedule(recipe, DENSE, CPU)[1]) > 1
    assert max(RPGDSettings(**keys).schedule(recipe, DENSE, CPU)[1]) < 1

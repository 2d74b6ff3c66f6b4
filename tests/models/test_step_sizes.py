import pytest
import torch

import projnet
from projnet.models.checkpoint import checkpoint_path
from projnet.pipeline.choosing import MethodSettings, build_method
from projnet.problems.noise import Noise
from projnet.problems.table import measure
from projnet.seeding import generator

H = projnet.ParallelBeam(128, 12)
BUMP = torch.exp(-(torch.linspace(-2, 2, 128)[:, None] ** 2 + torch.linspace(-2, 2, 128) ** 2))
SCANS = torch.stack([measure(BUMP, H, Noise(snr_db=snr), generator(0)) for snr in (None, 42, 30)])


def step_sizes(y, size):
    return projnet.Recipe().step_sizes("auto", y, projnet.ParallelBeam(size, y.shape[-2]))


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_auto_falls_with_the_noise_in_any_unit(unit):
    assert step_sizes(unit * SCANS, 128).tolist() == [2.5, pytest.approx(1.5, abs=0.15), 0.8]


def test_auto_falls_as_the_views_grow_denser():
    sparse = step_sizes(SCANS[1], 128)
    dense, wide = (step_sizes(SCANS[1].repeat(2, 1), size) for size in (128, 256))
    assert float(sparse - dense) == pytest.approx(0.602, abs=1e-3)
    assert float(wide) == pytest.approx(float(sparse))


@pytest.mark.parametrize("y", [torch.zeros(2, 4, 9), torch.ones(2, 4, 9), torch.rand(2, 4, 2)])
def test_auto_is_largest_where_no_noise_can_be_seen(y):
    assert step_sizes(y, 9).tolist() == [2.5, 2.5]


def test_each_slice_of_a_batch_takes_its_own_step():
    def run(y, gamma):
        return projnet.rpgd(y, H, lambda v: 0.9 * v, gamma, max_iterations=3).image

    together = run(SCANS, "auto")
    torch.testing.assert_close(together[0], run(SCANS[0], 2.5))
    torch.testing.assert_close(together[2], run(SCANS[2], 0.8))
    assert not torch.allclose(together[2], run(SCANS[2], 2.5), atol=1e-3)


def test_auto_takes_no_step_that_unrelaxed_pgd_cannot_bear():
    auto, one = (projnet.rpgd(SCANS[0], H, torch.relu, g, relax=False, max_iterations=5).image for g in ("auto", 1))
    assert torch.equal(auto, one)


def test_the_command_follows_the_noise_only_for_a_network_trained_on_trajectories(pytestconfig):
    def gamma(checkpoint=None, **rpgd):
        return build_method(MethodSettings(checkpoint=checkpoint, device="cpu"), rpgd, {}, {})[0].rpgd.gamma

    assert gamma("clinical") == gamma(checkpoint_path("clinical")) == "auto"
    assert gamma() == 1
    assert gamma(gamma=0.5) == 0.5
    assert gamma(pytestconfig.rootpath / "tests/io/format-1.ckpt") == 2

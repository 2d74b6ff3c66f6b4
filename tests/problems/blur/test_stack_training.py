"""Training on generated Z stacks."""

import numpy as np
import pytest
import torch

import projnet
from projnet.datasets.splits import DataSettings
from projnet.models.recipe import IterationRule
from projnet.networks.conditioned import ConditionedUNet
from projnet.problems.blur import psfs
from projnet.problems.blur.specimens import specimen
from projnet.problems.noise import Noise
from projnet.problems.table import open_split
from projnet.seeding import generator
from projnet.settings import read_conf
from projnet.training.augmentation import Augmentation
from projnet.training.on_policy import OnPolicyRuns, supervised
from projnet.training.sampling import Sampler
from projnet.training.schedule import Schedule

LENSES = read_conf("variety/blur.yaml")["instrument"]


def stack(phantom="specimens", kind="wide_field", size=24, **keys):
    H = projnet.Blur((32, 32), psfs.gaussian(1))
    keys |= {"phantom": phantom, "sizes": [size, size], "instrument": LENSES | {"psfs": [kind], "widths": [1, 1]}}
    sampler = Sampler(open_split(DataSettings(), "train", 32, H), H, Noise(), Augmentation.parse(keys), True)
    return sampler.for_network(sampler.draw([generator(1)]), torch.device("cpu"))


def test_a_wide_field_spreads_its_light_out_of_focus_and_a_pinhole_stops_it():
    wide, confocal = (psfs.through_focus(kind, 1.5, 14, generator(0)) for kind in ("wide_field", "confocal"))
    assert np.unravel_index(wide.argmax(), wide.shape) == (14, 14, 14)
    assert wide[14, 14, 12:17] / wide.max() == pytest.approx(np.exp(-(np.arange(-2, 3) ** 2) / (2 * 1.5**2)), abs=0.05)
    assert wide[20].sum() > 0.85 * wide[14].sum()
    assert confocal[20].sum() < 0.6 * confocal[14].sum()


def test_a_specimen_may_be_smaller_than_its_bodies():
    assert all(0 < specimen(8, generator(seed)).max() <= 1 for seed in range(60))


@pytest.mark.parametrize("keys", [{}, {"size": 56}, {"fine_share": 1}])
def test_a_stack_is_measured_from_its_true_volume(keys):
    (truth, H, y), _ = stack(**keys)
    assert truth.shape == (1, *H.image_shape)
    assert (H(truth) - y).norm() < 1e-4 * y.norm()


def test_a_run_learns_across_each_axis_and_stresses_the_stack_over_its_margin():
    network, seen = ConditionedUNet([4, 8]), []
    (truth, H, _), _ = known = stack()

    def seeing(planes):
        seen.append(planes[:, :1].detach())
        return network(planes)

    runs = OnPolicyRuns(lambda _: (supervised(*known), generator(0)), 0, Schedule(pool=1), IterationRule(), {}, 1)
    for axis in range(3):
        sample, _ = runs.advance(0, axis, seeing)
        runs.conclude([-10.0 * axis])
        given = runs.states["0/0"]["before"][0, 0].movedim(axis, 0)
        torch.testing.assert_close(seen[axis].sum((1, 2, 3)), given.sum((1, 2)), atol=1e-3, rtol=1e-4)
        assert sample.estimate.requires_grad
        assert sample.estimate.shape == truth[:, None].shape
        assert (sample.weights == 1).sum() == np.prod(H.measurement_shape) < sample.weights.numel()


@pytest.mark.parametrize("keys", [{"phantom": "emitters"}, {"kind": "gaussian"}])
def test_a_picture_and_a_stack_cannot_be_mixed(keys):
    with pytest.raises(projnet.InputError, match="specimens together with"):
        stack(**keys)

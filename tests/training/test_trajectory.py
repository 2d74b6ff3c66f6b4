import shutil

import pytest
import torch

from projnet import InputError, ParallelBeam, rpgd
from projnet.seeding import generator
from projnet.training.ensembles import ENSEMBLES, Group
from projnet.training.saving import Saving

IMAGE = torch.rand(32, 32, generator=torch.Generator().manual_seed(0))
GENERAL = [
    "variety=general",
    "variety.views=[6,12]",
    "schedule.epochs=[1,2]",
    "schedule.ensembles=[[fbp],[trajectory]]",
    "schedule.crops=[1,3]",
    "schedule.images=4",
    "schedule.averaging=5",
    "schedule.run_lengths=[2,15]",
    "schedule.leap=8",
    "schedule.clamp=true",
    "variety.spot_share=0.5",
    "network.widths=[24,24]",  # wide enough for Muon's own steps
]


def blur(x):
    return torch.nn.functional.avg_pool2d(x, 3, 1, 1)


@pytest.mark.parametrize("length", [1, 6, 30])
def test_a_trajectory_holds_the_very_inputs_that_rpgd_gives_the_network(length):
    H, fed = ParallelBeam(32, 8), []
    rpgd(H(IMAGE), H, lambda v: fed.append(v[0, 0]) or blur(v), max_iterations=length, tol=0)
    inputs = run_inputs(blur, run_lengths=[length])
    places = [next(k for k, v in enumerate(fed) if torch.equal(v, kept)) for kept in inputs]
    assert len(set(places)) == min(length, 12)
    assert max(places) >= 0.6 * (length - 1)


def run_inputs(F, image=IMAGE, **settings):
    H = ParallelBeam(32, 8)
    return ENSEMBLES["trajectory"].perturb(
        Group(image[None], H, lambda: H(image[None]), [generator(0)]), F, **settings
    )[0]


@pytest.mark.parametrize(("ahead", "gained"), [(0, 0), (12, 3 * 11)])  # three jumps, each in place of an iteration
def test_extrapolation_reaches_in_few_iterations_what_a_long_run_reaches(ahead, gained):
    matrix = ParallelBeam(32, 8)(torch.eye(1024).view(-1, 32, 32)).flatten(1).T
    unseen, inputs = torch.linalg.svd(matrix).Vh[-1].view(32, 32), []

    def drift(v):
        return float(((v - IMAGE) * unseen).sum())

    def drifting(v):
        inputs.append(v)
        return (IMAGE + (drift(v) + 0.1) * unseen).expand_as(v)

    last = run_inputs(drifting, run_lengths=[36], extrapolation=ahead)[-1]
    assert 28 <= len(inputs) < 36
    # With C = 0.99, alpha shrinks by 1 % an iteration within a leg.
    assert 0.8 < (drift(last) - drift(inputs[0])) / (0.1 * (len(inputs) + gained)) <= 1


@pytest.mark.parametrize("ahead", [0, 12])
def test_a_blank_image_has_a_blank_trajectory(ahead):
    inputs = run_inputs(blur, image=torch.zeros(32, 32), run_lengths=[40], extrapolation=ahead)
    assert inputs.shape[1:] == (32, 32)
    assert len(inputs)
    assert not inputs.any()


@pytest.mark.parametrize("setting", ["leap=16", "leap=-1", "clamp=2"])
def test_a_bad_setting_is_named(train, tmp_path, setting):
    with pytest.raises(InputError, match=f"schedule.{setting.partition('=')[0]}"):
        train(tmp_path, f"schedule.{setting}")


@pytest.mark.slow
def test_a_trajectory_stage_resumes_exactly_in_mid_epoch_and_on_two_processes(train, tmp_path, monkeypatch):
    save = Saving._save

    def keep_one(saving, trainer, module):
        save(saving, trainer, module)
        if (module.progress.epoch, module.progress.step) == (2, 2):
            shutil.copy(tmp_path / "whole/checkpoints/last.ckpt", tmp_path / "middle.ckpt")

    with monkeypatch.context() as patch:
        patch.setattr(Saving, "_save", keep_one)
        whole = train(tmp_path / "whole", *GENERAL, "trainer.checkpoint_minutes=0")
    assert [row["step"] for row in whole.rows()] == ["2", "8", "14"]
    resume = f"resume={tmp_path / 'middle.ckpt'}"
    resumed = train(tmp_path / "resumed", *GENERAL, resume)
    assert torch.equal(resumed.weights(), whole.weights())
    assert resumed.metrics() == whole.metrics()
    shared = train(tmp_path / "shared", *GENERAL, resume, "trainer.devices=2")
    torch.testing.assert_close(shared.weights(), whole.weights(), rtol=0, atol=1e-5)
    with pytest.raises(InputError, match=r"variety\.fan_share"):
        train(tmp_path / "other", *GENERAL, resume, "variety.fan_share=1")


def test_the_frozen_network_is_the_mean_of_the_weights_so_far(train, tmp_path, monkeypatch):
    save, states = Saving._save, []

    def keep(saving, trainer, module):
        states.append((module.network.last.weight.detach().clone(), module.progress.frozen))
        save(saving, trainer, module)

    monkeypatch.setattr(Saving, "_save", keep)
    train(tmp_path, *GENERAL, "trainer.checkpoint_minutes=0")
    (first, _), (second, _), (_, frozen), *_ = states
    assert not torch.allclose(first, second)
    torch.testing.assert_close(frozen["last.weight"], (first + second) / 2, rtol=1e-5, atol=1e-9)

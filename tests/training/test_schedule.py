import dataclasses

import pytest
import torch
from omegaconf import OmegaConf

from projnet.cli.entry import compose
from projnet.errors import InputError
from projnet.training.objective import LOSSES, ClippedSGD
from projnet.training.schedule import Schedule


def schedule_of(*overrides):
    return Schedule(**OmegaConf.to_container(compose("train", overrides).schedule))


@pytest.fixture(scope="module")
def paper():
    return schedule_of("schedule=paper")


def test_the_papers_rate_falls_logarithmically_over_stage_1_and_then_holds(paper):
    schedule = dataclasses.replace(paper, epochs=[3, 1, 1])
    rates = [schedule.learning_rate(epoch, 0, images=2) for epoch in range(5)]
    assert rates == pytest.approx([1e-2, 10**-2.5, 1e-3, 1e-3, 1e-3])


@pytest.mark.parametrize(("decay", "quarter"), [("linear", 0.75), ("cosine", 0.853553)])
def test_the_rate_warms_up_and_then_decays(paper, decay, quarter):
    schedule = dataclasses.replace(paper, epochs=[1], lr=[[1, 0]], decay=decay, warmup_steps=4, batch_size=1)
    rates = [schedule.learning_rate(0, step, images=101) for step in (0, 25, 100)]
    assert rates == pytest.approx([0.2, quarter, 0], abs=1e-6)


def test_stages_may_be_empty_fewer_or_more(paper):
    def spans(**changes):
        return {stage.number: list(stage.epochs) for stage in dataclasses.replace(paper, **changes).stages()}

    assert spans(epochs=[2, 0, 1]) == {1: [0, 1], 3: [2]}
    assert spans(epochs=[1]) == {1: [0]}
    assert spans(epochs=[0, 1, 1, 2], ensembles=[["fbp"]] * 4, lr=[[1, 1]] * 4) == {2: [0], 3: [1], 4: [2, 3]}


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"epochs": 3}, "epochs"),
        ({"epochs": [0, 0, 0]}, "epochs"),
        ({"epochs": [1, -1, 1]}, "epochs"),
        ({"epochs": [1.5]}, "epochs"),
        ({"epochs": [1, 1, 1, 1]}, "ensembles"),
        ({"ensembles": [["fbp"], [], ["fbp"]]}, "ensembles"),
        ({"ensembles": [["fpb"]] * 3}, "ensembles"),
        ({"lr": 1e-3}, "lr"),
        ({"lr": [[1e-3]] * 3}, "lr"),
        ({"lr": [[1e-3, 0]] * 3}, "lr"),
        ({"loss": "l1"}, "loss"),
        ({"batch_size": 0}, "batch_size"),
        ({"crop_size": 2}, "crop_size"),
        ({"clip": float("nan")}, "clip"),
    ],
)
def test_a_bad_setting_is_named(paper, changes, key):
    with pytest.raises(InputError, match=f"schedule.{key}"):
        dataclasses.replace(paper, **changes)


def test_losses_have_their_stated_values_and_a_gradient_at_zero_error():
    error = torch.tensor([[3.0, 4, 0, 0], [0, 0, 0, 0]], requires_grad=True)
    for name, expected in {"mse": 6.25, "rmse": 2.5, "sum": 2500}.items():
        losses = LOSSES[name](error, 10.0)
        assert losses.tolist() == [expected, 0]
        assert torch.autograd.grad(losses.sum(), error)[0].isfinite().all()


def test_the_log_loss_weighs_a_decibel_alike_at_any_error_above_its_floor():
    error = torch.tensor([[0.0], [0.1], [0.2], [1], [2]], requires_grad=True)
    none, small, twice_small, large, twice_large = losses = LOSSES["log"](error, 1.0)
    assert none == 0 < small < twice_small < large
    assert (twice_small - small).item() == pytest.approx((twice_large - large).item(), rel=0.01)
    assert torch.autograd.grad(losses.sum(), error)[0].isfinite().all()


def test_sgd_clips_each_weights_update_and_is_otherwise_torchs():
    ours, torchs = (torch.zeros(2, requires_grad=True) for _ in range(2))
    optimizers = ClippedSGD([ours], 0.01, 0.99, 0.1, clip=0.01), torch.optim.SGD([torchs], 0.01, 0.99, weight_decay=0.1)
    for _ in range(3):
        for weight, optimizer in zip((ours, torchs), optimizers, strict=True):
            weight.grad = torch.tensor([0.1, 1e6])
            optimizer.step()
    assert ours.tolist() == pytest.approx([torchs[0].item(), -0.03])

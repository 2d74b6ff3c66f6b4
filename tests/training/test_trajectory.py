import shutil

import pytest
import torch

from projnet import InputError, ParallelBeam, rpgd
from projnet.data.noise import Noise, measure
from projnet.seeding import generator
from projnet.training.ensembles import ENSEMBLES
from projnet.training.stages import Stages
from projnet.training.variety import Variety

IMAGE = torch.rand(32, 32, generator=torch.Generator().manual_seed(0))
GENERAL = [
    "variety=general",
    "variety.views=[6,12]",
    "schedule.epochs=[1,2]",
    "schedule.ensembles=[[fbp],[trajectory]]",
    "schedule.crops=[1,3]",
    "schedule.images=4",
    "schedule.averaging=5",
    "schedule.run_lengths=[2,5]",
    "network.widths=[24,24]",  # wide enough for Muon's own steps
]


def blur(x):
    return torch.nn.functional.avg_pool2d(x, 3, 1, 1)


@pytest.mark.parametrize("length", [1, 6, 30])
def test_a_trajectory_holds_the_very_inputs_that_rpgd_gives_the_network(length):
    H, noise, fed = ParallelBeam(32, 8), Noise(jitter_deg=0), []
    rpgd(H(IMAGE), H, lambda v: fed.append(v[0, 0]) or blur(v), max_iterations=length, tol=0)
    inputs = ENSEMBLES["trajectory"].perturb(IMAGE, H, noise, blur, generator(0), run_lengths=[length])
    places = [next(k for k, v in enumerate(fed) if torch.equal(v, kept)) for kept in inputs]
    assert len(set(places)) == min(length, 12)
    assert max(places) >= 0.6 * (length - 1)


def test_a_trajectory_stage_resumes_exactly_in_mid_epoch_and_on_two_processes(train, tmp_path, monkeypatch):
    save = Stages._save

    def keep_one(stages, trainer, ends_stage):
        save(stages, trainer, ends_stage)
        if (stages.progress.epoch, stages.progress.step) == (2, 2):
            shutil.copy(tmp_path / "whole/checkpoints/last.ckpt", tmp_path / "middle.ckpt")

    with monkeypatch.context() as patch:
        patch.setattr(Stages, "_save", keep_one)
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
    save, states = Stages._save, []

    def keep(stages, trainer, ends_stage):
        states.append((stages.module.network.last.weight.detach().clone(), stages.progress.frozen))
        save(stages, trainer, ends_stage)

    monkeypatch.setattr(Stages, "_save", keep)
    train(tmp_path, *GENERAL, "trainer.checkpoint_minutes=0")
    (first, _), (second, _), (_, frozen), *_ = states
    assert not torch.allclose(first, second)
    torch.testing.assert_close(frozen["last.weight"], (first + second) / 2, rtol=1e-5, atol=1e-9)


def test_no_variety_changes_nothing():
    H, noise = ParallelBeam(32, 8), Noise(snr_db=40)
    image, *rest = Variety().draw(IMAGE, H, noise, generator(0))
    assert image is IMAGE
    assert rest == [H, noise]


def test_variety_keeps_to_its_ranges_and_shares():
    variety = Variety(views=(10, 40), fan_share=0.3, gaussian_share=0.5, poisson_share=0.2, zoom_share=1)
    images, operators, noises = zip(
        *(variety.draw(IMAGE, ParallelBeam(32, 8), Noise(), generator(i)) for i in range(300)), strict=True
    )
    assert {image.shape for image in images} == {IMAGE.shape}
    assert min(map(torch.count_nonzero, images)) < 0.25 * IMAGE.numel()
    views = [H.geometry.views for H in operators]
    assert 10 <= min(views) < 12
    assert 38 < max(views) <= 40
    assert sum(H.geometry.beam == "fan" for H in operators) == pytest.approx(90, abs=25)
    levels = [noise.snr_db for noise in noises if noise.snr_db]
    assert len(levels) == pytest.approx(150, abs=25)
    assert 33 <= min(levels) < max(levels) <= 55
    assert sum(bool(noise.photons) for noise in noises) == pytest.approx(60, abs=25)


def test_blurred_noise_keeps_its_snr_and_is_shared_by_neighbours():
    H = ParallelBeam(32, 30)
    added = measure(IMAGE, H, Noise(snr_db=20, blur=1, jitter_deg=0), generator(0)) - H(IMAGE)
    assert float(added.norm() / H(IMAGE).norm()) == pytest.approx(0.1, rel=1e-3)
    assert (added[:, 1:] * added[:, :-1]).sum() / added.square().sum() > 0.6


@pytest.mark.parametrize(
    "settings", [{"views": 45}, {"views": (40, 30)}, {"fan_share": 2}, {"gaussian_share": 0.8, "poisson_share": 0.4}]
)
def test_bad_variety_is_named(settings):
    with pytest.raises(InputError, match=f"variety.{next(iter(settings))}"):
        Variety(**settings)

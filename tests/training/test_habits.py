"""What a research team expects of a LightningModule."""

import copy
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import LambdaCallback, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from torch import nn
from torch.utils.data import TensorDataset

import projnet
from projnet.errors import InputError
from projnet.networks import build_network
from projnet.training import EnsembleData, Noise, ProjectorModule, Stages

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")

H = projnet.ParallelBeam(16, 6)
IMAGES = torch.rand(4, 16, 16, generator=torch.Generator().manual_seed(0))
SHORT = {"epochs": [1, 1, 1], "crops": 1, "batch_size": 4}  # 1, 2 and 3 steps
ON_POLICY = {"epochs": [1], "ensembles": [["live"]], "crops": 4, "batch_size": 4, "pool": 1, "scanners": 2}


@pytest.fixture(autouse=True)
def _empty_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def network(name="small"):
    torch.manual_seed(0)
    return build_network({"name": name, "widths": [4, 8]})


def weights(module):
    return nn.utils.parameters_to_vector(weight.contiguous() for weight in module.parameters())


def trainer_with(*callbacks, **arguments):
    quiet = {"accelerator": "cpu", "logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    return Trainer(callbacks=list(callbacks), **quiet | arguments)


def fit(module, schedule, *callbacks, data=None, ckpt_path=None, **arguments):
    trainer = trainer_with(Stages(**schedule), *callbacks, **arguments)
    trainer.fit(module, datamodule=data or EnsembleData(IMAGES, IMAGES[:1], H), ckpt_path=ckpt_path)
    return trainer


class WithAdam(ProjectorModule):
    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 1e-5)


class WithScheduler(ProjectorModule):
    def configure_optimizers(self):
        optimizer = super().configure_optimizers()
        halving = torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.5)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": halving, "interval": "step"}}


@pytest.mark.parametrize(("kind", "rates"), [(WithAdam, [1e-5] * 6), (WithScheduler, 4e-3 / 2 ** np.arange(6))])
def test_an_own_optimiser_or_scheduler_keeps_its_rates_and_resumes(kind, rates):
    seen, whole, resumed = [], kind(network()), kind(network())
    watch = LambdaCallback(on_before_optimizer_step=lambda _, __, used: seen.append(used.param_groups[0]["lr"]))
    fit(whole, SHORT, watch, ModelCheckpoint("all", "{step}", save_top_k=-1, every_n_train_steps=1))
    assert seen == pytest.approx(rates)
    fit(resumed, SHORT, ckpt_path="all/step=4.ckpt")
    assert torch.equal(weights(resumed), weights(whole))


def test_a_compiled_network_is_the_same_model():
    graphs = []

    def backend(graph, inputs):
        graphs.append(graph)
        return graph

    plain, compiled = (
        ProjectorModule(network("guided")),
        ProjectorModule(torch.compile(network("guided"), backend=backend)),
    )
    for module in (plain, compiled):
        fit(module, ON_POLICY)
    assert graphs
    compiled.save("model.ckpt")
    torch.testing.assert_close(weights(ProjectorModule.load_from_checkpoint("model.ckpt")), weights(plain))
    assert projnet.load_projector("model.ckpt").recipe.guided


@pytest.mark.slow
def test_the_command_compiles_and_still_resumes_to_the_same_bits(train, stop_at, tmp_path):
    keys = ["trainer.compile=true", "schedule.epochs=[2]", "resume=auto"]
    whole, plain = train(tmp_path / "whole", *keys), train(tmp_path / "plain", *keys[1:])
    torch.testing.assert_close(whole.weights(), plain.weights(), rtol=0, atol=1e-4)
    stop_at(2, lambda: train(tmp_path / "broken", *keys))
    torch.compiler.reset()
    assert torch.equal(train(tmp_path / "broken", *keys).weights(), whole.weights())


@pytest.mark.parametrize(
    "degrees", [np.linspace(-60, 60, 13), [-50, -44, -20, 0, 3, 31, 47, 80, 95]], ids=["even", "uneven"]
)
def test_a_checkpoint_keeps_its_angles(degrees):
    tilted, module = projnet.ParallelBeam(16, angles=np.radians(degrees)), ProjectorModule(network())
    fit(module, {"epochs": [1], "crops": 1}, data=EnsembleData(IMAGES, IMAGES[:1], tilted))
    module.save("model.ckpt")
    np.testing.assert_allclose(module.checkpoint().operator.build().geometry.angles, np.radians(degrees), atol=1e-9)
    truth = torch.zeros(16, 16)
    truth[3:7, 8:13] = 1
    np.save("y.npy", tilted(truth))
    found = projnet.reconstruct("y.npy", checkpoint="model.ckpt", method="fbp", scan={"axes": "vd"})
    torch.testing.assert_close(found.image, tilted.fbp(tilted(truth)))


def test_the_trainer_tests_and_logs_hyperparameters():
    module = ProjectorModule(network("guided"), rpgd={"max_iterations": 2})
    trainer = fit(module, ON_POLICY, logger=CSVLogger("logs"))
    assert (module.hparams.network["widths"], module.hparams.schedule["scanners"]) == ([4, 8], 2)
    assert "scanners: 2" in next(Path("logs").rglob("hparams.yaml")).read_text()

    data = EnsembleData(IMAGES, IMAGES, H, Noise(jitter_deg=0), test_images=IMAGES[2:])
    (scores,) = trainer_with().test(module, datamodule=data, verbose=False)
    solved = projnet.reconstruct(
        H(IMAGES[2:]), H, projector=module.projector("float32"), rpgd={"max_iterations": 2}, check=False
    )
    assert scores["test_rpgd_snr"] == pytest.approx(
        projnet.regressed_snr(solved.image, IMAGES[2:]).mean().item(), abs=1e-3
    )
    assert module.projector().recipe.guided  # which the test's data module knows nothing of

    fresh, path = (
        ProjectorModule(network("guided"), rpgd={"max_iterations": 2}),
        trainer.checkpoint_callback.best_model_path,
    )
    assert trainer_with().test(fresh, datamodule=data, ckpt_path=path, verbose=False) == [scores]
    with pytest.raises(InputError, match="test_images="):
        trainer_with().test(module, datamodule=EnsembleData(IMAGES, IMAGES, H))


def test_a_finished_module_takes_more_epochs():
    module = ProjectorModule(network())
    path = fit(module, SHORT).checkpoint_callback.best_model_path
    by_limit, by_stages, again = (ProjectorModule(network()) for _ in range(3))
    fit(
        by_limit,
        SHORT,
        ModelCheckpoint("all", "{step}", save_top_k=-1, every_n_train_steps=1),
        ckpt_path=path,
        max_epochs=5,
    )
    fit(by_stages, SHORT | {"epochs": [1, 1, 3]}, ckpt_path=path)
    fit(again, SHORT, ckpt_path="all/step=10.ckpt", max_epochs=5)
    assert [row["stage"] for row in by_limit.progress.rows] == [1, 2, 3, 3, 3]
    assert torch.equal(weights(by_limit), weights(by_stages))
    assert torch.equal(weights(by_limit), weights(again))
    fit(module, SHORT, max_epochs=4)
    assert len(module.progress.rows) == 4
    with pytest.raises(InputError, match=r"another schedule\.epochs"):
        fit(ProjectorModule(network()), SHORT | {"epochs": [2, 1, 1]}, ckpt_path=path)


def test_a_finished_command_takes_more_epochs_and_more_stages(train):
    before = train("run", "schedule.epochs=[1]").rows()
    rows = train("run", "schedule.epochs=[2,1]", "resume=auto").rows()
    assert (rows[0]["loss"], [row["stage"] for row in rows]) == (before[0]["loss"], ["1", "1", "2"])
    with pytest.raises(InputError, match=r"schedule\.epochs is"):
        train("run", "schedule.epochs=[3,1]", "resume=auto")


@pytest.mark.parametrize(("name", "schedule"), [("small", SHORT), ("guided", ON_POLICY)])
def test_measured_pairs_are_used_as_they_are_and_reach_a_loss_that_asks(name, schedule):
    gains = []

    def loss(estimate, target, y, H):
        gains.append(float(y.norm() / H(target).norm()))
        return (H(estimate) - y).square().mean()

    module, pairs = ProjectorModule(network(name), loss=loss), TensorDataset(1.5 * H(IMAGES), IMAGES)
    fit(module, schedule, data=EnsembleData(pairs, [(H(IMAGES[0]).numpy(), IMAGES[0])], H))
    assert gains == pytest.approx([1.5] * (24 if name == "small" else 16))
    assert not torch.equal(weights(module), weights(network(name)))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: EnsembleData([(H(IMAGES[0]), IMAGES[0])], IMAGES, H, Noise(snr_db=30)), "Leave out noise"),
        (
            lambda: fit(ProjectorModule(network()), SHORT, data=EnsembleData([(IMAGES[0], H(IMAGES[0]))], IMAGES, H)),
            r"pairs \(y, x\)",
        ),
        (lambda: fit(ProjectorModule(network(), loss=lambda a, b, H: a), SHORT | {"crop_size": 8}), "whole images"),
    ],
)
def test_a_mistake_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_a_loss_whose_target_is_called_y_gets_the_target():
    module = ProjectorModule(network(), loss=lambda x, y: (x - y).abs().mean())
    fit(module, SHORT | {"crop_size": 8})
    assert not torch.equal(weights(module), weights(network()))


def test_a_cut_checkpoint_names_the_whole_ones_beside_it(train):
    run = train("run", "schedule.epochs=[1,1]")
    for name in ("last", "stage2"):
        run.checkpoint(name).write_bytes(run.checkpoint(name).read_bytes()[:5000])
    with pytest.raises(InputError, match=r"whole, the latest first: (best|stage1)\.ckpt, (best|stage1)\.ckpt\.$"):
        train("run", "schedule.epochs=[1,1]", "resume=auto")


def test_workers_change_no_bit_and_pass_a_message_on(train, reference):
    assert torch.equal(train("run", "trainer.workers=2").weights(), reference.weights())
    spoilt = copy.deepcopy(IMAGES)
    spoilt[2, 0, 0] = torch.nan
    with pytest.raises(InputError, match=r"^Image 2 of train has NaN"):
        fit(ProjectorModule(network()), SHORT, data=EnsembleData(spoilt, IMAGES, H, workers=1))

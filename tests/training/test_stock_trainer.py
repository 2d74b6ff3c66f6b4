"""The module, the DataModule and the stages in a Trainer that projnet did not make."""

import copy
import pickle
import runpy
from functools import partial
from pathlib import Path

import pytest
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.plugins import MixedPrecision
from torch import nn

import projnet
from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.networks import build_network
from projnet.problems.table import open_split
from projnet.training import Augmentation, EnsembleData, Noise, ProjectorModule, Stages

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")

H = projnet.ParallelBeam(16, 6)
IMAGES = torch.rand(5, 16, 16, generator=torch.Generator().manual_seed(0))
SHORT = {"epochs": [1, 1, 1], "crops": 1, "batch_size": 3}  # 2, 4 and 5 steps
ON_POLICY = {"epochs": [2], "ensembles": [["live"]], "crops": 3, "batch_size": 3, "pool": 2}  # 6 steps each


@pytest.fixture(autouse=True)
def _empty_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def network(name="small"):
    torch.manual_seed(0)
    return build_network({"name": name, "widths": [4, 8]})


def weights(module):
    return nn.utils.parameters_to_vector(weight.contiguous() for weight in module.parameters())


def fit(module, *callbacks, data=None, ckpt_path=None, **arguments):
    quiet = {"accelerator": "cpu", "logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    trainer = Trainer(callbacks=list(callbacks), **quiet | arguments)
    trainer.fit(module, datamodule=data or EnsembleData(IMAGES, IMAGES[:2], H), ckpt_path=ckpt_path)
    return trainer


def test_a_trainer_with_no_arguments_trains_through_the_default_stages():
    module = ProjectorModule(network())
    Trainer().fit(module, datamodule=EnsembleData(IMAGES[:1], IMAGES[:1], H))
    assert [row["stage"] for row in module.progress.rows] == [1] * 5 + [2] * 2 + [3]
    assert not torch.equal(weights(module), weights(network()))
    (path,) = Path().rglob("*.ckpt")
    assert torch.equal(weights(ProjectorModule.load_from_checkpoint(path)), weights(module))
    assert torch.equal(projnet.load_projector(path)(IMAGES), module.projector()(IMAGES))


def test_it_gives_the_commands_weights(train, reference, images):
    start = train("start", "schedule.epochs=[1]", "schedule.lr=[[0,0]]").checkpoint()
    module = ProjectorModule.load_from_checkpoint(start)
    sets = (list(open_split(DataSettings(root=str(images)), split, 32)) for split in ("train", "val"))
    data = EnsembleData(*sets, projnet.ParallelBeam(32, 8), Noise(snr_db=40))
    stages = Stages(epochs=[2, 2, 1], batch_size=3, crop_size=16, crops=2, pool=2)
    trainer = fit(module, stages, data=data)
    assert torch.equal(weights(module), reference.weights())
    for key in ("val_snr", "val_ssim", "loss", "loss_dynamic", "lr", "stage"):
        assert trainer.callback_metrics[key] == pytest.approx(float(reference.rows()[-1][key]))

    carried_on = ProjectorModule(network())
    fit(carried_on, stages, data=data, ckpt_path=reference.checkpoint("stage1"))
    assert torch.equal(weights(carried_on), reference.weights())


def test_callbacks_monitor_the_scores():
    module, best = (
        ProjectorModule(network(), rpgd={"max_iterations": 2}),
        ModelCheckpoint(monitor="val_rpgd_snr", mode="max"),
    )
    fit(module, Stages(**SHORT), EarlyStopping("val_snr", mode="max", patience=1, min_delta=100), best)
    assert len(module.progress.rows) == 2
    assert best.best_model_score == pytest.approx(max(row["val_rpgd_snr"] for row in module.progress.rows))
    scores = Trainer(logger=False).validate(module, datamodule=EnsembleData(IMAGES, IMAGES[:2], H), verbose=False)
    assert scores[0]["val_snr"] == pytest.approx(module.progress.rows[-1]["val_snr"])


@pytest.mark.parametrize(
    ("name", "schedule", "accumulated"), [("small", SHORT, 1), ("guided", ON_POLICY, 1), ("guided", ON_POLICY, 2)]
)
def test_lightnings_own_checkpoints_resume_exactly_from_any_step(name, schedule, accumulated):
    whole, saver = (
        ProjectorModule(network(name)),
        ModelCheckpoint("all", "{step}", save_top_k=-1, every_n_train_steps=1),
    )
    steps = fit(whole, Stages(**schedule), saver, accumulate_grad_batches=accumulated).global_step
    for step in (2, 3, steps - 2, steps):  # at the ends of epochs, and within them
        module = ProjectorModule(network(name))
        trainer = fit(
            module, Stages(**schedule), ckpt_path=f"all/step={step}.ckpt", accumulate_grad_batches=accumulated
        )
        assert (trainer.global_step, trainer.current_epoch) == (steps, sum(schedule["epochs"]))
        assert torch.equal(weights(module), weights(whole))
    with pytest.raises(InputError, match=r"another schedule\.flips"):
        fit(ProjectorModule(network(name)), Stages(**schedule, flips=False), ckpt_path="all/step=2.ckpt")


def test_an_own_network_loss_and_optimiser_train_and_are_passed_again_to_load():
    first = nn.Conv2d(1, 1, 3, padding=1)
    loss = nn.BCEWithLogitsLoss(pos_weight=torch.ones(1))  # with a buffer, which must stay out of the checkpoint
    module = ProjectorModule(copy.deepcopy(first), loss=loss, optimizer=partial(torch.optim.SGD, lr=0.5))
    fit(module, Stages(epochs=[1], lr=[[2, 1]], crops=1))
    assert module.progress.rows[-1]["lr"] == 0.25
    module.save("mine.ckpt")
    for path in Path().rglob("*.ckpt"):
        assert torch.equal(weights(ProjectorModule.load_from_checkpoint(path, network=first)), weights(module))
        with pytest.raises(InputError, match="pass network="):
            ProjectorModule.load_from_checkpoint(path)
    assert not torch.equal(weights(first), weights(module))


def test_the_trainers_precision_reaches_the_network_and_nothing_else():
    mixed, ours = ProjectorModule(network()), ProjectorModule(network(), precision="bfloat16")
    fit(mixed, Stages(**SHORT), precision="bf16-mixed")
    fit(ours, Stages(**SHORT))
    fit(full := ProjectorModule(network()), Stages(**SHORT))
    assert mixed.progress.rows == ours.progress.rows != full.progress.rows


def test_float16_gradients_are_unscaled_before_they_are_clipped():
    runs = [ProjectorModule(network()) for _ in range(2)]
    scaled = MixedPrecision("16-mixed", "cpu", torch.amp.GradScaler("cpu", init_scale=1024))
    for module, plugins in zip(runs, ([scaled], []), strict=True):
        fit(module, Stages(epochs=[1], crops=1, optimizer="adamw", clip=1e-4), plugins=plugins)
    means = (next(reversed(run.trainer.optimizers[0].state.values()))["exp_avg"].norm().item() for run in runs)
    assert next(means) == pytest.approx(next(means), rel=0.05)


def test_data_serve_a_second_module_and_everything_can_be_sent_to_another_process():
    data, first, second = EnsembleData(IMAGES[:, None].numpy(), IMAGES, H), *(ProjectorModule(network()) for _ in "12")
    first, data = pickle.loads(pickle.dumps((first, data)))
    for module in (first, second):
        fit(module, Stages(**SHORT), data=data)
    assert torch.equal(weights(first), weights(second))
    with pytest.raises(InputError, match="finished its schedule"):
        fit(first, Stages(**SHORT), data=data)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda: fit(ProjectorModule(network()), data=EnsembleData(H(IMAGES), IMAGES, H)),
            "not their measurements alone",
        ),
        (lambda: fit(ProjectorModule(network()), data=EnsembleData(1000 * IMAGES - 1000, IMAGES, H)), "Air must be 0"),
        (lambda: fit(ProjectorModule(network()), data=EnsembleData([(IMAGES[0], 1)], IMAGES, H)), "true images alone"),
        (lambda: EnsembleData(IMAGES, [], H), "one to validate on"),
        (lambda: EnsembleData(IMAGES, IMAGES, H, variety=Augmentation(phantom="lab")), r"data\.root"),
        (lambda: fit(ProjectorModule(nn.Conv2d(1, 2, 1))), "keep the shape"),
        (lambda: ProjectorModule(nn.ReLU()), "weights to train"),
        (lambda: ProjectorModule(net := network(), optimizer=torch.optim.Adam(net.parameters())), "must make one"),
        (lambda: ProjectorModule(network()).projector(), "not been trained"),
        (lambda: fit(ProjectorModule(network()), Stages(epoch=[1])), "Did you mean epochs"),
        (lambda: fit(ProjectorModule(network()), precision="bf16-true"), "must stay float32"),
        (lambda: fit(ProjectorModule(network()), EarlyStopping("val_snr")), "mode='max'"),
        (lambda: Trainer(logger=False).fit(ProjectorModule(network()), [IMAGES]), "needs datamodule="),
    ],
)
def test_a_mistake_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_the_example_is_short_and_beats_fbp():
    path = Path(__file__).parents[2] / "examples" / "own_trainer.py"
    found = runpy.run_path(str(path))
    truth, H = found["truth"], found["H"]
    assert projnet.regressed_snr(found["result"].image, truth) > projnet.regressed_snr(H.fbp(H(truth)), truth) + 2
    assert len(path.read_text().splitlines()) < 30

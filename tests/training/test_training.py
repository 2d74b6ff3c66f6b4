import logging
from types import SimpleNamespace

import pytest
import torch
import yaml
from omegaconf import OmegaConf

from projnet.cli.entry import compose
from projnet.datasets.splits import DataSettings
from projnet.errors import DivergenceError, InputError
from projnet.metrics import image_scores
from projnet.networks import build_network
from projnet.operators import Operator
from projnet.pipeline.loading import load_projector, read_checkpoint
from projnet.problems.ct.tomography import ParallelBeam
from projnet.problems.noise import Noise
from projnet.problems.table import measure, open_split
from projnet.seeding import generator
from projnet.training.datamodule import Batch, EnsembleData
from projnet.training.ensembles import ENSEMBLES, Ensemble
from projnet.training.module import ProjectorModule
from projnet.training.schedule import Schedule


def test_a_run_leaves_its_stages_metrics_and_config(reference):
    assert [(row["epoch"], row["stage"], row["step"]) for row in reference.rows()] == [
        ("0", "1", "4"),
        ("1", "1", "8"),
        ("2", "2", "16"),
        ("3", "2", "24"),
        ("4", "3", "34"),
    ]
    saved = {name: reference.load(name) for name in ("stage1", "stage2", "stage3", "last")}
    assert [(c["stage"], c["epoch"], c["global_step"]) for c in saved.values()] == [
        (1, 1, 8),
        (2, 3, 24),
        (3, 4, 34),
        (3, 4, 34),
    ]
    assert torch.equal(reference.weights("stage3"), reference.weights())
    assert not torch.equal(reference.weights("stage2"), reference.weights())
    assert yaml.safe_load((reference.folder / "config.yaml").read_text()) == saved["last"]["settings"]
    assert read_checkpoint(reference.checkpoint()).operator.build().geometry == ParallelBeam(32, 8).geometry


def test_validation_scores_are_the_means_of_one_pass_over_the_images(reference, images):
    H, F = ParallelBeam(32, 8), load_projector(reference.checkpoint(), precision="float32")
    truth = torch.stack(list(open_split(DataSettings(root=str(images)), "val", 32)))
    y = torch.stack([measure(x, H, Noise(snr_db=40), generator(0, "val", i)) for i, x in enumerate(truth)])
    for name, values in image_scores(F(H.fbp(y)[:, None])[:, 0], truth, H).items():
        assert float(reference.rows()[-1][f"val_{name}"]) == pytest.approx(values.mean().item(), abs=1e-3)
    assert reference.snr == float(reference.rows()[-1]["val_snr"])


def test_each_stage_sees_exactly_its_ensembles_and_the_previous_epochs_network(train, tmp_path, monkeypatch):
    probe, state = torch.rand(1, 1, 32, 32, generator=torch.Generator().manual_seed(0)), {}
    seen, answers_at_start, frozen_answers = {}, {}, []
    step, dynamic = ProjectorModule.training_step, ENSEMBLES["dynamic"].perturb

    def watch_step(module, batch, index):
        progress = state["progress"] = module.trainer.datamodule.progress
        seen.setdefault(progress.epoch, set()).update(batch.ensembles)
        if progress.step == 0:
            answers_at_start[progress.epoch] = module(probe).detach().clamp(min=0)
        return step(module, batch, index)

    def watch_dynamic(group, F):
        frozen_answers.extend([(state["progress"].epoch, F(probe))] * len(group.images))
        return dynamic(group, F)

    monkeypatch.setattr(ProjectorModule, "training_step", watch_step)
    monkeypatch.setitem(ENSEMBLES, "dynamic", Ensemble(watch_dynamic, uses_projector=True))
    train(tmp_path, "schedule.lr=[[1e-2,1e-2],[1e-2,1e-2],[1e-2,1e-2]]")
    assert list(seen.values()) == [{"fbp"}] * 2 + [{"fbp", "dynamic"}] * 2 + [{"identity", "fbp", "dynamic"}]
    assert len(frozen_answers) == 15
    for epoch, answer in frozen_answers:
        assert [e for e, start in answers_at_start.items() if torch.allclose(answer, start, atol=1e-5)] == [epoch]


def test_training_with_the_default_optimiser_improves_on_the_fbp(train, tmp_path, caplog):
    def snr(name, rate):
        settings = ["schedule.epochs=[1]", "schedule.crops=40", f"schedule.lr=[[{rate},0]]", "trainer.precision=auto"]
        return train(tmp_path / name, *settings, "network.widths=[24,24]").snr  # narrower layers take Adam's steps

    with caplog.at_level(logging.INFO, "projnet"):
        assert snr("trained", 1e-2) > snr("untrained", 0) + 0.5
    assert "Trained on 200 samples" in caplog.text
    assert "perturbing" in caplog.text


def test_init_takes_the_weights_and_nothing_else(train, reference, tmp_path):
    init = f"init={reference.checkpoint('stage1')}"
    run = train(tmp_path / "a", init, "schedule.epochs=[1]", "schedule.lr=[[0,0]]", "operator.views=5", "seed=3")
    assert torch.equal(run.weights(), reference.weights("stage1"))
    assert (run.load()["global_step"], len(run.rows())) == (4, 1)
    with pytest.raises(InputError, match=r"network.widths=\[4,8\]"):
        train(tmp_path / "b", init, "network.widths=[4,6]")


def test_fan_beam_trains_on_phantoms_with_a_stage_left_out(train, tmp_path, capsys):
    fan = ["operator=fan", "operator.source_to_axis=60", "operator.source_to_detector=90", "operator.support=circle"]
    data = ["data.root=null", "data.train_phantoms=2", "data.val_phantoms=1"]
    run = train(tmp_path, *fan, *data, "schedule.epochs=[1,0,1]", "trainer.progress_bar=true")
    assert sorted(path.stem for path in run.checkpoint().parent.iterdir()) == ["best", "last", "stage1", "stage3"]
    assert read_checkpoint(run.checkpoint()).operator.source_to_axis == 60
    assert "Stage 3, epoch 2/2" in capsys.readouterr().err


class EveryOtherRow(Operator):
    def __init__(self, size, views):
        self.image_shape, self.measurement_shape = (size, size), (size // 2, size)

    def __call__(self, x):
        return x[..., ::2, :]

    def adjoint(self, y):
        return torch.stack([y, torch.zeros_like(y)], -2).flatten(-3, -2)

    def fbp(self, y):
        return y.repeat_interleave(2, -2)


def test_a_users_own_operator_trains(train, tmp_path):
    run = train(tmp_path, f"+operator._target_={__name__}.EveryOtherRow", "schedule.epochs=[1,1,1]")
    assert read_checkpoint(run.checkpoint()).operator is None
    assert all(float(row["loss_fbp"]) > 0 for row in run.rows())


PAPER = {
    "paper_x16": (45, None, 0, [71, 41, 11]),
    "paper_x5": (144, None, 0, [80, 49, 5]),
    "paper_x16_40db": (45, 40, 0.2, [32, 41, 11]),
    "paper_x5_40db": (144, 40, 0.2, [35, 49, 5]),
}


@pytest.mark.parametrize("name", PAPER)
def test_a_paper_experiment_holds_the_papers_settings(name):
    cfg = compose("train", [f"experiment={name}"])
    plan = cfg.schedule
    assert (cfg.operator.views, cfg.noise.snr_db, cfg.noise.jitter_probability, plan.epochs) == PAPER[name]
    assert ParallelBeam(cfg.operator.size, cfg.operator.views).measurement_shape[1] == 729
    assert (plan.optimizer, plan.momentum, plan.clip, plan.batch_size, plan.crop_size) == ("sgd", 0.99, 0.01, 2, None)
    assert (cfg.network.name, cfg.network.widths, plan.loss) == ("paper", [64, 128, 256, 512, 1024], "sum")


@pytest.mark.parametrize("widths", ["[4,8]", pytest.param("[64,128,256,512,1024]", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["paper_x16", "paper_x5"])
def test_the_paper_experiments_take_real_steps(train, images, tmp_path, name, widths):
    base = [f"data.root={images}", "data.train_limit=2", "operator.size=32", f"network.widths={widths}"]
    base += ["schedule.epochs=[1,1,1]"]
    clean = train(tmp_path / "clean", f"experiment={name}", base=base)
    with pytest.raises(InputError, match="init=OUT/checkpoints/stage1"):
        train(tmp_path / "noisy", f"experiment={name}_40db", base=base)
    noisy = train(tmp_path / "noisy", f"experiment={name}_40db", f"init={clean.checkpoint('stage1')}", base=base)
    # The sum of squares has huge gradients, so the clip sets the largest move: 0.01 a step.
    assert (noisy.weights("stage1") - clean.weights("stage1")).abs().max() == pytest.approx(0.01, rel=1e-3)
    for run in (clean, noisy):
        assert (run.weights("stage3") - run.weights("stage2")).abs().max() == pytest.approx(0.03, rel=1e-3)


def test_divergence_is_an_error_that_spares_the_last_checkpoint(train, open_run, tmp_path):
    with pytest.raises(DivergenceError, match=r"schedule\.lr"):
        train(tmp_path, "schedule.lr=[[1e-3,1e-3],[1e30,1e30],[1e-3,1e-3]]")
    assert read_checkpoint(open_run(tmp_path).checkpoint()).global_step == 8


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("trainer.devices=0", "trainer.devices"),
        ("trainer.precision=16", "trainer.precision"),
        ("trainer.num_nodes=2", "MASTER_ADDR"),
        ("seed=-1", "seed"),
        ("operator.center=auto", "operator.center"),
        ("resume=missing.ckpt", "missing.ckpt"),
    ],
)
def test_a_bad_setting_is_named_before_anything_is_written(train, tmp_path, override, message):
    with pytest.raises(InputError, match=message):
        train(tmp_path / "out", override)
    assert not (tmp_path / "out").exists()


def test_absent_gpus_are_an_error(train, tmp_path):
    with pytest.raises(InputError, match="CUDA"):
        train(tmp_path, "trainer.accelerator=cuda", f"trainer.devices={torch.cuda.device_count() + 1}")


@pytest.mark.gpu
def test_a_run_moves_from_cpu_to_gpu_and_back(train, reference, tmp_path):
    gpu = train(tmp_path / "gpu", f"resume={reference.checkpoint('stage1')}", "trainer.accelerator=cuda")
    cpu = train(tmp_path / "cpu", f"resume={gpu.checkpoint('stage2')}")
    assert gpu.weights().device.type == "cpu"
    assert cpu.snr == pytest.approx(reference.snr, abs=0.5)


@pytest.mark.parametrize(("clamp", "expected"), [(False, [4, 4, 9]), (True, [0, 4, 9])])
def test_clamp_forgives_a_negative_output_in_air_alone(clamp, expected):
    identity = build_network({"name": "small", "widths": [4]})
    schedule = Schedule(
        **OmegaConf.to_object(compose("train", ["schedule.loss=mse", f"schedule.clamp={clamp}"]).schedule)
    )
    module = ProjectorModule(identity, precision="float32")
    data = EnsembleData([torch.ones(8, 8)], [torch.ones(8, 8)], ParallelBeam(8, 4), schedule=schedule)
    module._trainer = SimpleNamespace(world_size=1, datamodule=data)
    outputs, targets = torch.tensor([[-2.0, 2, -2], [0, 0, 1]]).view(2, 3, 1, 1, 1).expand(-1, -1, 1, 8, 8)
    assert module.training_step(Batch(outputs, targets, ("fbp",) * 3, 3), 0)["samples"].tolist() == expected


def test_each_stage_may_have_its_own_loss(train, reference, tmp_path):
    run = train(tmp_path, "schedule.loss=[rmse,rmse,mse]")
    assert run.rows()[:-1] == reference.rows()[:-1]
    rmse, mse = (float(one.rows()[-1]["loss_fbp"]) for one in (reference, run))
    assert mse == pytest.approx(rmse**2, rel=0.3)

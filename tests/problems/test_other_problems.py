"""MRI and blur get what CT has: training, resuming, sweeps and evaluation."""

import csv
import multiprocessing
import runpy
import signal
from pathlib import Path

import numpy as np
import pytest
import torch

import projnet
from projnet.cli import entry, evaluate, reconstruct, train
from projnet.pipeline.loading import read_checkpoint
from projnet.problems.mri.fourier import to_kspace
from projnet.problems.mri.shapes import shapes_phantom
from projnet.problems.mri.simulation import coil_images
from projnet.seeding import generator

OPERATORS = {
    "mri": ["operator=mri", "operator.size=32", "operator.coils=4", "operator.center_lines=10"],
    "blur": ["operator=blur", "operator.size=32", "operator.sigma=1", "operator.stride=2"],
}
SMALL = ["noise.snr_db=35", "data.train_phantoms=2", "data.val_phantoms=1", "data.test_phantoms=1"]
TINY = [*SMALL, "network.widths=[4,8]", "schedule.batch_size=2", "schedule.crops=2", "schedule.pool=1"]
STAGED = [
    "schedule.epochs=[1,1]",
    "schedule.ensembles=[[fbp],[identity,dynamic,trajectory]]",
    "schedule.run_lengths=[2]",
]
ON_POLICY = ["init=null", "schedule.epochs=[2]", "schedule.images=4", "variety.mix=[]", "variety.sizes=[48,56]"]
both = pytest.mark.parametrize("name", OPERATORS)


def run(command, *arguments):
    entry.run(command.__name__.rpartition(".")[2], command.job, list(map(str, arguments)))


def weights(folder):
    return torch.cat([value.flatten() for value in read_checkpoint(folder / "checkpoints/last.ckpt").weights.values()])


@pytest.mark.slow
@both
def test_staged_training_gives_a_model_that_a_sweep_tunes(tmp_path, name):
    run(train, *OPERATORS[name], *TINY, *STAGED, "validation.rpgd=true", f"output_dir={tmp_path}/model")
    checkpoint = f"checkpoint={tmp_path}/model/checkpoints/last.ckpt"
    grid = ["sweep=gamma_c", "rpgd.gamma=0.5,1", "rpgd.C=0.5,0.9", "rpgd.max_iterations=3"]
    run(reconstruct, checkpoint, *SMALL, *grid, f"output_dir={tmp_path}/sweep")  # the operator is the checkpoint's
    scores = [float(row["snr"]) for row in csv.DictReader((tmp_path / "sweep/sweep.csv").read_text().splitlines())]
    assert len(set(scores)) > 1
    assert (len(scores), min(scores) > 8) == (4, True)
    with pytest.raises(projnet.InputError, match=f"trained for {name}"):
        projnet.reconstruct(torch.ones(8, 23), projnet.ParallelBeam(16, 8, 23), checkpoint=checkpoint[11:])


@pytest.mark.slow
@both
def test_a_killed_live_training_resumes_to_the_same_bits(tmp_path, name):
    arguments = [
        f"experiment={name}",
        *OPERATORS[name],
        *TINY,
        *ON_POLICY,
        "trainer.checkpoint_minutes=0",
        "resume=auto",
    ]
    run(train, *arguments, f"output_dir={tmp_path}/whole")
    arguments.append(f"output_dir={tmp_path}/killed")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["projnet.cli.train", "projnet.training.run", "torch._dynamo"])
    plan = {"arguments": arguments, "moment": "writing", "step": 3, "fraction": 0.5}
    doomed = str(Path(__file__).parents[1] / "training" / "doomed.py")
    process = context.Process(target=runpy.run_path, args=(doomed, {"plan": plan}), daemon=True)
    process.start()
    process.join(600)
    assert process.exitcode == -signal.SIGKILL
    assert read_checkpoint(tmp_path / "killed/checkpoints/last.ckpt").global_step == 2
    run(train, *arguments)
    assert torch.equal(weights(tmp_path / "killed"), weights(tmp_path / "whole"))


@pytest.mark.parametrize("schedule", [["experiment=mri", *ON_POLICY], pytest.param(STAGED, marks=pytest.mark.slow)])
def test_training_takes_fully_sampled_kspace(tmp_path, schedule):
    (tmp_path / "scans").mkdir()
    for index, coils in enumerate((3, 4, 6)):
        image = torch.from_numpy(shapes_phantom(48, True, generator(index)))
        np.save(tmp_path / f"scans/{index}.npy", to_kspace(coil_images(image, coils, 48, 1, generator(index))))
    run(train, *OPERATORS["mri"], *TINY, *schedule, f"data.root={tmp_path}/scans", f"output_dir={tmp_path}/model")
    assert float(list(csv.DictReader((tmp_path / "model/metrics.csv").read_text().splitlines()))[-1]["val_snr"]) > 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "conditions", "methods"),
    [("mri", "[{acceleration:2},{acceleration:4}]", "fbp,tv"), ("blur", "[{stride:1},{photons:1e3}]", "fbp,rl,tv")],
)
def test_the_evaluation_compares_the_methods(tmp_path, name, conditions, methods):
    keys = [f"conditions={conditions}", f"methods=[{methods},fbpconv,rpgd]", "snr_db=35", "convergence.iterations=3"]
    models = ["checkpoint=shipped", "fbpconv_checkpoint=shipped", "tune.trials=1", "operator.size=64"]
    run(evaluate, *OPERATORS[name], *SMALL[1:], *keys, *models, f"output_dir={tmp_path}")
    scores = {}
    for row in csv.DictReader((tmp_path / "per_image.csv").read_text().splitlines()):
        scores.setdefault(row["method"], []).append(float(row["snr"]))
    assert np.all(np.array(scores["rpgd"]) > scores["fbp"])
    assert len(list(tmp_path.glob("images/*.png"))) == 2

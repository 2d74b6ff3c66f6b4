"""Training and tuning on a measured scan, with no true image."""

import csv
import logging

import numpy as np
import pytest
import torch

import projnet
from projnet import InputError
from projnet.cli import reconstruct
from projnet.cli.entry import run
from projnet.io.checkpoints import read_checkpoint
from projnet.training import ScanData
from projnet.training.on_policy import Origin

H = projnet.ParallelBeam(48, 50)
BRIEF = ["schedule.epochs=[2]", "schedule.images=2", "schedule.crops=2", "schedule.batch_size=2"]
CPU = ["trainer.accelerator=cpu", "trainer.precision=float32"]


def lattices(finer=1):
    offsets = (torch.arange(48 * finer) + 0.5) / finer - 24
    angles = torch.tensor([0.3, 0.35])[:, None, None]
    turned = torch.complex(*torch.meshgrid(offsets, offsets, indexing="ij")) * torch.exp(1j * angles)
    walls = torch.minimum((turned.real % 5 - 2.5).abs(), (turned.imag % 5 - 2.5).abs())
    return (1.1 - walls).clamp(0, 1) * (turned.abs() < 21)


def save(path, y):
    np.savez(path, sinogram=y, angles=np.degrees(H.geometry.angles))
    return [f"input={path}", "scan.axes=svd", "operator.size=48", f"operator.center={H.geometry.center}"]


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    """Measured on a finer grid, as real objects are. The held-out score allows for the blur of pixels."""
    y = projnet.ParallelBeam(96, 50, 2 * H.geometry.detectors)(lattices(2)).unflatten(-1, (-1, 2)).mean(-1) / 2
    y += 0.05 * torch.randn(y.shape, generator=torch.Generator().manual_seed(0))
    return y, save(tmp_path_factory.mktemp("scan") / "scan.npz", y)


@pytest.mark.parametrize(
    "place", [CPU, pytest.param(["trainer.accelerator=gpu"], marks=pytest.mark.gpu)], ids=["cpu", "gpu"]
)
def test_the_scan_alone_teaches_the_network_its_object(place, train, scan, tmp_path, caplog):
    caplog.set_level(logging.INFO, "projnet")
    done = train(tmp_path, "schedule.epochs=[6]", base=[*scan[1], *place])
    truth = torch.nn.functional.avg_pool2d(lattices(2), 2)
    before, after = (
        projnet.regressed_snr(projnet.reconstruct(scan[0], H, checkpoint=each, check=False).image, truth).mean()
        for each in (None, done.checkpoint("best"))
    )
    assert after > before + 0.5
    assert done.snr == max(float(row["val_rpgd_snr"]) for row in done.rows())
    assert "more than at the start" in caplog.text
    assert read_checkpoint(done.checkpoint("best")).scanner is None


def test_it_resumes_to_the_same_bits_and_not_on_another_scan(train, scan, stop_at, tmp_path):
    base = [*scan[1], *CPU, *BRIEF, "resume=auto"]
    whole = train(tmp_path / "whole", base=base)
    stop_at(3, lambda: train(tmp_path / "cut", base=base))
    with pytest.raises(InputError, match="the scans"):
        train(tmp_path / "cut", *save(tmp_path / "other.npz", 2 * scan[0])[:1], base=base[1:])
    assert torch.equal(train(tmp_path / "cut", base=base).weights(), whole.weights())


def test_no_step_sees_the_views_that_judge_it(scan):
    spoilt = scan[0].clone()
    spoilt[:, H.held_views()] += 100
    for seed in range(4):
        tasks = [ScanData([(y[0], H)])._task(Origin(seed, 0, 0, 1))[0] for y in (scan[0], spoilt)]
        errors = [task.judge(torch.ones(1, 1, 48, 48), type("Now", (), {"k": 1}))[0] for task in tasks]
        assert torch.equal(tasks[0].y, tasks[1].y)
        assert errors[0] == errors[1]


@pytest.mark.parametrize("source", ["scan", "images"])
def test_a_fine_tuning_that_loses_keeps_its_starting_weights(source, train, scan, images, tmp_path, caplog):
    caplog.set_level(logging.INFO, "projnet")
    adapt = ["experiment=adapt", f"data.root={images}", "operator.size=32", "operator.views=8", "variety.sizes=[32,32]"]
    base = scan[1] if source == "scan" else [*adapt, "validation.max_iterations=3"]
    done = train(tmp_path, *BRIEF, *CPU, "schedule.lr=[[2e-2,2e-2]]", base=base)
    torch.testing.assert_close(*(read_checkpoint(each).weights for each in (done.checkpoint("best"), "shipped")))
    assert "No epoch beat the starting weights" in caplog.text
    assert "did best" not in caplog.text


@pytest.mark.parametrize("problem", ["mri", "blur"])
def test_other_problems_train_on_their_scans_too(problem, train, tmp_path):
    lines = (torch.arange(48) % 2 == 0) | ((torch.arange(48) - 24).abs() < 8)
    operator = projnet.MRI(lines.expand(48, 48)) if problem == "mri" else projnet.Blur((48, 48), torch.ones(3, 3) / 9)
    for name, image in zip("ab", lattices(), strict=True):
        np.save(tmp_path / f"{name}.npy", operator(image.to(operator.dtype)))
    reading = [f"input=['{tmp_path}/a.npy','{tmp_path}/b.npy']", f"operator={problem}"]
    done = train(tmp_path / "run", *BRIEF, *CPU, base=reading + ["operator.sigma=0.8"] * (problem == "blur"))
    tuned, shipped = read_checkpoint(done.checkpoint()), read_checkpoint(problem)
    assert tuned.recipe == shipped.recipe
    assert 0 < (tuned.weights["last.weight"] - shipped.weights["last.weight"]).norm() < 0.1


def test_settings_of_simulations_are_refused(train, scan, tmp_path):
    with pytest.raises(InputError, match=r"noise\.snr_db is for simulated"):
        train(tmp_path, "noise.snr_db=30", base=scan[1])
    with pytest.raises(InputError, match="there is none"):
        train(tmp_path, "scan.bin=2")


def test_a_sweep_ranks_on_held_out_views_beside_the_default(scan, tmp_path):
    grid = ["sweep=gamma_c", "rpgd.gamma=0.01,1", "rpgd.C=0.8", f"output_dir={tmp_path}", "device=cpu"]
    run("reconstruct", reconstruct.job, [*scan[1], *grid])
    rows = {row["rpgd.gamma"]: row for row in csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())}
    assert (rows["auto"]["job"], rows["0.01"]["rank"]) == ("default", "3")
    assert float(rows["1"]["misfit"]) < float(rows["0.01"]["misfit"])
    assert "0.01" not in (tmp_path / "best.txt").read_text()

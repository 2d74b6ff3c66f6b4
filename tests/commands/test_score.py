import csv
import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf
from PIL import Image

from projnet.cli import reconstruct
from projnet.cli.entry import compose
from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.evaluation.scoring import score, simulate
from projnet.io.spreadsheets import write_csv
from projnet.methods.method import Method, RPGDSettings, TVSettings
from projnet.models.checkpoint import Checkpoint
from projnet.problems.ct.tomography import ParallelBeam
from projnet.problems.noise import Noise
from projnet.problems.table import open_split


def scored(*arguments):
    value = reconstruct.job(compose("reconstruct", ["output_dir=out", *arguments]))
    metrics = json.loads(Path("out/metrics.json").read_text())
    assert value == metrics["snr"]
    return metrics, list(csv.DictReader(Path("out/images.csv").read_text().splitlines()))


def test_scores_equal_an_independent_fit(quick):
    metrics, rows = scored(*quick, "method=fbp", "noise.jitter_deg=0")
    H, expected = ParallelBeam(32, 12), []
    for truth in open_split(DataSettings(test_phantoms=2), "test", 32):
        basis = np.stack([H.fbp(H(truth)).numpy().ravel(), np.ones(32 * 32)], axis=1)
        error = np.linalg.lstsq(basis, truth.numpy().ravel())[1][0]
        expected.append(10 * np.log10(truth.square().sum().item() / error))
    assert [float(row["snr"]) for row in rows] == pytest.approx(expected, abs=1e-3)
    assert metrics["snr"] == pytest.approx(np.mean(expected), abs=1e-3)
    assert {"sinogram_snr", "psnr", "ssim", "iterations", "seconds"} < metrics.keys()
    assert np.asarray(Image.open("out/comparison.png")).std() > 10


def test_rpgd_fits_the_measurements_better_than_one_pass_and_fbpconv_names_stage_one(quick, caplog):
    caplog.set_level("INFO", "projnet")
    one_pass, _ = scored(*quick, "method=fbpconv")
    assert "stage1.ckpt" in caplog.text
    iterated, _ = scored(*quick, "rpgd.C=[0.99,0.9]")
    assert (one_pass["iterations"], iterated["iterations"]) == (1, 4)
    assert iterated["sinogram_snr"] > one_pass["sinogram_snr"] + 3
    assert f"RPGD: SNR {iterated['snr']:.2f} dB" in caplog.text


def test_typed_geometry_wins_over_the_checkpoint(quick):
    operator = scored(*quick, "method=tv", "tv.lam=0.1", "tv.iterations=3", "operator.views=20")[0]["settings"][
        "operator"
    ]
    assert (operator["size"], operator["views"]) == (32, 20)


def test_a_stall_is_reported(quick, caplog):
    metrics, rows = scored(*quick, "rpgd.C=0.01")
    assert metrics["stalled"] == 2
    assert [row["stalled"] for row in rows] == ["True", "True"]
    assert "stalled on 2 of 2" in caplog.text


def test_alpha_is_held_without_relaxation():
    H = ParallelBeam(16, 6)
    settings = RPGDSettings(alpha=0.5, relax=False, C=0.1, max_iterations=5, tol=0)
    result = Method("rpgd", torch.relu, settings)(H(torch.eye(16)[None]), H)
    assert result.alphas.flatten().tolist() == [0.5] * 5


def test_noise_depends_on_the_image_and_seed_but_not_on_the_batch_or_subset():
    H, noise = ParallelBeam(32, 12), Noise(snr_db=20)
    three, middle = (open_split(DataSettings(test_phantoms=3, test_limit=n), "test", 32) for n in (None, 1))
    assert torch.equal(simulate(three, 1, H, noise, 0)[1], simulate(middle, 0, H, noise, 0)[1])
    assert not torch.equal(simulate(three, 1, H, noise, 0)[1], simulate(three, 1, H, noise, 1)[1])
    single, paired = ([row["snr"] for row in score(Method("fbp"), three, H, noise, 0, batch_size=n)] for n in (1, 2))
    assert single == pytest.approx(paired, abs=1e-4)


def test_the_checkpoints_training_subjects_stay_out_of_test(make_checkpoint):
    for subject in range(10):
        Path(f"ct/patient {subject}").mkdir(parents=True)
        image = np.pad(np.random.default_rng(subject).uniform(-100, 100, (16, 16)), 8, constant_values=-1000)
        np.save(f"ct/patient {subject}/slice.npy", image)
    data = {"root": "ct", "group_by": "folder", "seed": 5, "test_fraction": 0.3}
    trained = set(open_split(DataSettings(**data), "train", 32).names)
    assert trained & set(open_split(DataSettings(**data | {"seed": 0}), "test", 32).names)

    arguments = [f"checkpoint={make_checkpoint(data=data)}", "data.root=ct", "method=fbpconv"]
    names = {row["name"] for row in scored(*arguments)[1]}
    assert len(names) == 3
    assert not names & trained
    with pytest.raises(InputError, match=r"training split\. Leave out data\.seed"):
        scored(*arguments, "data.seed=0")


def test_the_configs_defaults_are_the_librarys():
    cfg = compose("reconstruct")
    assert (cfg.rpgd, cfg.tv) == (asdict(RPGDSettings()), asdict(TVSettings()))
    no_trajectories = Checkpoint({}, {}, None, 1, 0, 0)
    assert RPGDSettings(**cfg.rpgd).following(no_trajectories.recipe) == RPGDSettings(2.0, 0.8, max_iterations=40)


@pytest.mark.parametrize("wrong", ["word", [["word"]], -3])
def test_every_setting_refuses_a_value_of_the_wrong_kind(quick, wrong):
    cfg = compose("reconstruct", [*quick, "output_dir=out"])
    keys = ["method", "checkpoint", "device", "precision", "batch_size", "split", "seed"]
    keys += [f"{section}.{key}" for section in ("rpgd", "tv", "fbp", "data") for key in cfg[section]]
    for key in keys:
        changed = cfg.copy()
        OmegaConf.update(changed, key, wrong)
        with pytest.raises(InputError):
            reconstruct.job(changed)
    assert not Path("out").exists()


def test_an_unusable_folder_is_refused_and_a_failed_run_keeps_earlier_scores(quick, refusal):
    Path("file").touch()
    assert "Cannot write to file" in refusal(*quick, "output_dir=file/out")
    before, _ = scored(*quick)
    assert "not finite" in refusal(*quick, "output_dir=out", "rpgd.gamma=1e38", "rpgd.relax=false")
    assert json.loads(Path("out/metrics.json").read_text()) == before


def test_a_name_that_looks_like_a_formula_stays_text():
    write_csv(Path("table.csv"), [{"name": "=1+1", "snr": -2.5}])
    assert Path("table.csv").read_text() == "name,snr\n'=1+1,-2.5\n"

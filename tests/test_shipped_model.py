import json

import numpy as np
import pytest
import torch

import projnet
from projnet.cli import reconstruct, train
from projnet.cli.entry import compose
from projnet.datasets.splits import DataSettings
from projnet.models.checkpoint import checkpoint_path
from projnet.pipeline.loading import read_checkpoint
from projnet.problems.noise import Noise
from projnet.problems.table import measure, open_split
from projnet.seeding import generator


def phantom(kind):
    return open_split(DataSettings(phantom_kind=kind), "test", 192)[0]


def test_the_model_is_small_and_holds_weights_alone():
    assert checkpoint_path(None).stat().st_size < 10e6
    assert read_checkpoint(None).progress is read_checkpoint("shipped").settings["data"]["root"] is None


@pytest.mark.parametrize("kind", ["body", "lab"])
@pytest.mark.parametrize("fan", [False, True])
def test_it_is_far_better_than_fbp_in_any_beam_and_unit(kind, fan):
    distances = {"source_to_axis": 40, "source_to_detector": 60}
    H = projnet.FanBeam(192, 40, pixel_size=0.1, **distances) if fan else projnet.ParallelBeam(192, 32)
    x = 0.02 * phantom(kind)
    y = measure(x, H, Noise(snr_db=45), generator(0))
    image = projnet.rpgd(y, H, projnet.load_projector(), max_iterations=10).image
    assert projnet.regressed_snr(image, x) > projnet.regressed_snr(H.fbp(y), x) + 6
    assert float(image.sum()) == pytest.approx(float(x.sum()), rel=0.02)


def test_a_sinogram_needs_nothing_but_a_name_for_its_image(tmp_path, caplog):
    x = phantom("body")
    np.save(tmp_path / "y.npy", projnet.ParallelBeam(192, 45, 192)(x).numpy())
    reconstruct.job(compose("reconstruct", [f"sinogram={tmp_path}/y.npy", f"output={tmp_path}/x.npy"]))
    assert projnet.regressed_snr(torch.from_numpy(np.load(tmp_path / "x.npy")), x) > 24
    assert json.loads((tmp_path / "x.npy.json").read_text())["misfit"] < 0.01
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_fine_tuning_starts_from_it(tmp_path):
    small = ["operator.size=32", "schedule.epochs=[1]", "schedule.images=2", "schedule.crops=1"]
    train.job(compose("train", ["experiment=finetune", *small, f"output_dir={tmp_path}"]))
    tuned, shipped = read_checkpoint(tmp_path / "checkpoints/last.ckpt").weights, read_checkpoint("clinical").weights
    assert 0 < max((tuned[name] - shipped[name]).abs().max() for name in shipped) < 1e-2

import json

import numpy as np
import pytest
import torch
from torch.nn.functional import avg_pool2d

import projnet
from projnet.cli import reconstruct, train
from projnet.cli.entry import compose
from projnet.datasets.splits import DataSettings
from projnet.methods.tv import guess_lam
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


def best_tv(y, H, x):
    """TV's SNR, with lambda chosen against the true image."""
    lams = guess_lam(y[None], H) * 2.0 ** torch.arange(-2, 3)
    images = projnet.tv(y.expand(len(lams), -1, -1), H, lams).image
    return projnet.regressed_snr(images, x.expand_as(images)).max()


SCANS = {
    "few views": (projnet.ParallelBeam(96, 20), {"snr_db": 45}),
    "fan": (projnet.FanBeam(96, 60, pixel_size=0.1, source_to_axis=20, source_to_detector=30), {"photons": 1e4}),
    "low dose": (projnet.ParallelBeam(96, 144), {"photons": 2e3}),
    "short arc": (projnet.ParallelBeam(96, 60, arc=np.radians(120)), {"photons": 1e5}),
}


@pytest.mark.parametrize(("H", "noise"), SCANS.values(), ids=SCANS)
def test_it_beats_fbp_and_keeps_up_with_the_best_tv_on_flat_phantoms(H, noise):
    leads = []
    for kind in ("body", "materials", "composites"):
        fine = phantom(kind)
        x, y = avg_pool2d(fine[None], 2)[0], measure(fine, H, Noise(jitter_deg=0, **noise), generator(0))
        image = projnet.reconstruct(y, H).image
        assert projnet.regressed_snr(image, x) > projnet.regressed_snr(H.fbp(y), x) + 1
        assert float(image.sum()) == pytest.approx(float(x.sum()), rel=0.03)
        leads.append(float(projnet.regressed_snr(image, x) - best_tv(y, H, x)))
    assert np.mean(leads) > (-0.2 if H.geometry.views == 20 else 0.5), leads  # at 20 views the two are level


def test_a_crack_one_pixel_wide_keeps_most_of_its_depth():
    along, steps, H = torch.arange(128) - 63.5, torch.arange(40), projnet.ParallelBeam(128, 24)
    x, crack = (54 - torch.hypot(along, along[:, None])).clamp(0, 1), (50 + steps // 2, 44 + steps)
    x[crack] = 0
    assert projnet.reconstruct(H(x), H).image[crack].mean() < 0.25


@pytest.mark.slow
def test_fine_grains_come_out_better_than_under_tv(shared_data):
    folder = shared_data / "troubled" / "fine_grains"
    truth = np.load(folder / "truth.npy")
    tv, learned, guarded = (
        projnet.regressed_snr(projnet.reconstruct(folder / "sinogram.npy", {"size": 256}, **keys).image, truth)
        for keys in ({"method": "tv", "tv": {"lam": 4.13}}, {}, {"checkpoint": "clinical"})
    )
    assert learned > tv > 25.6
    assert guarded > 22.9  # FBP's score


def test_the_dial_goes_from_smoother_to_sharper_in_any_unit():
    H, x = projnet.ParallelBeam(96, 90), avg_pool2d(phantom("materials")[None], 2)[0]
    y = measure(x, H, Noise(snr_db=32), generator(0))
    images = [projnet.reconstruct(y, H, rpgd={"sharpness": dial}).image for dial in (-2, 0, 2)]
    smooth, usual, sharp = (image.diff().abs().sum() for image in images)
    assert 1.02 * smooth < usual < sharp / 1.02
    torch.testing.assert_close(1e4 * projnet.reconstruct(y / 1e4, H).image, images[1], atol=0.01, rtol=0)


@pytest.mark.parametrize("keys", [{}, {"gamma": 2.0, "C": 0.8}, {"step": "plain", "gamma": 0.5}, {"relax": False}])
def test_calls_written_for_the_clinical_model_still_give_good_images(keys):
    H, x = SCANS["few views"][0], avg_pool2d(phantom("body")[None], 2)[0]
    image = projnet.rpgd(H(x), H, projnet.load_projector(), **keys).image
    assert projnet.regressed_snr(image, x) > projnet.regressed_snr(H.fbp(H(x)), x) + 4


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


@pytest.mark.parametrize("beam", [{}, {"source_to_axis": 200, "source_to_detector": 200}], ids=["parallel", "fan"])
def test_pixels_much_finer_than_the_rays_get_no_stripes(beam):
    H = (projnet.FanBeam if beam else projnet.ParallelBeam)(96, 48, detector_pitch=4, **beam)
    truth = open_split(DataSettings(), "test", 96)[0]
    for model, lead in (("ct_v1", 1), ("shipped", 0)):  # stripes put the image several dB under FBP's
        found = projnet.reconstruct(H(truth), H, checkpoint=model, check=False).image
        assert projnet.regressed_snr(found, truth) > projnet.regressed_snr(H.fbp(H(truth)), truth) + lead

"""A real GPU beside the CPU. These need no network and no data."""

import numpy as np
import pytest
import torch

import projnet
from projnet.cli import train
from projnet.cli.entry import compose
from projnet.datasets.splits import DataSettings
from projnet.problems.noise import Noise
from projnet.problems.table import open_split, problem_of
from projnet.seeding import generator

pytestmark = pytest.mark.gpu

SIZE = 64
FAN = {"source_to_axis": 160.0, "source_to_detector": 240.0}
SCANNERS = {
    "parallel": lambda: projnet.ParallelBeam(SIZE, 30, center=44.3, pixel_size=0.5),
    "wide pixels": lambda: projnet.ParallelBeam(SIZE, 30, detector_pitch=0.4),
    "fan": lambda: projnet.FanBeam(SIZE, 40, support="circle", **FAN),
    "cone": lambda: projnet.ConeBeam(SIZE, 24, slices=8, tilt=0.03, **FAN),
}
OTHERS = {
    "mri": {"problem": "mri", "size": SIZE, "coils": 4, "acceleration": 3},
    "blur": {"problem": "blur", "size": SIZE, "sigma": 1.5},
}
TINY = ["operator.size=32", "operator.views=12", "data.train_phantoms=8", "data.val_phantoms=2", "resume=auto"]
TINY += ["network.widths=[24,24]", "schedule.crops=4", "schedule.crop_size=null", "trainer.precision=32"]
ON_POLICY = ["network=guided", "schedule.epochs=[3]", "schedule.ensembles=[[live]]", "schedule.scanners=2"]
TRAININGS = {
    "stages": ["schedule.epochs=[1,1,1]", "noise.photons=1e5"],
    "on-policy": [*ON_POLICY, "variety.views=[10,20]", "variety.fan_share=0.5", "variety.fine_share=0.5"],
    "mri": [*ON_POLICY, "network=complex", "operator=mri"],
    "blur": [*ON_POLICY, "operator=blur", "operator.sigma=1", "noise.snr_db=30"],
}


def images(H):
    """Three different ones."""
    slices = torch.stack(list(open_split(DataSettings(phantom_blur=1.0, test_phantoms=3), "test", SIZE)))
    return (
        slices if len(H.image_shape) == 2 else slices[:, None] * torch.linspace(0.5, 1, H.image_shape[0])[:, None, None]
    )


def distance(found, expected):
    return float((found.cpu() - expected).norm() / expected.norm())


@pytest.mark.parametrize("name", SCANNERS)
def test_projections_agree_with_the_cpu_on_every_gpu(name):
    H = SCANNERS[name]()
    x = images(H)
    for device in (torch.device("cuda", number) for number in range(torch.cuda.device_count())):
        for apply, values, most in (
            (H, x, 0.1 if name == "cone" else 0.03),
            (H.adjoint, H(x), 0.1),
            (H.fbp, H(x), 0.05),
        ):
            found = apply(values.to(device))
            assert found.device == device
            assert distance(found, apply(values)) < most
            assert distance(apply(values[1].to(device)), found[1].cpu()) < 1e-4  # no slice leaks into the next


@pytest.mark.parametrize("name", SCANNERS)
def test_the_pair_is_roughly_matched(name):
    projnet.check_operator(SCANNERS[name](), "cuda", matched=False)


@pytest.mark.parametrize("name", ["parallel", "fan"])
def test_jitter_agrees_with_the_cpu(name):
    H = SCANNERS[name]()
    found, expected = (
        problem_of(H).simulate_all(x, H, [Noise(jitter_deg=20)] * 3, [generator(k) for k in range(3)])
        for x in (images(H).cuda(), images(H))
    )
    assert distance(found, expected) < 0.03 < distance(H(images(H)), expected) / 2


@pytest.mark.parametrize("method", ["rpgd", "tv"])
@pytest.mark.parametrize("name", [*SCANNERS, *OTHERS])
def test_reconstructions_are_as_good_as_the_cpus(name, method):
    H = SCANNERS[name]() if name in SCANNERS else problem_of(OTHERS[name]).operator(OTHERS[name])
    image = images(H)[0] if name in SCANNERS else open_split(DataSettings(), "test", H.image_shape[-1], H)[0]
    if name == "cone":
        truth, y = image, Noise(snr_db=40).added_to(H(image), SIZE, generator(0))
    else:
        truth, H, y = problem_of(H).scene(image, H, Noise(snr_db=40), generator(0))
    found, expected = (
        projnet.regressed_snr(
            H.picture(projnet.reconstruct(y, H, method=method, device=device, check=False).image),
            H.picture(truth),
            H.picture(truth).ndim,
        )
        for device in ("cuda", "cpu")
    )
    assert found > expected - (1 if method == "rpgd" else 2)


def test_a_full_gpu_gives_an_error_or_the_right_values():
    H = projnet.ConeBeam(256, 64, source_to_axis=600, source_to_detector=900)
    x = torch.ones(H.image_shape, device="cuda")
    expected = H(x)
    torch.cuda.empty_cache()
    ballast = torch.empty(
        torch.cuda.mem_get_info()[0] - 4 * (x.numel() + expected.numel()) - 2**25, dtype=torch.uint8, device="cuda"
    )
    try:
        found = H(x)
    except (projnet.ProjnetError, torch.OutOfMemoryError):
        found = None
    del ballast
    assert found is None or distance(found, expected.cpu()) < 1e-3


@pytest.mark.parametrize("name", TRAININGS)
def test_a_training_moves_from_the_gpu_to_the_cpu_and_back(name, tmp_path):
    keys = [key for key in TINY if "views" not in key or name not in OTHERS] + TRAININGS[name]

    def trained(folder, device, *limit):
        place = [f"output_dir={tmp_path / folder}", f"trainer.accelerator={device}"]
        return train.job(compose("train", [*keys, *place, *limit]))

    trained("moved", "gpu", "+trainer.max_steps=11")
    trained("moved", "cpu", "+trainer.max_steps=19")
    found, expected = trained("moved", "gpu"), trained("cpu", "cpu")
    assert found == pytest.approx(expected, abs=1)
    assert np.isfinite(found)

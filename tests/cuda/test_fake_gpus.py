import numpy as np
import pytest
import torch

import projnet
from projnet.cli import evaluate, reconstruct, train
from projnet.cli.entry import compose
from projnet.datasets.splits import DataSettings
from projnet.errors import InputError, ProjnetError
from projnet.problems.ct import astra_backend
from projnet.problems.noise import Noise
from projnet.problems.table import open_split, problem_of
from projnet.seeding import generator

TRUTH = open_split(DataSettings(), "test", 32)[0]
FAN = {"source_to_axis": 80.0, "source_to_detector": 120.0}


@pytest.fixture(autouse=True)
def _empty_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def distance(found, expected):
    return float((found.cpu() - expected).norm() / expected.norm())


def test_the_fake_refuses_what_a_gpu_would(gpus):
    on_gpu = torch.ones(3, device="cuda:1")
    assert (on_gpu.sum() * torch.tensor(2)).device == torch.nn.Linear(3, 1).to("cuda:1")(on_gpu).device == on_gpu.device
    for other in (torch.ones(3), torch.ones(3).cuda()):
        with pytest.raises(RuntimeError, match="same device"):
            on_gpu + other
    with pytest.raises(TypeError, match="numpy"):
        on_gpu.numpy()


@pytest.mark.parametrize("direction", ["__call__", "adjoint"])
@pytest.mark.parametrize("fan", [False, True], ids=["parallel", "fan"])
def test_a_failed_call_in_mid_run_is_tried_again_and_then_an_error(gpus, direction, fan):
    H = projnet.FanBeam(32, 8, **FAN) if fan else projnet.ParallelBeam(32, 8)
    apply, values = getattr(H, direction), (TRUTH if direction == "__call__" else H(TRUTH)).cuda()
    sound = apply(values)
    gpus.astra.failures = 1
    assert torch.equal(apply(values), sound)
    gpus.astra.failures = 99
    with pytest.raises(ProjnetError, match="ASTRA failed on cuda:0"):
        apply(values)
    gpus.astra.failures = 0
    assert apply(values * torch.nan).isnan().any()  # a diverged iterate is not ASTRA's failure


def test_a_batch_of_parallel_slices_is_one_call_and_so_is_its_fbp(gpus):
    H, images = projnet.ParallelBeam(32, 9, center=20.7, pixel_size=0.5), torch.stack([TRUTH, TRUTH.T, 2 * TRUTH])
    H(images.cuda())
    for apply, values, most in ((H, images, 1e-4), (H.adjoint, H(images), 0.05), (H.fbp, H(images), 5e-3)):
        gpus.astra.calls = 0
        assert distance(apply(values.cuda()), apply(values)) < most
        assert gpus.astra.calls == 1
    gpus.astra.room = TRUTH.numel()
    assert distance(H(images.cuda()), H(images)) < 1e-4


@pytest.mark.parametrize("fan", [False, True], ids=["parallel", "fan"])
def test_each_sample_has_its_own_jitter_in_one_call_with_no_new_projector(gpus, fan):
    H = projnet.FanBeam(32, 8, **FAN) if fan else projnet.ParallelBeam(32, 8)
    images = torch.stack([TRUTH, TRUTH.T, 2 * TRUTH])

    def simulated(images):
        return problem_of(H).simulate_all(images, H, [Noise(jitter_deg=20)] * 3, [generator(k) for k in range(3)])

    simulated(images.cuda())
    gpus.astra.calls = gpus.astra.projectors = 0
    assert distance(simulated(images.cuda()), simulated(images)) < 0.03 < distance(H(images), simulated(images)) / 2
    assert (gpus.astra.calls, gpus.astra.projectors) == (1, 0)


def test_a_roughly_matched_pair_passes_the_check_when_it_is_expected(gpus):
    H = projnet.ParallelBeam(32, 12)
    with pytest.raises(InputError, match="pass matched=False"):
        projnet.check_operator(H, "cuda")
    with pytest.MonkeyPatch.context() as patch:  # the fake cannot follow a gradient's device
        patch.setattr(torch.autograd, "grad", lambda output, x, y: [H.adjoint(y)])
        projnet.check_operator(H, "cuda", matched=False)
    H.adjoint = lambda y: 2 * type(H).adjoint(H, y)
    with pytest.raises(InputError, match=r"not the adjoint.*\d\.$"):
        projnet.check_operator(H, "cuda", matched=False)


@pytest.mark.parametrize("rays", [2.5, 4])
def test_the_back_projection_takes_in_every_ray_of_a_wide_pixel(gpus, rays):
    H = projnet.ParallelBeam(24, 9, pixel_size=rays, detector_pitch=1.0)
    y = torch.randn(H.measurement_shape, generator=torch.Generator().manual_seed(0))
    error = distance(H.adjoint(y.cuda()), H.adjoint(y))
    gpus.astra.samples = {number: (1, geometry) for number, (_, geometry) in gpus.astra.samples.items()}
    assert error < distance(H.adjoint(y.cuda()), H.adjoint(y)) / 4  # of ASTRA's default, one sample a pixel


def test_the_second_gpu_alone_is_touched(gpus):
    H = projnet.ParallelBeam(32, 8)
    projnet.reconstruct(H(TRUTH), H, device="cuda:1", rpgd={"max_iterations": 2})
    assert gpus.touched == {1}


@pytest.mark.parametrize("installed", [True, False])
def test_a_gpu_without_astra_works_and_the_advice_does_too(gpus, monkeypatch, caplog, installed):
    def absent():
        raise InputError("set operator.backend=native")

    gpus.astra.has_cuda = False
    if not installed:
        monkeypatch.setattr(astra_backend, "import_astra", absent)
    y, settings = projnet.ParallelBeam(32, 8)(TRUTH), {"rpgd": {"max_iterations": 2}, "precision": "float32"}
    expected = projnet.reconstruct(y, projnet.ParallelBeam(32, 8), device="cpu", **settings).image
    with pytest.raises(InputError, match=r"operator\.backend=native"):
        projnet.reconstruct(y, projnet.ParallelBeam(32, 8, backend="astra"), device="cuda:0")
    for backend in ("native", "auto"):
        assert "projections run on the CPU" not in caplog.text
        found = projnet.reconstruct(y, projnet.ParallelBeam(32, 8, backend=backend), device="cuda:0", **settings)
        assert distance(found.image, expected) < 1e-5
    assert "projections run on the CPU" in caplog.text


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "fbp", "fbp": {"window": "hann"}},
        {"method": "fbpconv"},
        {"method": "rpgd", "rpgd": {"max_iterations": 4}},
        {"method": "rpgd", "rpgd": {"max_iterations": 3, "step": "plain"}, "checkpoint": "clinical"},
        {"method": "tv", "tv": {"iterations": 3}},
        {"method": "tv", "tv": {"iterations": 2, "solver": "admm", "lam": 0.1}},
    ],
    ids=str,
)
@pytest.mark.parametrize("fan", [False, True], ids=["parallel", "fan"])
def test_every_solver_keeps_its_tensors_on_the_gpu(gpus, keys, fan):
    H = projnet.FanBeam(32, 12, support="circle", **FAN) if fan else projnet.ParallelBeam(32, 12)
    y, keys = H(torch.stack([TRUTH, TRUTH.T])), keys | {"precision": "float32", "check": False}
    expected = projnet.reconstruct(y, H, device="cpu", **keys).image
    assert not gpus.touched
    assert distance(projnet.reconstruct(y, H, device="cuda:1", **keys).image, expected) < 0.1


@pytest.mark.parametrize(
    "keys",
    [
        [
            "schedule.ensembles=[[fbp,identity],[dynamic,trajectory]]",
            "schedule.averaging=2",
            "schedule.run_lengths=[3]",
        ],
        pytest.param(
            [
                "schedule.ensembles=[[live],[live]]",
                "network=guided",
                "variety.fine_share=0.5",
                "variety.circle_share=0.5",
            ],
            marks=pytest.mark.slow,
        ),
    ],
    ids=["stages", "live"],
)
def test_training_resuming_and_scoring_keep_their_tensors_on_the_gpu(gpus, keys):
    tiny = ["operator.size=16", "operator.views=6", "data.train_phantoms=2", "data.val_phantoms=1", "noise.photons=1e5"]
    keys = [*keys, *tiny, "network.widths=[4,8]", "schedule.epochs=[1,1]", "schedule.crops=4", "trainer.precision=32"]
    keys += ["variety.spot_share=1", "validation.rpgd=true", "validation.max_iterations=2", "resume=auto"]
    expected = train.job(compose("train", [*keys, "output_dir=cpu", "trainer.accelerator=cpu"]))
    for limit in (["+trainer.max_steps=6"], []):
        found = train.job(compose("train", [*keys, *limit, "output_dir=gpu", "trainer.devices=[1]"]))
    assert found == pytest.approx(expected, abs=0.5)
    assert 1 in gpus.touched

    given = ["checkpoint=gpu/checkpoints/last.ckpt", "device=cuda:1", "data.test_phantoms=1", "rpgd.max_iterations=2"]
    assert reconstruct.job(compose("reconstruct", given)) > 0
    study = ["operator.size=16", "views=6", "snr_db=[40]", "methods=[rpgd]", "data.val_phantoms=1", "tune.trials=2"]
    evaluate.job(compose("evaluate", [*given, *study, "convergence.iterations=2"]))


def test_the_check_and_training_on_a_scan_keep_their_tensors_on_the_gpu(gpus):
    H = projnet.ParallelBeam(32, 12)
    expected, found = (projnet.reconstruct(H(TRUTH), H, method="auto", device=device) for device in ("cpu", "cuda:1"))
    assert distance(found.image, expected.image) < 0.1
    np.save("y.npy", H(TRUTH))
    keys = ["input=y.npy", "scan.axes=vd", "schedule.epochs=[1]", "schedule.images=2", "trainer.precision=32"]
    keys += ["operator.backend=native"]  # the fake ASTRA cannot see a gradient's device
    expected, found = (
        train.job(compose("train", [*keys, *place]))
        for place in (["output_dir=cpu", "trainer.accelerator=cpu"], ["output_dir=gpu", "trainer.devices=[1]"])
    )
    assert found == pytest.approx(expected, abs=1)


def test_the_error_map_keeps_its_tensors_on_the_gpu(gpus):
    H = projnet.ParallelBeam(32, 12)
    expected, found = (
        projnet.reconstruct(H(TRUTH), H, method="fbp", error_map=True, device=device).error_map
        for device in ("cpu", "cuda:1")
    )
    assert distance(found, expected) < 0.3

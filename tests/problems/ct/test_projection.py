import math
import multiprocessing
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from projnet import FanBeam, InputError, ParallelBeam
from projnet.operators import resolve_device
from projnet.problems.ct import astra_backend

astra = pytest.importorskip("astra")
FAN = {"source_to_axis": 220.0, "source_to_detector": 330.0, "detector_pitch": 1.5}


def blobs(size):
    """Smooth, and with no symmetry to hide a mirror or a turn."""
    rows, columns = torch.meshgrid(*[torch.linspace(-1, 1, size)] * 2, indexing="ij")
    spots = [(0.3, -0.2, 0.06, 1.0), (-0.4, 0.1, 0.02, 0.7), (0.1, 0.5, 0.01, 1.5)]
    return sum(height * torch.exp(-((rows - r) ** 2 + (columns - c) ** 2) / width) for r, c, width, height in spots)


def noise(*shape):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(sum(shape)))


def error(result, expected):
    return float((result - expected).norm() / expected.norm())


def astra_sinogram(kind, rays, image):
    projector = astra.create_projector(kind, rays, astra.create_vol_geom(*image.shape))
    data, sinogram = astra.create_sino(image.numpy(), projector)
    astra.data2d.delete(data)
    astra.projector.delete(projector)
    return torch.from_numpy(sinogram)


@pytest.mark.parametrize("backend", ["native", "astra"])
@pytest.mark.parametrize(("size", "views", "detectors"), [(512, 45, 729), (61, 16, 80)])
def test_parallel_beam_equals_astras_linear_projector(backend, size, views, detectors):
    image = blobs(size) + 0.1 * noise(size, size)
    rays = astra.create_proj_geom("parallel", 1.0, detectors, np.arange(views) * np.pi / views)
    H = ParallelBeam(size, views, detectors, backend=backend)
    assert error(H(image), astra_sinogram("linear", rays, image)) < 1e-3


@pytest.mark.parametrize("backend", ["native", "astra"])
def test_fan_beam_is_within_one_percent_of_astra(backend):
    rays = astra.create_proj_geom("fanflat", 1.5, 192, np.arange(30) * 2 * np.pi / 30, 220.0, 110.0)
    H = FanBeam(128, 30, 192, **FAN, backend=backend)
    assert error(H(blobs(128)), astra_sinogram("line_fanflat", rays, blobs(128))) < 0.01


@pytest.mark.parametrize("backend", ["native", "astra"])
def test_a_gaussian_projects_to_its_analytic_sinogram_with_an_offset_axis_and_real_units(backend):
    H = ParallelBeam(96, 12, 150, center=70.3, pixel_size=0.5, detector_pitch=0.4, backend=backend)
    along = (torch.arange(96) - 47.5) * 0.5
    image = torch.exp(-((along - 8) ** 2 + (-along[:, None] - 5) ** 2) / 16)
    angles = torch.tensor(H.geometry.angles)[:, None]
    distance = (torch.arange(150) - 70.3) * 0.4 - (8 * angles.cos() + 5 * angles.sin())
    assert error(H(image), math.sqrt(16 * math.pi) * torch.exp(-(distance**2) / 16)) < 5e-3


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    size=st.integers(1, 50),
    detectors=st.integers(1, 90),
    angles=st.lists(st.floats(-7, 7) | st.sampled_from([0, math.pi / 4, math.pi / 2]), min_size=1, max_size=5),
    spacing=st.sampled_from([0.1, 0.6, 1.0, 1.4, 5.0]),
    center=st.floats(0, 1),
    distance=st.sampled_from([None, 0.72, 1.0, 3.0, 1e5]),
    support=st.sampled_from(["square", "circle"]),
)
def test_the_adjoint_is_the_transpose_in_any_geometry(size, detectors, angles, spacing, center, distance, support):
    shared = {"detectors": detectors, "angles": angles, "center": center * (detectors - 1), "support": support}
    if distance is None:
        H = ParallelBeam(size, detector_pitch=spacing, **shared)
    else:
        radius = distance * (size + 1)
        H = FanBeam(size, source_to_axis=radius, source_to_detector=2 * radius, detector_pitch=2 * spacing, **shared)
    x, y = noise(size, size), noise(len(angles), detectors)
    scale = float(H(x.abs()).norm() * y.norm())
    assert abs(float((H(x) * y).sum() - (x * H.adjoint(y)).sum())) <= 1e-5 * scale


@pytest.mark.parametrize("backend", ["native", "astra"])
@pytest.mark.parametrize("fan", [False, True])
def test_gradients_are_the_transposes(backend, fan):
    H = FanBeam(24, 7, **FAN, backend=backend) if fan else ParallelBeam(24, 7, backend=backend)
    x, y = noise(2, 24, 24).requires_grad_(), noise(2, *H.measurement_shape).requires_grad_()
    assert error(torch.autograd.grad((H(x) * y).sum(), x)[0], H.adjoint(y).detach()) < 1e-6
    assert error(torch.autograd.grad((H.adjoint(y) * x).sum(), y)[0], H(x).detach()) < 1e-6
    direction = noise(2, *H.measurement_shape).flip(-1)
    slope = (torch.autograd.grad((H.fbp(y) * x).sum(), y)[0] * direction).sum()
    assert float(slope) == pytest.approx(float((H.fbp(direction) * x.detach()).sum()), rel=1e-3)


def test_the_norm_is_the_largest_singular_value():
    H = ParallelBeam(12, 5)
    matrix = H(torch.eye(144).reshape(-1, 12, 12)).flatten(1)
    assert H.norm() == pytest.approx(float(torch.linalg.svdvals(matrix)[0]), rel=1e-4)


@pytest.mark.parametrize("H", [ParallelBeam(150, 40), FanBeam(150, 40, **FAN)], ids=repr)
def test_not_a_bit_depends_on_the_batch_or_the_threads(H):
    x, y, before = noise(2, 3, 150, 150), noise(2, 3, *H.measurement_shape), torch.get_num_threads()
    try:
        torch.set_num_threads(2)
        together, alone = (H(x), H.adjoint(y)), (H(x[1, 2]), H.adjoint(y[1, 2]))
        assert torch.get_num_threads() == 2
        torch.set_num_threads(1)
        serial = H(x[1, 2]), H.adjoint(y[1, 2])
    finally:
        torch.set_num_threads(before)
    for batch, single, one_thread in zip(together, alone, serial, strict=True):
        assert torch.equal(batch[1, 2], single)
        assert torch.equal(single, one_thread)


class Projections(torch.utils.data.Dataset):
    def __init__(self, H):
        self.H = H

    def __len__(self):
        return 1

    def __getitem__(self, index):
        return self.H(blobs(160))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
def test_a_forked_loader_worker_projects_after_its_parent_used_threads():
    data, before = Projections(ParallelBeam(160, 45)), torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        expected = data[0]
        loader = torch.utils.data.DataLoader(data, None, num_workers=1, multiprocessing_context="fork", timeout=120)
        assert error(next(iter(loader)), expected) < 1e-6
    finally:
        torch.set_num_threads(before)


OTHER_CPU = """
import sys, torch
torch.set_num_threads(1)
cases = torch.load(sys.argv[1], weights_only=False)
torch.save([(H(x), H.adjoint(y), H.fbp(y)) for H, x, y in cases], sys.argv[1])
"""


@pytest.mark.parametrize(
    "features", ["", pytest.param("+avx,+avx2,+fma", marks=pytest.mark.slow)], ids=["no permutes", "AVX2"]
)
def test_other_instruction_sets_give_the_same_result(tmp_path, features):
    if features and torch.backends.cpu.get_cpu_capability() not in ("AVX2", "AVX512"):
        pytest.skip("no AVX2 here")
    operators = [ParallelBeam(70, 11), FanBeam(70, 11, **FAN)]
    cases = [(H, noise(70, 70), noise(*H.measurement_shape)) for H in operators]
    torch.save(cases, tmp_path / "cases.pt")
    environment = {**os.environ, "NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    subprocess.run([sys.executable, "-c", OTHER_CPU, tmp_path / "cases.pt"], env=environment, check=True)
    for (H, x, y), results in zip(cases, torch.load(tmp_path / "cases.pt"), strict=True):
        for result, expected in zip(results, (H(x), H.adjoint(y), H.fbp(y)), strict=True):
            assert error(result, expected) < 2e-5


def test_any_dtype_or_memory_layout_gives_the_same_sinogram():
    H, x = ParallelBeam(20, 6), noise(20, 20)
    for other in (x.double(), x.T.contiguous().T, x.numpy().astype(">f4"), x.flip(0).numpy()[::-1]):
        assert torch.equal(H(other), H(x))


def test_an_astra_operator_pickles_and_frees_its_projector():
    H = ParallelBeam(16, 4, backend="astra")
    expected = H(blobs(16))
    assert torch.equal(pickle.loads(pickle.dumps(H))(blobs(16)), expected)
    identifier = H._backend(torch.device("cpu"))._id
    del H
    with pytest.raises(Exception, match=r"(?i)not|unknown"):
        astra.projector.volume_geometry(identifier)


def test_new_angles_leave_nothing_of_the_old_ones():
    H = ParallelBeam(20, 6)
    H.precondition(H(blobs(20)), "filtered")
    moved, fresh = H.with_angles([0.2, 1.0]), ParallelBeam(20, angles=[0.2, 1.0])
    assert torch.equal(moved.fbp(moved(blobs(20))), fresh.fbp(fresh(blobs(20))))
    assert moved.norm() == fresh.norm() != H.norm()


@pytest.mark.parametrize("beam", ["parallel", "fan"])
def test_the_self_test_catches_a_call_that_quietly_does_nothing(monkeypatch, beam):
    check = astra_backend.self_test.__wrapped__
    check(torch.device("cpu"), beam)
    monkeypatch.setattr(astra.projector, "direct_BP", lambda *args, **kwargs: None)
    with pytest.raises(Exception, match="ASTRA failed on cpu"):
        check(torch.device("cpu"), beam)
    monkeypatch.setattr(astra.projector, "direct_BP", lambda *args, out: out.zero_())
    with pytest.raises(Exception, match="back projection on cpu differs"):
        check(torch.device("cpu"), beam)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ParallelBeam(0, 4), "operator.size"),
        (lambda: ParallelBeam(10**6, 4), "operator.size"),
        (lambda: ParallelBeam(8, 10**9), "operator.views"),
        (lambda: ParallelBeam(8, 4.5), "whole number"),
        (lambda: ParallelBeam(8, 4, arc=180), "radians"),
        (lambda: ParallelBeam(8, 4, 12, center=40), "operator.center"),
        (lambda: ParallelBeam(8, angles=[0, math.nan]), "NaN"),
        (lambda: ParallelBeam(8, 3, angles=[0, 1]), "2 angles"),
        (lambda: ParallelBeam(8, 4, backend="cuda"), "operator.backend"),
        (lambda: FanBeam(64, 4, source_to_axis=30, source_to_detector=60), "source passes through"),
        (lambda: FanBeam(8, 4, source_to_axis=30, source_to_detector=20), "counted from the source"),
        (lambda: ParallelBeam(8, 4, 12).fbp(torch.ones(12, 4)), "transposed"),
        (lambda: ParallelBeam(8, 4, 12).fbp(torch.ones(4, 12), "box"), "ram-lak"),
        (lambda: ParallelBeam(8, 4)(torch.ones(8, 8, device="meta")), "cannot run on meta"),
        (lambda: resolve_device("cuda:99"), "CUDA devices"),
        (lambda: resolve_device("tpu"), "device must be"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_degrees_given_for_radians_draw_a_warning(caplog):
    ParallelBeam(8, angles=np.arange(0, 180, 4))
    assert "degrees" in caplog.text


@pytest.mark.gpu
@pytest.mark.parametrize("H", [ParallelBeam(128, 60, center=90.2), FanBeam(128, 60, **FAN)], ids=repr)
def test_every_gpu_agrees_with_the_cpu(H):
    x = blobs(128)
    y = H(x)
    for device in range(torch.cuda.device_count()):
        on_gpu = H(x.cuda(device))
        assert on_gpu.device == torch.device("cuda", device)
        assert error(on_gpu.cpu(), y) < 0.01
        assert error(H.adjoint(on_gpu).cpu(), H.adjoint(y)) < 0.1
        assert error(H.fbp(on_gpu).cpu(), H.fbp(y)) < 0.02

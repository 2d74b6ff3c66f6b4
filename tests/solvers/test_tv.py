import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from projnet.errors import InputError
from projnet.methods.tv import tv
from projnet.metrics import snr
from projnet.problems.ct.tomography import FanBeam, ParallelBeam


def blocks(size):
    x = torch.zeros(size, size)
    x[size // 4 : 3 * size // 4, size // 5 : 4 * size // 5] = 1
    x[size // 3 : size // 2, size // 2 : 2 * size // 3] = 2
    return x


def noisy(y, fraction, seed=0):
    return y + fraction * y.square().mean().sqrt() * torch.randn(y.shape, generator=torch.Generator().manual_seed(seed))


def dense_problem(H, y, lam):
    """The objective and its optimum from L-BFGS-B on dense float64 matrices, with TV smoothed less and less."""
    size = H.image_shape[0]
    A = H(torch.eye(size * size).reshape(-1, size, size)).flatten(1).T.double().numpy()
    kept = np.ones(len(A), bool) if H.valid is None else H.valid.expand(y.shape).flatten().numpy()
    A, y = A[kept], y.flatten()[kept]
    step = np.eye(size, k=1) - np.eye(size)
    step[-1] = 0
    down, across, b = np.kron(step, np.eye(size)), np.kron(np.eye(size), step), y.double().flatten().numpy()

    def objective(x, smoothing):
        r, u, v = A @ x - b, down @ x, across @ x
        length = np.sqrt(u**2 + v**2 + smoothing**2)
        return r @ r / 2 + lam * length.sum(), A.T @ r + lam * (down.T @ (u / length) + across.T @ (v / length))

    seen = np.ones(size * size) if H.mask is None else H.mask.flatten().numpy()
    bounds, x = [(0, None if pixel else 0) for pixel in seen], np.zeros(size * size)
    for smoothing in (1e-1, 1e-2, 1e-3, 1e-4, 1e-5):
        options = {"maxiter": 1500, "ftol": 1e-14}
        x = minimize(objective, x, args=(smoothing,), jac=True, bounds=bounds, method="L-BFGS-B", options=options).x
    return (lambda image: objective(np.asarray(image, float).ravel(), 1e-12)[0]), x.reshape(size, size)


@pytest.mark.parametrize(
    "build",
    [
        lambda: ParallelBeam(12, 18, 19),
        lambda: FanBeam(12, 21, 13, source_to_axis=30.0, source_to_detector=45.0, detector_pitch=1.5, support="circle"),
        lambda: ParallelBeam(12, 18, 19).with_valid(torch.arange(19) % 8 > 1),
    ],
    ids=["parallel", "masked fan", "dead columns"],
)
def test_both_solvers_reach_an_independent_solvers_optimum(build):
    H = build()
    y = noisy(H(blocks(12)), 0.1)
    objective, optimum = dense_problem(H, y, 0.5)
    assert (optimum == 0).any()  # the constraint is active
    for solver, iterations, distance in [("pdhg", 300, 0.005), ("admm", 600, 0.04)]:
        image = tv(y, H, 0.5, iterations, solver).image
        assert objective(image) == pytest.approx(objective(optimum), rel=1e-3), solver
        assert np.abs(image.numpy() - optimum).max() < distance, solver
        assert image.min() >= 0
        assert H.mask is None or not image[H.mask == 0].any()


@pytest.mark.parametrize(("noise", "lam"), [(0.0, 0.02), (0.03, 2.0)])
def test_the_default_iterations_are_enough(noise, lam):
    H = ParallelBeam(48, 16)
    y = noisy(H(blocks(48)), noise)
    assert snr(tv(y, H, lam).image, tv(y, H, lam, 800).image) > 40


@pytest.mark.parametrize("seed", range(4))
def test_many_dead_columns_cost_little_in_a_dense_scan(seed):
    x, H = blocks(64), ParallelBeam(64, 128, 93)
    valid = torch.rand(93, generator=torch.Generator().manual_seed(seed)) > 0.2
    assert snr(tv(noisy(H(x), 0.002) * valid, H.with_valid(valid), 0.5).image, x) > 30


@pytest.mark.parametrize("solver", ["pdhg", "admm"])
def test_a_slice_does_not_depend_on_its_batch(solver):
    H = ParallelBeam(16, 8)
    y = torch.stack([noisy(H(blocks(16)), 0.05), 50 * H(blocks(16).T), torch.zeros(H.measurement_shape)])
    lam = torch.tensor([0.5, 3.0, 1.0])
    together = tv(y, H, lam, 10, solver)
    for k in range(2):
        assert snr(together.image[k], tv(y[k], H, float(lam[k]), 10, solver).image) > 50
    assert not together.image[2].any()
    torch.testing.assert_close(together.lam, lam)


def test_units_of_length_and_value_do_not_matter():
    H, H_metres = ParallelBeam(24, 10, 35), ParallelBeam(24, 10, 35, pixel_size=1e-4, detector_pitch=1e-4)
    y = noisy(H(blocks(24)), 0.03)
    pixels, metres = tv(y, H, "auto", 30), tv(y * 1e-3, H_metres, "auto", 30)
    assert snr(metres.image / 10, pixels.image) > 60
    assert float(metres.lam) == pytest.approx(float(pixels.lam) * 1e-7, rel=1e-3)


def test_auto_is_near_the_best_weight_for_each_slice():
    H, x = ParallelBeam(32, 30), blocks(32)
    y = torch.stack([noisy(H(x), 0.02), noisy(H(x), 0.15)])
    auto = tv(y, H, "auto")
    ladder = torch.stack([snr(tv(y, H, 0.25 * 2.0**k).image, x.expand(2, -1, -1)) for k in range(8)])
    assert auto.lam[1] > 3 * auto.lam[0]
    assert (snr(auto.image, x.expand(2, -1, -1)) > ladder.amax(0) - 1).all()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"lam": 0}, "tv.lam"),
        ({"lam": "best"}, "tv.lam"),
        ({"lam": torch.tensor([1.0, float("nan")])}, "tv.lam"),
        ({"lam": torch.ones(3)}, "one per slice"),
        ({"lam": "auto"}, "at least 5 views"),
        ({"iterations": 0}, "tv.iterations"),
        ({"solver": "fista"}, "tv.solver"),
        ({"y": torch.full((4, 13), float("nan"))}, "NaN"),
        ({"y": torch.ones(13, 4)}, "shape"),
    ],
)
def test_bad_input_is_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        tv(**{"y": torch.ones(2, 4, 13), "H": ParallelBeam(8, 4, 13), "lam": 1.0, **settings})

"""Operators as a user writes them from docs/own-operator.md, with public names only."""

import numpy as np
import pytest
import torch

import projnet
from projnet import InputError


class Coils(projnet.Operator):
    """Four coils see a complex image, and two thirds of the rows of its spectrum are measured."""

    dtype = torch.complex64
    image_shape, measurement_shape = (16, 20), (4, 16, 20)

    def __init__(self):
        rows, columns = torch.linspace(-1, 1, 16)[:, None], torch.linspace(-1, 1, 20)
        corners = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
        maps = [torch.exp(-((rows - a) ** 2 + (columns - b) ** 2) / 2 + 1j * (a * columns + rows)) for a, b in corners]
        self.maps, self.sampled = torch.stack(maps), (torch.arange(16) % 3 != 2)[:, None]

    def __call__(self, x):
        return self.sampled * torch.fft.fft2(self.maps * x[..., None, :, :], norm="ortho")

    def adjoint(self, y):
        return (self.maps.conj() * torch.fft.ifft2(self.sampled * y, norm="ortho")).sum(-3)


class Voxels(projnet.Operator):
    """Half the voxels of a volume, as a list."""

    image_shape, measurement_shape = (10, 12, 14), (840,)
    chosen = torch.randperm(1680, generator=torch.Generator().manual_seed(0))[:840].sort().values

    def __call__(self, x):
        return x.flatten(-3)[..., self.chosen]

    def adjoint(self, y):
        x = y.new_zeros(*y.shape[:-1], 1680)
        x[..., self.chosen] = y
        return x.unflatten(-1, self.image_shape)


def blocks(H):
    x = torch.ones(H.image_shape, dtype=H.dtype)
    x[..., 4:10, 5:12] = 2j if H.dtype.is_complex else 2
    return x


def error(estimate, truth):
    return float((estimate - truth).norm() / truth.norm())


def matrix(H):
    basis = torch.eye(np.prod(H.image_shape), dtype=H.dtype)
    return H(basis.reshape(-1, *H.image_shape)).flatten(1).T.numpy()


def smooth(x):
    """Of (batch, 1, *image_shape), towards the mean of each value's neighbours."""
    axes = range(2, x.ndim)
    return 0.7 * x + 0.3 * sum(x.roll(shift, axis) for axis in axes for shift in (-1, 1)) / (2 * len(axes))


both = pytest.mark.parametrize("H", [Coils(), Voxels()], ids=["coils", "volume"])


@pytest.mark.parametrize(
    "H",
    [Coils(), Voxels(), projnet.ParallelBeam(16, 9), projnet.FanBeam(16, 9, source_to_axis=40, source_to_detector=60)],
    ids=["coils", "volume", "parallel", "fan"],
)
def test_a_sound_operator_passes_and_has_its_matrixs_norm(H):
    projnet.check_operator(H)
    assert H.norm() == pytest.approx(np.linalg.norm(matrix(H), 2), rel=2e-3)


@both
def test_rpgd_reaches_the_fixed_point_that_linear_algebra_gives(H):
    truth, A = blocks(H), matrix(H)
    y, identity = H(truth), np.eye(A.shape[1])
    S = smooth(torch.eye(len(identity)).reshape(-1, 1, *H.image_shape)).flatten(1).T.numpy()
    step = A.conj().T / H.norm() ** 2
    fixed = np.linalg.solve(identity - S @ (identity - step @ A), S @ step @ y.flatten().numpy())

    result = projnet.rpgd(y.numpy(), H, smooth, max_iterations=400, tol=1e-6)
    assert result.converged
    assert result.image.dtype == H.dtype
    assert error(result.image, torch.from_numpy(fixed).reshape(H.image_shape)) < 1e-3
    assert error(result.image, truth) < 0.5 * error(H.fbp(y), truth)


@both
@pytest.mark.parametrize("lam", [0.003, "auto"])
def test_tv_recovers_blocks(H, lam):
    truth = blocks(H)
    image = projnet.tv(H(truth), H, lam, 300).image
    assert error(image, truth) < (0.02 if H.dtype.is_complex else 0.08)


@pytest.mark.parametrize(
    ("H", "iterations"),
    [(Coils(), 100), pytest.param(Voxels(), 2500, marks=pytest.mark.slow)],  # ADMM fills a gap only slowly
    ids=["coils", "volume"],
)
def test_both_tv_solvers_agree(H, iterations):
    y = H(blocks(H))
    assert error(projnet.tv(y, H, 0.003, iterations, "admm").image, projnet.tv(y, H, 0.003, 300).image) < 0.01


@both
def test_reconstruct_takes_a_batch_and_saves_it(H, tmp_path):
    y = H(torch.stack([blocks(H), 3 * blocks(H)]))
    result = projnet.reconstruct(y, H, method="tv", tv={"lam": 0.01}, device="cpu")
    torch.testing.assert_close(result.image, projnet.tv(y, H, 0.01).image)
    result.save(tmp_path / "saved.npy")
    np.save(tmp_path / "y.npy", y)
    projnet.reconstruct(tmp_path / "y.npy", H, method="tv", tv={"lam": 0.01}, device="cpu", output=tmp_path / "x.npy")
    for name in ("saved.npy", "x.npy"):
        np.testing.assert_allclose(np.load(tmp_path / name), result.image, atol=1e-5)


def test_the_snr_sees_a_conjugate_but_forgives_a_phase():
    x = blocks(Coils()) + torch.linspace(0, 1, 20)
    assert projnet.regressed_snr(x.conj(), x) < 20
    assert projnet.regressed_snr(1j * x + 2, x) > 100


def test_a_real_network_refuses_complex_images():
    H = Coils()
    with pytest.raises(InputError, match="takes real images"):
        projnet.reconstruct(H(blocks(H)), H)


def unconjugated(self, y):
    return (self.maps * torch.fft.ifft2(self.sampled * y, norm="ortho")).sum(-3)


@pytest.mark.parametrize(
    ("parent", "change", "message"),
    [
        (Coils, {"adjoint": unconjugated}, "not the adjoint"),
        (Coils, {"adjoint": lambda H, y: 1.01 * Coils.adjoint(H, y)}, "not the adjoint"),
        (Voxels, {"adjoint": lambda H, y: Voxels.adjoint(H, y).flip(-3)}, "not the adjoint"),
        (Coils, {"dtype": torch.float32}, "set dtype = torch.complex64"),
        (Voxels, {"measurement_shape": (841,)}, r"not into a tensor of shape \(2, 1, 841\)"),
        (Voxels, {"image_shape": [10, 12, 14]}, "must be a tuple"),
        (Voxels, {"__call__": lambda H, x: x.reshape(1680)[H.chosen]}, "any batch axes"),
        (Voxels, {"__call__": lambda H, x: Voxels.__call__(H, x) / x.ndim}, "mixes the items"),
        (Voxels, {"__call__": lambda H, x: Voxels.__call__(H, x).relu()}, "not linear"),
        (Voxels, {"__call__": lambda H, x: Voxels.__call__(H, x.mul_(2))}, "changes its input"),
        (Voxels, {"__call__": lambda H, x: Voxels.__call__(H, x.detach())}, "no gradient"),
    ],
)
def test_a_fault_is_named(parent, change, message):
    with pytest.raises(InputError, match=message):
        projnet.check_operator(type("Faulty", (parent,), change)())


class Stated(Voxels):
    def noise_model(self, y):
        return projnet.NoiseModel(y, 1, 0.25)


class Released(Stated):
    def noise_spread(self, y):
        return 2 * super().noise_spread(y)


@pytest.mark.parametrize(("H", "std"), [(Stated(), 0.25), (Released(), 0.5), (type("Heir", (Released,), {})(), 0.5)])
def test_an_operators_own_noise_is_reported_under_either_name(H, std):
    y = torch.full(H.measurement_shape, 2.0)
    assert projnet.reconstruct(y, H, method="fbp").record["noise"] == pytest.approx(std / 2)
    assert H.noise_spread(y).eq(std).all()


def test_tv_keeps_to_an_operators_own_constraint():
    H = type("Boxed", (Voxels,), {"constrain": lambda H, x: x.clamp(-1, 1.5)})()
    image = projnet.tv(H(3 * blocks(H) - 4.5), H, 0.003).image
    assert [float(image.min()), float(image.max())] == pytest.approx([-1, 1.5])


def test_the_shipped_model_warns_of_a_foreign_scanner_and_can_be_conditioned_on_it(caplog):
    ours = projnet.ParallelBeam(48, 12)

    class Foreign(projnet.Operator):
        image_shape, measurement_shape = ours.image_shape, ours.measurement_shape
        __call__, adjoint, fbp, precondition = map(staticmethod, (ours, ours.adjoint, ours.fbp, ours.precondition))

    truth, H, F = torch.zeros(48, 48), Foreign(), projnet.load_projector()
    truth[10:30, 14:40] = 1
    keys = {"max_iterations": 5, "guard": False}
    conditioned = projnet.rpgd(H(truth), H, F, conditioning=True, **keys)
    torch.testing.assert_close(conditioned.image, projnet.rpgd(H(truth), ours, F, **keys).image)
    assert not caplog.text
    for _ in range(2):
        projnet.rpgd(H(truth), H, F, **keys)
    assert caplog.text.count("may do worse than TV") == 1

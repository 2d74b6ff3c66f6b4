import pytest
import torch
from scipy.optimize import lsq_linear

import projnet
from projnet import DivergenceError, InputError, ParallelBeam, rpgd


class Matrix(projnet.Operator):
    """Nothing like a scanner, which shows that the solver needs the interface alone."""

    image_shape, measurement_shape = (3, 4), (5, 6)

    def __init__(self):
        self.matrix = torch.randn(30, 12, generator=torch.Generator().manual_seed(0))

    def __call__(self, x):
        return (x.flatten(-2) @ self.matrix.T).unflatten(-1, self.measurement_shape)

    def adjoint(self, y):
        return (y.flatten(-2) @ self.matrix).unflatten(-1, self.image_shape)


def noise(*shape, seed=1):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed))


def box(x):
    return x.clamp(0, 0.5)


def blur(x):
    return torch.nn.functional.avg_pool2d(x, 3, 1, 1).clamp_min(0)


@pytest.mark.parametrize("F", [lambda x: 3 * x + 1, lambda x: -2 * x, lambda x: 9 * torch.sin(40 * x), blur])
@pytest.mark.parametrize("C", [0.7, 0.95])
def test_steps_shrink_by_C_whatever_F_does(F, C):
    H, y = Matrix(), noise(5, 6)
    iterates = [H.fbp(y)]
    result = rpgd(y, H, F, C=C, max_iterations=20, tol=1e-3, callback=lambda k, x: iterates.append(x[0, 0]))
    steps = torch.stack(iterates).diff(dim=0).flatten(1).norm(dim=1)
    assert (steps[1:] <= C * steps[:-1] * 1.001).all()
    torch.testing.assert_close(result.residuals, steps, rtol=1e-3, atol=1e-6)
    assert result.alphas[0] == 1
    assert (result.alphas.diff() <= 0).all()


@pytest.mark.parametrize(
    "variant", [{"relax": False}, {"relax": False, "alpha": 0.5}, {}], ids=["PGD", "averaged", "RPGD"]
)
def test_a_convex_projector_leads_to_the_constrained_least_squares_solution(variant):
    H = Matrix()
    y = H(noise(3, 4)) + noise(5, 6)
    expected = torch.from_numpy(lsq_linear(H.matrix.double(), y.flatten().double(), (0, 0.5), "bvls").x).float()
    assert 0 < ((expected > 0) & (expected < 0.5)).sum() < 12, "some bounds, but not all, should bind"
    result = rpgd(y, H, box, step="plain", max_iterations=2000, tol=1e-6, **variant)
    torch.testing.assert_close(result.image.flatten(), expected, atol=1e-4, rtol=0)
    assert result.converged
    assert not result.stalled


def test_a_start_that_is_already_in_the_set_does_not_end_the_run():
    H, x = Matrix(), noise(3, 4)
    torch.testing.assert_close(rpgd(H(x), H, lambda v: v, max_iterations=999, tol=1e-6).image, x, atol=1e-3, rtol=0)


def test_two_iterations_follow_algorithm_1():
    H = ParallelBeam(16, 5)
    y, F = H(noise(16, 16).abs()), lambda x: 1.5 * blur(x)
    x0 = H.fbp(y)[None, None]
    x1 = F(x0)
    z1 = F(x1 - 0.7 * 5 / H.norm() ** 2 * H.adjoint(H(x1) - y))
    alpha = 0.2 * (x1 - x0).norm() / (z1 - x1).norm()
    assert alpha < 1
    result = rpgd(y, H, F, gamma=0.7, C=0.2, step="plain", max_iterations=2)
    torch.testing.assert_close(result.image, ((1 - alpha) * x1 + alpha * z1)[0, 0])
    torch.testing.assert_close(result.alphas, torch.tensor([1, alpha]))


def test_C_may_be_a_sequence():
    residuals = rpgd(noise(5, 6), Matrix(), lambda x: 9 * x, C=[1.5, 0.9, 0.5], max_iterations=5).residuals
    torch.testing.assert_close(residuals[1:] / residuals[:-1], torch.tensor([1.5, 0.9, 0.5, 0.5]))


def test_slices_run_and_stop_on_their_own_and_finished_ones_leave_the_batch():
    H, sizes = ParallelBeam(16, 5), []
    y = H(torch.stack([noise(16, 16).abs(), torch.zeros(16, 16), torch.eye(16)]))
    together = rpgd(y, H, lambda x: sizes.append(len(x)) or blur(x), tol=1e-3)
    assert len(together.iterations.unique()) == 3
    assert sum(sizes) == together.iterations.sum()
    for index in range(3):
        alone = rpgd(y[index], H, blur, tol=1e-3)
        torch.testing.assert_close(together.image[index], alone.image)
        torch.testing.assert_close(together.alphas[: len(alone.alphas), index], alone.alphas)


@pytest.mark.parametrize("step", ["plain", "filtered"])
def test_gamma_means_the_same_in_any_unit(step):
    x = noise(16, 16).abs()
    metres, pixels = ParallelBeam(16, 9, pixel_size=1e-4), ParallelBeam(16, 9)
    images = [rpgd(H(x), H, blur, 0.3, step=step, max_iterations=6).image for H in (metres, pixels)]
    torch.testing.assert_close(*images, atol=1e-4, rtol=0)


def test_the_image_stays_inside_the_operators_support():
    H = ParallelBeam(16, 5, 16, support="circle")
    image = rpgd(H(torch.ones(16, 16)), H, lambda x: x + 1, max_iterations=3).image
    assert image[0, 0] == 0 < image[8, 8]


def test_a_collapse_of_alpha_is_reported_as_a_stall():
    result = rpgd(noise(5, 6), Matrix(), lambda x: 5 * x, C=0.5)
    assert result.iterations < 100
    assert result.stalled
    assert not result.converged


def test_unrelaxed_pgd_diverges_where_rpgd_does_not():
    assert rpgd(noise(5, 6), Matrix(), lambda x: 50 * x).image.isfinite().all()
    with pytest.raises(DivergenceError, match="not finite"):
        rpgd(noise(5, 6), Matrix(), lambda x: 50 * x, relax=False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gamma": 0}, "rpgd.gamma"),
        ({"C": 1.0}, "below 1"),
        ({"C": []}, "rpgd.C"),
        ({"step": "fast"}, "rpgd.step"),
        ({"max_iterations": 0}, "rpgd.max_iterations"),
        ({"tol": float("nan")}, "rpgd.tol"),
        ({"y": torch.full((5, 6), torch.nan)}, "NaN"),
        ({"y": torch.ones(6, 5)}, r"\(5, 6\)"),
        ({"F": lambda x: x[:, 0]}, "projector turned"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(InputError, match=message):
        rpgd(**{"y": noise(5, 6), "H": Matrix(), "F": box, **change})

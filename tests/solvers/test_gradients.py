import pytest
import torch

import projnet
from projnet.models.recipe import Recipe

FAN = {"source_to_axis": 40, "source_to_detector": 60}
OPERATORS = {
    "parallel": lambda: projnet.ParallelBeam(16, 7, support="circle"),
    "fan": lambda: projnet.FanBeam(16, 7, **FAN),
    "cone": lambda: projnet.ConeBeam(12, 5, slices=6, tilt=0.05, **FAN),
    "mri": lambda: projnet.MRI(torch.arange(16).expand(16, 16) % 3 > 0, noise(2, 16, 16, dtype=torch.complex64)),
    "blur": lambda: projnet.Blur((16, 16), noise(3, 3).abs()),
}


def noise(*shape, dtype=torch.float32, seed=0):
    return torch.randn(shape, dtype=dtype, generator=torch.Generator().manual_seed(seed))


@pytest.mark.parametrize("transform", ["vmap", "jvp", "grad"])
@pytest.mark.parametrize("member", ["__call__", "adjoint", "fbp", "descent"])
@pytest.mark.parametrize("name", OPERATORS)
def test_torch_func_works_on_a_new_operator(name, member, transform):
    H, used = OPERATORS[name](), OPERATORS[name]()
    values = noise(3, *H.image_shape, dtype=H.dtype)
    values = values if member == "__call__" else used(values)
    apply, expected = getattr(H, member), getattr(used, member)(values)
    if transform == "vmap":
        found = torch.func.vmap(apply, in_dims=-1)(values.movedim(0, -1))
    elif transform == "jvp":
        found = torch.func.jvp(apply, (values,), (values,))[1]
    else:  # the gradient of |A v|^2 / 2, times v, is |A v|^2
        gradient = torch.func.grad(lambda v: apply(v).abs().square().sum() / 2)(values)
        found, expected = (gradient.conj() * values).real.sum(), expected.abs().square().sum()
    assert (found - expected).norm() < 2e-3 * expected.norm()
    torch.testing.assert_close(apply(values), getattr(used, member)(values))  # nothing of the transform was kept


@pytest.mark.parametrize("keys", [{"C": 0.3}, {"relax": False}], ids=str)
def test_gradients_through_rpgd_match_finite_differences(keys):
    H, inputs = OPERATORS["parallel"](), (OPERATORS["parallel"]()(noise(16, 16).abs()), torch.tensor(0.3))

    def loss(y, weight):
        def smoothed(x):
            return x.lerp(torch.nn.functional.avg_pool2d(x, 3, 1, 1), weight)

        image = projnet.rpgd(y, H, smoothed, max_iterations=5, tol=0, differentiable=True, **keys).image
        return (image.double() * noise(16, 16, seed=1)).sum()

    gradients = torch.autograd.grad(loss(*(each.requires_grad_() for each in inputs)), inputs)
    for place, way in enumerate([noise(*H.measurement_shape, seed=2), torch.tensor(1.0)]):
        up, down = (
            loss(*(each + step * way if i == place else each for i, each in enumerate(inputs)))
            for step in (0.01, -0.01)
        )
        assert float((gradients[place] * way).sum()) == pytest.approx(float((up - down).detach()) / 0.02, rel=0.02)


@pytest.mark.parametrize("name", OPERATORS)
def test_gradients_reach_a_shipped_models_weights_and_change_no_image(name):
    H = OPERATORS[name]()
    F = projnet.load_projector(H.problem_name, precision="float32").requires_grad_()
    y = H(noise(*H.image_shape).abs().to(H.dtype)).requires_grad_()
    plain, result = (projnet.rpgd(y, H, F, max_iterations=3, differentiable=flag) for flag in (False, True))
    assert not plain.image.requires_grad
    assert (result.image - plain.image).norm() < 1e-3 * plain.image.norm()
    result.image.abs().square().sum().backward()
    for gradient in (y.grad, *(weight.grad for weight in F.parameters())):
        assert gradient.isfinite().all()
        assert gradient.any()


def test_a_models_last_step_is_differentiable_too():
    H = OPERATORS["parallel"]()
    y = H(noise(16, 16).abs()).requires_grad_()
    projnet.rpgd(
        y, H, torch.relu, "auto", recipe=Recipe(finish=True, turns=True), differentiable=True
    ).image.sum().backward()
    assert y.grad.isfinite().all()

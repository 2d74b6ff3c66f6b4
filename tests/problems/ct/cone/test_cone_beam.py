import pickle

import numpy as np
import pytest
import torch

import projnet
from projnet.errors import InputError
from projnet.metrics import snr
from projnet.problems.ct.cone import fdk

SCANNERS = {
    "centred": {},
    "offsets": {"center": 30.2, "center_row": 22.7},
    "tilted": {"tilt": 4.0, "center": 26.1, "center_row": 27.0},
}
TURN = np.arange(120) * np.pi / 60
SMALL = {"source_to_axis": 40.0, "source_to_detector": 70.0}


def cone(scanner, angles, **keys):
    places = {"center": scanner.center, "center_row": scanner.center_row, "tilt": np.radians(scanner.tilt)}
    sizes = {"size": scanner.size, "detectors": scanner.detectors, "rows": scanner.rows, "pixel_size": scanner.voxel}
    return projnet.ConeBeam(angles=angles, **scanner.keys | places | sizes | keys)


@pytest.mark.parametrize("name", SCANNERS)
def test_projections_of_balls_are_within_a_percent(rig, name):
    places = {
        key: value * (1 if key == "tilt" else 3)
        for key, value in (vars(rig()) | SCANNERS[name]).items()
        if key in ("center", "center_row", "tilt")
    }
    scanner = rig(144, 0.5 / 3, detectors=168, rows=156, balls=rig.balls[:2], **places)
    y, exact = cone(scanner, TURN[1::29])(scanner.volume()).numpy(), scanner.project(TURN[1::29])
    assert np.linalg.norm(y - exact) < 0.01 * np.linalg.norm(exact)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"support": "circle", "center": 9.3, "center_row": 40.0, "rows": 50},
        {"tilt": -0.06, "shifts": np.linspace(-1, 1, 14).reshape(7, 2)},
        {"pixel_size": 0.3, "detector_pitch": 2.0},
        {"pixel_size": 2.0, "detector_pitch": 0.9, "row_pitch": 1.3},
    ],
)
def test_the_adjoint_is_exact(keys):
    H = projnet.ConeBeam(19, 7, slices=21, **SMALL, **keys)
    projnet.check_operator(H)
    x, y = (torch.rand(shape, generator=torch.manual_seed(0)) - 0.4 for shape in (H.image_shape, H.measurement_shape))
    assert float((H(x).double() * y).sum()) == pytest.approx(float((x.double() * H.adjoint(y)).sum()), rel=1e-5)


def test_the_central_plane_is_the_fan():
    keys = {"center": 14.2, "pixel_size": 0.8, **SMALL}
    H, fan = projnet.ConeBeam(20, 9, 31, slices=11, rows=15, **keys), projnet.FanBeam(20, 9, 31, **keys)
    x = torch.rand(H.image_shape, generator=torch.manual_seed(0))
    torch.testing.assert_close(H(x)[:, 7], fan(x[5]), atol=1e-4, rtol=1e-5)
    torch.testing.assert_close(H.fbp(H(x))[5], fan.fbp(fan(x[5])), atol=1e-4, rtol=1e-5)


def test_a_shift_moves_its_view():
    still, moved = (projnet.ConeBeam(16, 2, shifts=shifts, **SMALL) for shifts in (None, [[0, 0], [2, -1]]))
    x = torch.rand(still.image_shape, generator=torch.manual_seed(0))
    torch.testing.assert_close(moved(x)[1, :-1, 2:], still(x)[1, 1:, :-2], atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize(
    ("keys", "angles"),
    [
        *((keys, TURN) for keys in SCANNERS.values()),
        ({}, TURN[:72] + 1),
        ({"detectors": 36, "center": 8.3}, TURN),
    ],
    ids=[*SCANNERS, "short scan", "offset detector"],
)
def test_fdk_has_the_right_values(rig, keys, angles):
    scanner = rig(**keys)
    truth, image = (
        torch.from_numpy(scanner.volume()),
        cone(scanner, angles, support="circle").fbp(scanner.project(angles)),
    )
    assert snr(image, truth, 3) > 17
    assert image[22:26, 22:26, 26:30].mean() == pytest.approx(1 / 24, rel=0.01)


def test_fdk_is_the_same_in_bands_and_in_torch(rig, monkeypatch):
    scanner = rig(**SCANNERS["tilted"])
    H, y = cone(scanner, TURN[::12], slices=30), torch.from_numpy(scanner.project(TURN[::12]))
    whole = H.fbp(y)
    monkeypatch.setattr(fdk, "_BAND", 1)
    monkeypatch.setattr(fdk, "_GROUP", 3000)
    torch.testing.assert_close(H.fbp(y), whole, atol=1e-5, rtol=0)
    differentiable = H.fbp(y.requires_grad_())
    torch.testing.assert_close(differentiable, whole, atol=1e-5, rtol=0)
    assert torch.autograd.grad(differentiable.sum(), y)[0].any()


@pytest.mark.parametrize("keys", [{}, {"tilt": 0.1}, {"pixel_size": 0.5, "detector_pitch": 1.75}, {"arc": 4.0}])
def test_the_filtered_step_is_stable(keys):
    H = projnet.ConeBeam(20, 60, **SMALL, **keys)
    x = torch.randn(H.image_shape, generator=torch.manual_seed(0))
    for _ in range(15):
        x = H.adjoint(H.precondition(H(x / x.norm()), "filtered"))
    assert 0.7 < x.norm() < 1.8


def test_threads_and_pickling_change_no_bit():
    H = projnet.ConeBeam(40, 11, **SMALL)
    x, before = torch.rand(H.image_shape), torch.get_num_threads()
    found = []
    for threads in (1, 2):
        torch.set_num_threads(threads)
        found.append(H.adjoint(pickle.loads(pickle.dumps(H))(x)))
    torch.set_num_threads(before)
    assert torch.equal(*found)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: projnet.ConeBeam(8, 4, tilt=2.0, **SMALL), "takes radians"),
        (lambda: projnet.ConeBeam(8, 4, slices=0, **SMALL), "operator.slices"),
        (lambda: projnet.ConeBeam(8, 4, shifts=[[0, 1]], **SMALL), "each of the 4 views"),
        (lambda: projnet.ConeBeam(8, 4, 9, rows=7, **SMALL).fbp(torch.zeros(7, 4, 9)), "looks transposed"),
        (lambda: projnet.ConeBeam(8, 4, backend="astra", **SMALL)(torch.zeros(8, 8, 8)), "needs a GPU"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    "H", [projnet.ParallelBeam(37, 7), projnet.FanBeam(37, 7, pixel_size=1.4, detector_pitch=1, **SMALL)]
)
def test_many_slices_side_by_side_equal_each_alone(H):
    x = torch.rand(19, 37, 37, generator=torch.manual_seed(0))
    for apply, values in ((H, x), (H.adjoint, H(x)), (H.fbp, H(x))):
        torch.testing.assert_close(apply(values), torch.stack([apply(one) for one in values]), atol=1e-3, rtol=2e-5)

import numpy as np
import pytest
import torch

import projnet
from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.models.recipe import IterationRule
from projnet.problems.table import open_split

CPU = torch.device("cpu")
GEOMETRIES = {
    "even": {"size": 96, "views": 60},
    "odd, off centre": {"size": 95, "views": 61, "detectors": 110, "center": 50.3, "pixel_size": 0.02},
    "finer rays": {"size": 96, "angles": [0.3, -2.0, 4.1, 0.3], "detector_pitch": 0.6, "support": "circle"},
    "half acquisition": {"size": 96, "views": 90, "detectors": 60, "center": 10.0, "arc": 2 * np.pi},
}


@pytest.mark.parametrize("name", GEOMETRIES)
def test_it_agrees_with_josephs_method_and_has_an_exact_adjoint(name):
    H, native = (projnet.ParallelBeam(**GEOMETRIES[name], backend=backend) for backend in ("fourier", "native"))
    x = open_split(DataSettings(phantom_blur=1.0), "test", H.image_shape[0])[0]
    y = native(x)
    for found, expected, most in ((H(x), y, 0.003), (H.adjoint(y), native.adjoint(y), 0.04)):
        assert (found - expected).norm() < most * expected.norm()
    assert H.geometry.views < 5 or (H.fbp(y) - native.fbp(y)).norm() < 0.03 * native.fbp(y).norm()
    projnet.check_operator(H, tolerance=1e-4)
    gradient = torch.func.grad(lambda y: (H.fbp(y) * x).sum())(y)
    assert float((gradient * y).sum()) == pytest.approx(float((H.fbp(y) * x).sum()), rel=1e-3)


def test_no_bit_depends_on_the_threads_or_the_batch():
    H, threads = projnet.ParallelBeam(40, 30, backend="fourier"), torch.get_num_threads()
    y = torch.randn(3, *H.measurement_shape, generator=torch.Generator().manual_seed(0))
    alone = torch.stack([H.adjoint(each) for each in y])
    torch.set_num_threads(3)
    try:
        assert torch.equal(H.adjoint(y), alone)
    finally:
        torch.set_num_threads(threads)


def test_large_dense_parallel_scans_take_it_and_few_iterations():
    dense, rule = projnet.ParallelBeam(768, 500, 768, support="circle"), IterationRule()
    others = [projnet.ParallelBeam(512, 720), projnet.ParallelBeam(1024, 90)]
    others.append(projnet.FanBeam(768, 500, source_to_axis=2000, source_to_detector=3000))
    assert [H.uses_fourier(CPU) for H in (dense, *others)] == [True, False, False, False]
    assert (rule.count(dense, CPU), rule.count(others[1], CPU)) == (3, 10)
    image = dense.adjoint(dense(dense.mask))
    image = dense.adjoint(dense(dense.adjoint(dense(image / image.norm()))))
    assert dense.norm() == pytest.approx(float(dense(image).norm() / image.norm()), rel=5e-3)
    with pytest.raises(InputError, match="for parallel beams"):
        projnet.FanBeam(32, 8, source_to_axis=80, source_to_detector=90, backend="fourier")

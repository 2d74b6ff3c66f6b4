"""Half acquisitions and truncated scans."""

import numpy as np
import pytest
import torch

import projnet

from .made import Made

TURN = np.arange(150) * 2.4


@pytest.mark.parametrize("fan", [False, True])
@pytest.mark.parametrize(
    ("seed", "size", "detectors", "center"), [(1, 64, 44, 6.3), (2, 96, 64, 50.8), (3, 48, 40, 14.1)]
)
def test_a_half_acquisition_gives_the_whole_object(seed, size, detectors, center, fan, warnings):
    made = Made(seed, size, fan=fan, detectors=detectors, center=center, degrees=TURN)
    whole = made.but(detectors=size + 8, center=size / 2 + 3.5 + center % 1, degrees=TURN[::2] / (2 - fan))
    for source in (made.save("a.h5"), made.sinogram):
        result = made.reconstruct(source)
        assert result.record["operator"]["center"] == pytest.approx(center, abs=0.15)
        assert made.score(result) > whole.right() - 0.7
        assert "joined" in result.assumed["half scan"]
    assert not warnings()


@pytest.mark.parametrize("fan", [False, True])
@pytest.mark.parametrize(("seed", "size", "detectors"), [(1, 96, 48), (2, 64, 44), (3, 128, 64)])
def test_a_truncated_scan_has_no_bright_rim(seed, size, detectors, fan, warnings):
    made, radius = Made(seed, size, 120, fan, detectors=detectors), detectors / 2 - 5
    result = made.reconstruct(path := made.save("a.h5"))
    assert result.image.shape == (1, detectors, detectors)
    assert result.record["operator"]["center"] == pytest.approx(made.center, abs=0.2)
    assert made.score(result, radius) > made.score(made.at_center(path, extend=detectors // 2), radius) - 1
    assert made.score(result, radius) > made.score(made.at_center(path, extend=0), radius) + 3
    assert "truncated" in warnings()[0]


@pytest.mark.parametrize("method", ["tv", "rpgd"])
@pytest.mark.parametrize(
    "made",
    [
        Made(1, 64, detectors=44, center=7.3, degrees=np.arange(60) * 6, photons=3e3),
        Made(2, 80, 40, detectors=44, photons=3e3),
    ],
    ids=["half", "truncated"],
)
def test_iterative_methods_beat_fbp(made, method):
    path, radius = made.save("a.h5"), 30 if made.size == 64 else 17
    plain, better = (made.reconstruct(path, one, {"center": made.center}) for one in ("fbp", method))
    assert better.image.shape == plain.image.shape
    assert made.score(better, radius) > made.score(plain, radius)


def test_an_offset_detector_may_be_truncated_too():
    made = Made(1, 128, detectors=48, center=8.4, degrees=TURN)
    result = made.reconstruct(made.save("a.h5"))
    assert {"half scan", "truncated"} <= set(result.assumed)
    assert made.score(result, 34) > 17


@pytest.mark.parametrize(("joined", "margin"), [(True, 0), (False, 9), (True, 9)])
def test_the_filtered_step_stays_symmetric_and_fbp_differentiable(joined, margin):
    H = projnet.ParallelBeam(24, 30, 16, arc=2 * np.pi, center=4.3).widened(joined, margin)
    a, b = torch.randn(2, 30, 16, generator=torch.Generator().manual_seed(0))
    one, other = (float((left * H.precondition(right, "filtered")).sum()) for left, right in ((a, b), (b, a)))
    assert one == pytest.approx(other, 1e-3)
    torch.testing.assert_close(H.fbp(a.clone().requires_grad_()), H.fbp(a), atol=1e-4, rtol=0)

import pytest
import torch

from projnet import ParallelBeam, Recipe, rpgd

finished = Recipe().finished
H = ParallelBeam(32, 60)
ROUGH = torch.rand(1, 1, 32, 32, generator=torch.Generator().manual_seed(0))
IMAGE = (ROUGH - 0.3).relu()
NEARLY = (IMAGE + 0.002 * (ROUGH.mT - 0.5)).relu()


@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
def test_a_clean_slice_gains_and_a_noisy_one_is_left_alone_in_any_unit(unit):
    y = H(IMAGE)
    noise = 0.01 * y.mean() * torch.randn(y.shape, generator=torch.Generator().manual_seed(1))
    start = unit * NEARLY.repeat(2, 1, 1, 1)
    clean, noisy = finished(start, unit * torch.cat([y, y + noise]), H)
    assert (clean / unit - IMAGE).norm() < 0.7 * (NEARLY - IMAGE).norm()
    assert torch.equal(noisy, start[1])


def test_only_an_image_with_negative_values_ends_with_any():
    assert finished(NEARLY, H(IMAGE), H).min() == 0
    assert finished(NEARLY - 2, H(IMAGE - 2), H).min() == pytest.approx(-2, abs=0.01)


def test_a_blank_slice_stays_blank():
    assert not finished(0 * IMAGE, H(0 * IMAGE), H).any()


@pytest.mark.parametrize(
    ("settles", "finish", "ends"), [(True, "auto", True), (False, "auto", False), (True, False, False)]
)
def test_rpgd_takes_the_step_for_a_projector_that_settles(settles, finish, ends):
    def F(v):
        return NEARLY

    F.settles = settles
    image = rpgd(H(IMAGE), H, F, max_iterations=1, finish=finish).image
    torch.testing.assert_close(image, finished(NEARLY, H(IMAGE), H) if ends else NEARLY, rtol=0, atol=1e-5)

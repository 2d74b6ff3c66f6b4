import pytest
import torch

from projnet import InputError, ParallelBeam
from projnet.problems.noise import Noise
from projnet.problems.table import measure
from projnet.seeding import generator
from projnet.training.augmentation import Augmentation

IMAGE = torch.rand(32, 32, generator=torch.Generator().manual_seed(0))


def test_no_variety_changes_nothing():
    H, noise = ParallelBeam(32, 8), Noise(snr_db=40)
    image, *rest = Augmentation().draw(IMAGE, H, noise, generator(0))
    assert image is IMAGE
    assert rest == [H, noise]


def test_variety_keeps_to_its_ranges_and_shares():
    variety = Augmentation(views=(10, 40), fan_share=0.3, gaussian_share=0.5, poisson_share=0.2, zoom_share=1)
    images, operators, noises = zip(
        *(variety.draw(IMAGE, ParallelBeam(32, 8), Noise(), generator(i)) for i in range(300)), strict=True
    )
    assert {image.shape for image in images} == {IMAGE.shape}
    assert min(map(torch.count_nonzero, images)) < 0.25 * IMAGE.numel()
    views = [H.geometry.views for H in operators]
    assert 10 <= min(views) < 12
    assert 38 < max(views) <= 40
    assert sum(H.geometry.beam == "fan" for H in operators) == pytest.approx(90, abs=25)
    levels = [noise.snr_db for noise in noises if noise.snr_db]
    assert len(levels) == pytest.approx(150, abs=25)
    assert 33 <= min(levels) < max(levels) <= 55
    assert sum(bool(noise.photons) for noise in noises) == pytest.approx(60, abs=25)


def test_blurred_noise_keeps_its_snr_and_is_shared_by_neighbours():
    H = ParallelBeam(32, 30)
    added = measure(IMAGE, H, Noise(snr_db=20, blur=1, jitter_deg=0), generator(0)) - H(IMAGE)
    assert float(added.norm() / H(IMAGE).norm()) == pytest.approx(0.1, rel=1e-3)
    assert (added[:, 1:] * added[:, :-1]).sum() / added.square().sum() > 0.6


@pytest.mark.parametrize(
    "settings", [{"views": 45}, {"views": (40, 30)}, {"fan_share": 2}, {"gaussian_share": 0.8, "poisson_share": 0.4}]
)
def test_bad_variety_is_named(settings):
    with pytest.raises(InputError, match=f"variety.{next(iter(settings))}"):
        Augmentation(**settings)


def test_spots_are_faint_of_both_signs_and_leave_air_empty():
    image = torch.zeros(256, 256)
    image[:, 64:] = 0.02
    variety, H = Augmentation(spot_share=1), ParallelBeam(256, 8)
    spotted = torch.stack([variety.draw(image, H, Noise(), generator(i))[0] for i in range(20)])
    assert not spotted[..., :64].any()
    contrast = spotted[..., 64:] / 0.02 - 1
    assert 0.005 < contrast.abs().gt(1e-6).float().mean() < 0.2
    assert -0.3 < contrast.min() < -0.1
    assert 0.1 < contrast.max() < 0.35
    assert image.unique().numel() == 2


def test_cracks_are_thin_and_often_empty():
    variety, H = Augmentation(crack_share=1), ParallelBeam(96, 8)
    cracked = torch.stack([variety.draw(torch.ones(96, 96), H, Noise(), generator(i))[0] for i in range(20)])
    assert cracked.ne(1).flatten(1).any(1).all()
    assert 0 <= cracked.min() < 0.05
    assert 0 < sum(set(each.unique().tolist()) == {0, 1} for each in cracked) < 10  # some fill whole pixels
    assert torch.nn.functional.avg_pool2d(cracked, 8).min() > 0.5


def test_metal_is_dense_small_and_set_in_matter():
    image = torch.zeros(96, 96)
    image[:, :32] = 0.02
    variety, H = Augmentation(metal_share=1), ParallelBeam(96, 8)
    drawn = torch.stack([variety.draw(image, H, Noise(), generator(i))[0] for i in range(20)])
    densest = drawn.flatten(1).amax(1) / 0.02
    assert 1.3 < densest.min() < 10 < densest.max() <= 40
    assert drawn.ne(image).float().mean() < 0.1
    assert not drawn[..., 44:].any()
    assert not variety.draw(torch.zeros(96, 96), H, Noise(), generator(0))[0].any()


def test_stripes_are_alike_in_every_view_and_have_their_size():
    H = ParallelBeam(32, 8)
    noise = Augmentation(stripe_share=1).draw(IMAGE, H, Noise(jitter_deg=0), generator(0))[2]
    offsets = measure(IMAGE, H, noise, generator(0)) - H(IMAGE)
    assert 0.002 <= noise.stripes <= 0.015
    assert offsets.norm() / H(IMAGE).norm() == pytest.approx(noise.stripes, rel=1e-3)
    torch.testing.assert_close(offsets, offsets[:1].expand_as(offsets), rtol=0, atol=1e-5)
    assert offsets[0].std() > 0.5 * offsets[0].abs().mean()

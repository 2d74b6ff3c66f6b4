import numpy as np
import pytest
import torch
from scipy.ndimage import binary_dilation

from projnet import InputError, Operator, ParallelBeam
from projnet.datasets.splits import DataSettings
from projnet.problems.base import GroundTruth
from projnet.problems.noise import Noise
from projnet.problems.table import open_split
from projnet.seeding import generator
from projnet.solvers.rpgd import Iterate
from projnet.training import details
from projnet.training.augmentation import Augmentation
from projnet.training.on_policy import supervised
from projnet.training.sampling import Sampler

CPU = torch.device("cpu")


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """Images that are brighter on the left, or on the right."""
    root, ramp = tmp_path_factory.mktemp("scenes"), np.linspace(0.5, 1.5, 64, dtype=np.float32) * np.ones((64, 1))
    for split in ("train", "val", "test"):
        for name, image in (("left", ramp[:, ::-1]), ("right", ramp)):
            (root / split / name).mkdir(parents=True)
            np.save(root / split / name / "0.npy", image)
    return open_split(DataSettings(root=root, values="attenuation"), "train", 32)


def draw(images, count, **variety):
    sampler = Sampler(images, ParallelBeam(32, 12), Noise(jitter_deg=0), Augmentation(**variety), flips=False)
    scans = (sampler.for_network(sampler.draw([generator(k)]), CPU)[0] for k in range(count))
    return [GroundTruth(truth[0], H, y[0]) for truth, H, y in scans]


def test_each_part_of_the_mix_has_its_share_and_its_own_settings(folders):
    mix = [{"share": 3, "folder": "left", "sizes": [16, 16]}, {"share": 1, "folder": "right", "sizes": [24, 24]}]
    truths = [scene.truth for scene in draw(folders, 80, mix=mix)]
    assert all((truth[0, 0] > truth[0, -1]) == (len(truth) == 16) for truth in truths)
    assert sum(len(truth) == 16 for truth in truths) == pytest.approx(60, abs=10)


def test_a_finer_grid_makes_data_that_the_operator_cannot_explain_exactly(folders):
    def misfits(share):
        return [(H(truth) - y).norm() / y.norm() for truth, H, y in draw(folders, 4, phantom="lab", fine_share=share)]

    assert max(misfits(0)) < 1e-5
    assert 1e-3 < min(misfits(1)) <= max(misfits(1)) < 0.1


def test_views_follow_the_size_and_arcs_their_range(folders):
    for truth, H, _ in draw(folders, 12, sizes=[24, 48], views_per_pixel=[1, 1], arc_share=1, arcs=[100, 120]):
        assert H.geometry.views == len(truth)
        assert 95 < np.degrees(np.ptp(H.geometry.angles)) <= 120


def test_a_missing_folder_is_named(folders):
    with pytest.raises(InputError, match="folder named heads"):
        draw(folders, 1, folder="heads")


def test_errors_on_cracks_are_stressed_and_no_others(folders):
    variety = Augmentation(folder="left", crack_share=1, emphasis=3)
    sampler = Sampler(folders, ParallelBeam(32, 12), Noise(jitter_deg=0), variety, flips=False)
    drawn = sampler.draw([generator(0)])
    truth, weights = sampler.measure(drawn, CPU).truth[0], drawn[0].weights
    assert weights.unique().tolist() == [1, 3]
    assert torch.equal(weights > 1, truth != folders[0])


def test_errors_on_metal_and_its_rim_count_less(folders):
    variety = Augmentation(folder="left", metal_share=1, metal_weight=0.25)
    sampler = Sampler(folders, ParallelBeam(32, 12), Noise(jitter_deg=0), variety, flips=False)
    drawn = sampler.draw([generator(0)])
    truth, weights = sampler.measure(drawn, CPU).truth[0], drawn[0].weights
    assert weights.unique().tolist() == [0.25, 1]
    assert np.array_equal(weights < 1, binary_dilation(truth != folders[0], np.ones((5, 5))))


@pytest.mark.parametrize("fault", ["scatter", "wobble", "crosstalk"])
def test_each_fault_comes_with_its_share(fault):
    variety = Augmentation(poisson_share=1, **{f"{fault}_share": 0.25})
    drawn = [variety.draw(torch.ones(8, 8), ParallelBeam(8, 4), Noise(), generator(k))[2] for k in range(200)]
    assert sum(getattr(noise, fault) > 0 for noise in drawn) == pytest.approx(50, abs=15)


def test_the_samples_of_a_group_share_a_scanner_and_nothing_else(folders):
    variety = Augmentation(phantom="lab", sizes=[16, 40], views=[8, 30], gaussian_share=1, fine_share=1)
    sampler = Sampler(folders, ParallelBeam(32, 12), Noise(jitter_deg=0, thin_rays=0.5), variety, flips=True)
    (truth, H, y), _ = sampler.for_network(sampler.draw([generator(k) for k in range(4)]), CPU)
    misfits = (H(truth) - y).flatten(1).norm(dim=1) / y.flatten(1).norm(dim=1)
    assert len(truth.unique(dim=0)) == len(misfits.unique()) == 4
    assert misfits.max() < 0.1
    torch.testing.assert_close(y[0], sampler.for_network(sampler.draw([generator(0)]), CPU)[0].y[0])


def test_a_truncated_scan_counts_its_field_of_view_most(folders):
    for truth, H, y in draw(folders, 3, truncation_share=1):
        assert 16 <= H.geometry.detectors < 30
        assert y[:, [0, -1]].min() > 0.3 * y.max()
        weights = supervised(GroundTruth(truth[None], H, y[None])).judge(truth, Iterate.start(truth))[1].weights
        assert (weights[16, 16], weights[16, 0]) == (1, pytest.approx(0.1))


def test_an_operator_whose_picture_is_no_crop_counts_all_pixels_alike():
    class Binned(Operator):
        image_shape = measurement_shape = (8, 8)
        __call__ = adjoint = staticmethod(torch.clone)

        def picture(self, x):
            return x[..., ::2, :] + x[..., 1::2, :]

    truth = torch.ones(1, 8, 8)
    assert supervised(GroundTruth(truth, Binned(), truth)).judge(truth, Iterate.start(truth))[1].weights is None


def test_dead_columns_are_bridged_and_have_no_weight(folders):
    for truth, H, y in draw(folders, 3, phantom="lab", gap_share=1):
        torch.testing.assert_close(y[:, H.valid], H(truth)[:, H.valid])
        torch.testing.assert_close(y.diff(n=2)[:, ~H.valid[1:-1]].abs().max(), torch.tensor(0.0))
        assert torch.equal(H.noise_model(y).weights[0] > 0, H.valid)


def test_specks_are_small_and_dense_and_fringes_keep_the_mass():
    image = torch.zeros(64, 64)
    image[16:48, 16:48] = 1
    specked, fringed = (add(image, 1, generator(0)) for add in (details.with_specks, details.fringed))
    assert specked.max() > 1.5
    assert (specked != image).sum() < 0.7 * image.sum()
    assert fringed[32, 15] < 0 < 1 < fringed[32, 16]
    assert fringed.sum().item() == pytest.approx(32**2, rel=1e-4)

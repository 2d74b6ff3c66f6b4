import numpy as np
import pytest
import torch

from projnet.datasets.splits import DataSettings
from projnet.problems.table import open_split


def phantoms(kind, size, split="train", **settings):
    return open_split(DataSettings(phantom_kind=kind, **{f"{split}_phantoms": 6}, **settings), split, size)


@pytest.mark.parametrize("kind", ["body", "lab", "materials", "machined"])
def test_phantoms_depend_on_seed_split_and_index_alone(kind):
    first = list(phantoms(kind, 32))
    assert torch.equal(phantoms(kind, 32)[4], first[4])
    everything = first + list(phantoms(kind, 32, "val")) + list(phantoms(kind, 32, seed=1))
    assert len({image.numpy().tobytes() for image in everything}) == 18


@pytest.mark.parametrize("kind", ["body", "lab"])
def test_phantoms_are_asymmetric_objects_in_air_and_alike_at_any_size(kind):
    for small, large in zip(phantoms(kind, 64), phantoms(kind, 192), strict=True):
        assert large.dtype == torch.float32
        assert large.min() == 0
        assert 0.5 < large.max() < 4.5
        assert not large[[0, -1]].any()
        assert not large[:, [0, -1]].any()
        assert min((large - other).norm() for other in (large.flip(0), large.flip(1), large.T)) > 0.1 * large.norm()
        assert (large.reshape(64, 3, 64, 3).mean((1, 3)) - small).norm() < 0.08 * small.norm()


@pytest.mark.parametrize("kind", ["materials", "machined"])
@pytest.mark.parametrize("size", [7, 33, 64])
def test_materials_can_be_scanned_at_any_size(kind, size):
    for image in phantoms(kind, size):
        assert image.shape == (size, size)
        assert 0 <= image.min() < image.max() < 100


def test_machined_parts_lie_in_the_circle_and_some_fill_whole_pixels():
    along = torch.arange(96) - 47.5
    images = torch.stack(list(phantoms("machined", 96)))
    assert not images[:, torch.hypot(along, along[:, None]) > 48].any()
    levels = [len(image.unique()) for image in images]
    assert min(levels) < 10 < 100 < max(levels)


@pytest.mark.parametrize("size", [1, 2, 7, 33])
def test_both_kinds_can_be_drawn_at_tiny_and_odd_sizes(size):
    images = phantoms("mixed", size)
    assert ["lab" in name for name in images.names] == [False, True] * 3
    assert all(image.shape == (size, size) and np.isfinite(image.numpy()).all() for image in images)


def test_blur_softens_a_phantoms_edges_and_keeps_its_mass():
    sharp, soft = (phantoms("lab", 64, phantom_blur=blur)[0] for blur in (0, 1))
    assert soft.diff().abs().max() < 0.7 * sharp.diff().abs().max()
    assert float(soft.sum()) == pytest.approx(float(sharp.sum()), rel=1e-4)


def test_haze_puts_a_faint_smooth_background_in_the_air():
    clear, hazy = (phantoms("lab", 96, phantom_haze=share)[0] for share in (0, 1))
    air = clear == 0
    assert hazy.min() >= 0
    assert 0.001 < hazy[air].mean() < 0.05
    assert (hazy - clear).diff().abs().max() < 0.1 * clear.diff().abs().max()


def test_the_default_phantoms_stay_those_that_checkpoints_were_trained_on():
    images = open_split(DataSettings(), "train", 32)
    assert images.fingerprint == "04206a5a7ed35f69"
    assert float(images[0].sum()) == pytest.approx(409.485, rel=1e-4)

import weakref
from collections import Counter

import pytest
import torch
from omegaconf import OmegaConf

from projnet.cli.entry import compose
from projnet.problems.ct.tomography import ParallelBeam
from projnet.problems.noise import Noise
from projnet.training.datamodule import EnsembleData
from projnet.training.ensembles import ENSEMBLES, Ensemble
from projnet.training.progress import Progress
from projnet.training.schedule import Schedule

IMAGES = list(torch.rand(7, 16, 16, generator=torch.Generator().manual_seed(0)))


@pytest.fixture(scope="module")
def make():
    defaults = OmegaConf.to_container(compose("train").schedule)
    defaults |= {"epochs": [2, 1, 1], "batch_size": 3, "crop_size": 8, "crops": 2, "pool": 2}
    H = ParallelBeam(16, 6)

    def make(epoch=3, step=0, rank=0, ranks=1, seed=0, images=IMAGES, snr_db=30, **changes):
        noise, schedule = Noise(snr_db=snr_db, jitter_probability=0), Schedule(**defaults | changes)
        data = EnsembleData(images, IMAGES, H, noise, seed=seed)
        data.follow(schedule, Progress(epoch, step))
        data.rank, data.ranks, data.frozen = rank, ranks, lambda x: 2 * x
        return data

    return make


def inputs(data):
    return torch.cat([batch.inputs for batch in data.train_dataloader()])


def test_an_epoch_takes_equally_many_crops_of_every_image_in_every_ensemble(make):
    data, seen = make(crop_size=None, flips=False), Counter()
    batches = list(data.train_dataloader())
    for batch in batches:
        for name, target in zip(batch.ensembles, batch.targets, strict=True):
            seen[name, [torch.equal(target[0], image) for image in IMAGES].index(True)] += 1
    assert seen == {(name, i): 2 for name in ("identity", "fbp", "dynamic") for i in range(7)}
    assert len(batches) == len(data.train_dataloader()) == 14


def test_inputs_are_the_papers_perturbations_of_the_flipped_target(make):
    data, flips = make(crop_size=100, snr_db=None), set()
    for batch in data.train_dataloader():
        for name, x, target in zip(batch.ensembles, batch.inputs, batch.targets, strict=True):
            fbp = data.H.fbp(data.H(target))
            torch.testing.assert_close(x, {"identity": target, "fbp": fbp, "dynamic": 2 * fbp}[name])
            flips |= {d for d in [(), (0,), (1,), (0, 1)] for i in IMAGES if torch.equal(i.flip(d), target[0])}
    assert len(flips) == 4


def test_crops_line_up_with_their_targets_and_pick_among_a_stack(make, monkeypatch):
    monkeypatch.setitem(
        ENSEMBLES, "fbp", Ensemble(lambda group, F: group.images[:, None] + torch.arange(1, 4)[:, None, None])
    )
    offsets = torch.cat([batch.inputs - batch.targets for batch in make(epoch=0, crops=6).train_dataloader()])
    torch.testing.assert_close(offsets, offsets[:, :, :1, :1].round().expand(-1, 1, 8, 8))
    assert offsets.round().unique().tolist() == [1, 2, 3]


def test_draws_differ_by_seed_epoch_and_repeat_but_ignore_global_generators(make):
    first = inputs(make(epoch=0))
    torch.manual_seed(123)
    assert torch.equal(first, inputs(make(epoch=0)))
    assert not torch.equal(first, inputs(make(epoch=1)))
    assert not torch.equal(first, inputs(make(epoch=0, seed=1)))
    twice = inputs(make(epoch=0, ensembles=[["fbp", "fbp"]] * 3, crops=1, crop_size=None, flips=False))
    assert len(twice.unique(dim=0)) == 14


@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_ranks_share_out_each_batch_and_the_validation_images(make, ranks):
    for loader in (lambda data: data.train_dataloader(), lambda data: data.val_dataloader()):
        shares = list(zip(*(loader(make(epoch=2, rank=rank, ranks=ranks)) for rank in range(ranks)), strict=True))
        alone = loader(make(epoch=2))
        assert samples(batch for step in shares for batch in step) == samples(alone)
    steps = zip(*(make(epoch=2, rank=rank, ranks=ranks).train_dataloader() for rank in range(ranks)), strict=True)
    for step in steps:
        assert {batch.total for batch in step} == {sum(len(batch.inputs) for batch in step)}


def samples(batches):
    return sorted(sample.tolist() for batch in batches for sample in batch.inputs)


class Watched(list):
    """Images that know how often they were read, and how many are still held."""

    reads = most_alive = 0

    def __getitem__(self, index):
        image = super().__getitem__(index).clone()
        self.alive = [ref for ref in getattr(self, "alive", []) if ref() is not None] + [weakref.ref(image)]
        self.reads, self.most_alive = self.reads + 1, max(self.most_alive, len(self.alive))
        return image


def test_a_resume_gives_the_remaining_batches_and_remakes_only_the_current_pool(make):
    whole = list(make().train_dataloader())
    for step in range(1, 14):
        images = Watched(IMAGES)
        rest = list(make(step=step, images=images).train_dataloader())
        assert all(torch.equal(a.inputs, b.inputs) for a, b in zip(rest, whole[step:], strict=True))
        assert images.reads <= 22 - 6 * (step // 4)


def test_only_the_pool_is_held_in_memory(make):
    images = Watched(IMAGES * 10)
    for _ in make(epoch=0, images=images, flips=False).train_dataloader():
        pass
    assert images.reads == 71  # and one to see what kind they are
    assert images.most_alive <= 6

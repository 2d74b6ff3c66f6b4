import numpy as np
import pytest
import torch

import projnet
from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.problems.ct.suitability import refuse_sinograms
from projnet.problems.table import open_split

PHANTOMS = torch.stack(list(open_split(DataSettings(phantom_kind="mixed", train_phantoms=6), "train", 48)))
PARALLEL, FAN = projnet.ParallelBeam(48, 60), projnet.FanBeam(48, 90, source_to_axis=120, source_to_detector=200)


def folder(path, arrays):
    for split in ("train", "val", "test"):
        (path / split).mkdir(parents=True)
        np.save(path / split / "stack.npy", np.asarray(arrays, np.float32))
    return path


def check(root):
    refuse_sinograms(images := open_split(DataSettings(root=str(root)), "train", 32))
    return len(images)


@pytest.mark.parametrize(
    "sinograms", [PARALLEL(PHANTOMS), PARALLEL(PHANTOMS).mT, FAN(PHANTOMS), 1000 * torch.exp(-PARALLEL(PHANTOMS) / 30)]
)
def test_sinograms_are_refused(tmp_path, sinograms):
    with pytest.raises(InputError, match="looks like a sinogram"):
        check(folder(tmp_path, sinograms))


@pytest.mark.parametrize(
    "images", [PHANTOMS, PHANTOMS[:, 16:32, 16:32], PHANTOMS[:, 24:25].expand(-1, 48, -1), 1 + PHANTOMS.mT.fmod(0.1)]
)
def test_whole_objects_windows_and_slices_along_a_rod_are_images(tmp_path, images):
    assert check(folder(tmp_path, images)) == 6


def test_the_command_refuses_them_unless_told_not_to(train, tmp_path):
    settings = [f"data.root={folder(tmp_path / 'in', PARALLEL(PHANTOMS))}", "schedule.epochs=[1]"]
    with pytest.raises(InputError, match="Reconstruct the scans first"):
        train(tmp_path / "out", *settings)
    assert train(tmp_path / "out", *settings, "refuse_sinograms=false").checkpoint().exists()

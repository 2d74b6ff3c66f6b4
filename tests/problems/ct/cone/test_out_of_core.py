import numpy as np
import pytest
import torch

import projnet
from projnet.errors import InputError
from projnet.problems.ct.cone.out_of_core import ConeOutOfCore

STEEP = {"source_to_axis": 60.0, "source_to_detector": 90.0}


@pytest.fixture(scope="module")
def volume():
    z, y, x = np.ogrid[:48, :32, :32]
    ball, rod = (z - 24) ** 2 / 3 + (y - 15) ** 2 + (x - 17) ** 2 < 130, (y - 12 - z / 8) ** 2 + (x - 14) ** 2 < 9
    return torch.from_numpy(ball * (1.0 + rod)).float()


@pytest.mark.parametrize("keys", [{}, {"tilt": 0.05, "arc": 4.0}], ids=["upright", "tilted short scan"])
def test_on_disk_the_operator_is_the_whole_one(volume, keys):
    H = projnet.ConeBeam(32, 10, slices=48, **STEEP, **keys)
    y, slabs = H(volume), [range(k, min(k + 10, 48)) for k in range(0, 48, 10)]
    disk = ConeOutOfCore(H, lambda rows: y[None, :, rows.start : rows.stop], slabs, y.numel() // 9, None, volume.device)
    x, everything = disk.volume(), range(48)
    x[everything] = volume
    assert (disk.project(x)[range(10)] - y).norm() < 1e-4 * y.norm()
    found, expected = (
        disk.descent(lambda rows: y[:, rows.start : rows.stop], "filtered", None),
        H.descent(y, "filtered"),
    )
    assert (found[everything] - expected).norm() < 1e-3 * expected.norm()


@pytest.mark.slow
def test_a_volume_whose_slabs_do_not_fit_is_solved_on_disk_with_no_seam(volume, caplog):
    caplog.set_level("INFO", "projnet")
    y = projnet.ConeBeam(32, 16, slices=48, **STEEP)(volume).numpy()
    keys = {"operator": {"beam": "cone", "size": 32, "slices": 48, **STEEP}, "check": False}
    found = projnet.reconstruct(y, scan={"memory_gb": 0.002}, **keys)
    assert "on disk" in caplog.text
    whole = projnet.reconstruct(y, rpgd={"warm_start": 0, "guard": False, "max_iterations": 9}, **keys)
    errors = (found.image - volume).square().sum((1, 2)), (whole.image - volume).square().sum((1, 2))
    assert errors[0].sum() < 1.1 * errors[1].sum()
    assert (errors[0] < 1.5 * errors[1] + 0.01 * errors[1].max()).all()
    with pytest.raises(InputError, match="thinnest slab"):
        projnet.reconstruct(y, scan={"memory_gb": 0.002}, method="tv", **keys)

import numpy as np
import pytest
import torch

from projnet import FanBeam, ParallelBeam
from projnet.models.checkpoint import Checkpoint
from projnet.problems.ct.trained_range import cautions
from projnet.problems.noise import Noise
from projnet.problems.table import measure
from projnet.seeding import generator

VARIETY = {"views": [30, 90], "fan_share": 0, "gaussian_share": 0.5, "snr_db": [35, 55]}


@pytest.mark.parametrize(
    ("H", "snr_db", "warning"),
    [
        (ParallelBeam(96, 45), 36, None),
        (ParallelBeam(96, 20), None, "30 to 90 views in parallel beam, and this scan has 20"),
        (ParallelBeam(96, 120), None, "this scan has 120"),
        (ParallelBeam(96, 46).with_angles(np.arange(46) * 2 * np.pi / 46), None, "46 (in effect 23 directions)"),
        (ParallelBeam(96, 120).with_angles(np.arange(120) * 2 * np.pi / 120), None, None),
        (FanBeam(96, 45, source_to_axis=200, source_to_detector=300), None, "45 in fan beam"),
        (ParallelBeam(96, 45), 20, "35 dB or better, and this one has about 20 dB"),
    ],
)
def test_only_a_scan_outside_the_trained_range_draws_a_warning(H, snr_db, warning):
    along = torch.linspace(-3, 3, 96)
    y = measure(torch.exp(-(along**2) - along[:, None] ** 2), H, Noise(snr_db=snr_db), generator(0))
    found = cautions(Checkpoint({}, {"variety": VARIETY}, None, 1, 0, 0), H, y)
    assert len(found) == (warning is not None)
    assert (warning or "") in "".join(found)


@pytest.mark.parametrize(
    ("H", "warning"),
    [
        (ParallelBeam(256, 16), None),
        (ParallelBeam(256, 2000), None),
        (ParallelBeam(256, 100, arc=np.radians(100)), None),
        (FanBeam(256, 60, source_to_axis=500, source_to_detector=800), None),
        (ParallelBeam(256, 8), "15 directions or more, and this scan has 8"),
        (ParallelBeam(256, 60, arc=np.radians(60)), "arcs of 95 degrees or more, and this scan covers 60"),
    ],
)
def test_a_model_of_every_density_minds_only_too_few_views_and_short_arcs(H, warning):
    variety = {"views_per_pixel": [0.06, 2.6], "arc_share": 0.2, "arcs": [95, 165]}
    found = cautions(Checkpoint({}, {"variety": variety}, None, 1, 0, 0), H, torch.zeros(H.measurement_shape))
    assert len(found) == (warning is not None)
    assert (warning or "") in "".join(found)

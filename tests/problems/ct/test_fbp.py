import math

import numpy as np
import pytest
import torch

from projnet import FanBeam, ParallelBeam
from projnet.problems.ct.filters import WINDOWS
from projnet.problems.ct.scanner import OperatorSettings

FAN = {"source_to_axis": 110.0, "source_to_detector": 180.0, "pixel_size": 0.5, "detector_pitch": 0.7}
X, Y, RADIUS, VALUE = 11.0, -7.0, 12.0, 0.033
UNEVEN = np.concatenate([np.linspace(0, 1, 300, endpoint=False), np.linspace(1, np.pi, 120, endpoint=False)])


def disc_sinogram(geometry):
    """Chord lengths through an off-centre disc, from the geometry's numbers alone."""
    angles, offsets = np.array(geometry.angles)[:, None], np.arange(geometry.detectors) - geometry.center
    offsets = offsets * geometry.detector_pitch
    if geometry.beam == "fan":
        fan = np.arctan(offsets / geometry.source_to_detector)
        angles, offsets = angles - fan, geometry.source_to_axis * np.sin(fan)
    distance = offsets - X * np.cos(angles) - Y * np.sin(angles)
    return torch.from_numpy(2 * VALUE * np.sqrt(np.maximum(RADIUS**2 - distance**2, 0)))


def assert_is_the_disc(image):
    along = (torch.arange(128) - 63.5) * 0.5
    distance = torch.hypot(along - X, -along[:, None] - Y)
    assert (image[distance < RADIUS - 2] / VALUE - 1).abs().max() < 0.01
    assert image[(distance > RADIUS + 2) & (distance < RADIUS + 6)].abs().mean() < 0.02 * VALUE


SCANNERS = {
    "720 views": lambda **k: ParallelBeam(128, 720, pixel_size=0.5, **k),
    "fine detector, offset axis": lambda **k: ParallelBeam(
        128, 240, 340, pixel_size=0.5, detector_pitch=0.3, center=161.7, **k
    ),
    "full turn with its end point": lambda **k: ParallelBeam(
        128, 361, arc=2 * math.pi, endpoint=True, pixel_size=0.5, **k
    ),
    "uneven": lambda **k: ParallelBeam(128, angles=UNEVEN, pixel_size=0.5, **k),
    "repeated and shuffled": lambda **k: ParallelBeam(
        128, angles=np.r_[UNEVEN[::-1], UNEVEN[350:]], pixel_size=0.5, **k
    ),
    "fan": lambda **k: FanBeam(128, 360, **FAN, **k),
    "fan past a turn, offset axis": lambda **k: FanBeam(128, 420, 240, arc=7.5, center=113.4, **FAN, **k),
    "short fan": lambda **k: FanBeam(128, 240, arc=math.radians(225), **FAN, **k),
    "short fan backwards through zero": lambda **k: FanBeam(128, angles=np.linspace(1, -3.2, 240), **FAN, **k),
}


@pytest.mark.parametrize("backend", ["native", "astra"])
@pytest.mark.parametrize("scanner", SCANNERS)
def test_fbp_gives_an_off_centre_discs_true_value(scanner, backend):
    if backend == "astra":
        pytest.importorskip("astra")
    H = SCANNERS[scanner](backend=backend)
    assert_is_the_disc(H.fbp(disc_sinogram(H.geometry)))


@pytest.mark.parametrize("window", list(WINDOWS)[1:])
def test_windows_keep_the_value_and_lower_the_noise(window):
    H = SCANNERS["720 views"]()
    assert_is_the_disc(H.fbp(disc_sinogram(H.geometry), window))
    noise = torch.randn(H.measurement_shape, generator=torch.Generator().manual_seed(0))
    assert H.fbp(noise, window).std() < 0.9 * H.fbp(noise).std()


def test_circular_support_leaves_the_unseen_corners_empty():
    H = ParallelBeam(128, 240, 128, pixel_size=0.5, support="circle")
    image = H.fbp(disc_sinogram(H.geometry))
    assert_is_the_disc(image)
    assert not image[:15, :15].any()
    corner = torch.zeros(128, 128)
    corner[:15, :15] = 1
    assert not H(corner).any()


@pytest.mark.parametrize(
    "H",
    [
        ParallelBeam(64, 9),
        ParallelBeam(64, 200, pixel_size=0.01, detector_pitch=0.007),
        ParallelBeam(64, 12, arc=2 * math.pi),
        ParallelBeam(64, angles=[0, 0.001, 0.002, 0.003, 0.8, 1.6, 2.4]),
        ParallelBeam(64, 30, arc=1.5),
        FanBeam(64, 12, **FAN),
        FanBeam(64, 100, arc=4.0, **FAN),
    ],
    ids=repr,
)
def test_the_filtered_step_is_symmetric_and_stable_at_gamma_one(H):
    generator = torch.Generator().manual_seed(0)
    a, b = torch.randn(2, *H.measurement_shape, generator=generator)
    forth, back = (a * H.precondition(b, "filtered")).sum(), (b * H.precondition(a, "filtered")).sum()
    assert float(forth) == pytest.approx(float(back), rel=1e-3)
    x = torch.randn(64, 64, generator=generator)
    for _ in range(40):
        x = H.adjoint(H.precondition(H(x / x.norm()), "filtered"))
    assert 0.8 < x.norm() < 2


def test_the_plain_step_at_gamma_one_is_the_papers():
    H = ParallelBeam(512, 45)
    assert H.measurement_shape == (45, 729)
    assert float(H.precondition(torch.ones(45, 729))[0, 0]) == pytest.approx(2.0e-3, rel=0.02)


@pytest.mark.parametrize("scanner", ["full turn with its end point", "fan past a turn, offset axis", "short fan"])
def test_settings_rebuild_their_operator(scanner):
    H = SCANNERS[scanner]()
    y = disc_sinogram(H.geometry)
    torch.testing.assert_close(OperatorSettings.of(H).build().fbp(y), H.fbp(y))

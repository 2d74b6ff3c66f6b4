import numpy as np
import pytest
import torch

from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.problems.ct.tomography import ParallelBeam
from projnet.problems.noise import Noise
from projnet.problems.table import measure, open_split
from projnet.seeding import generator


@pytest.fixture(scope="module")
def image():
    return open_split(DataSettings(), "val", 32)[0]


@pytest.mark.parametrize("snr_db", [0, 40, 70])
def test_gaussian_noise_has_exactly_the_stated_snr_over_the_same_jitter(image, snr_db):
    H = ParallelBeam(32, 20)
    clean = measure(image, H, Noise(jitter_deg=1), generator(0))
    noisy = measure(image, H, Noise(jitter_deg=1, snr_db=snr_db), generator(0))
    assert noisy.dtype == torch.float32
    assert float(20 * torch.log10(clean.norm() / (noisy - clean).norm())) == pytest.approx(snr_db, abs=0.01)


def test_each_view_is_turned_by_the_stated_deviation_in_degrees():
    H = ParallelBeam(32, 400)
    y, x = np.indices((32, 32)) - 15.5
    blob = torch.from_numpy(np.exp(-((x - 9) ** 2 + y**2) / 8)).float()
    sinograms = H(blob), measure(blob, H, Noise(jitter_deg=2), generator(0))
    nominal, jittered = (((s * torch.arange(s.shape[1])).sum(1) / s.sum(1)).numpy() for s in sinograms)
    speed = np.gradient(nominal.astype(float), H.geometry.angles)  # detector cells per radian
    fast = np.abs(speed) > 5
    assert np.degrees(((jittered - nominal)[fast] / speed[fast]).std()) == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize(("probability", "low", "high"), [(0, 0, 0), (0.2, 25, 55), (1, 200, 200)])
def test_jitter_comes_with_its_probability(image, probability, low, high):
    H, noise = ParallelBeam(32, 4), Noise(jitter_probability=probability)
    assert low <= sum(not torch.equal(measure(image, H, noise, generator(n)), H(image)) for n in range(200)) <= high


@pytest.mark.parametrize(("crosstalk", "correlation"), [(0, 0), (1, np.exp(-1 / 4))])
@pytest.mark.parametrize("pixel_size", [1, 0.01])
def test_poisson_noise_has_the_variance_of_its_counts_in_any_unit(image, pixel_size, crosstalk, correlation):
    H = ParallelBeam(32, 200, pixel_size=pixel_size)
    noisy = measure(image, H, Noise(photons=1e6, attenuation_scale=5, jitter_deg=0, crosstalk=crosstalk), generator(0))
    expected, measured = (sinogram * 5 / (32 * pixel_size) for sinogram in (H(image), noisy))
    standardised = (measured - expected) * torch.sqrt(1e6 * torch.exp(-expected))
    assert float(standardised.std()) == pytest.approx(1, abs=0.03)
    assert float(standardised.mean()) == pytest.approx(0, abs=0.05)
    assert float((standardised[:, 1:] * standardised[:, :-1]).mean()) == pytest.approx(correlation, abs=0.04)


def test_rays_that_no_photon_survives_stay_finite(image):
    assert measure(image, ParallelBeam(32, 4), Noise(photons=2), generator(0)).isfinite().all()


@pytest.mark.parametrize(
    "setting", [{"snr_db": "high"}, {"photons": 0}, {"jitter_deg": -1}, {"jitter_probability": 2}, {"snr_db": np.nan}]
)
def test_bad_settings_are_refused_by_name(setting):
    with pytest.raises(InputError, match=f"noise.{next(iter(setting))}"):
        Noise(**setting)

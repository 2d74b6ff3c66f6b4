"""A PSF from the microscope's objective."""

import numpy as np
import pytest
import tifffile
from scipy.special import j1

import projnet
from projnet.problems.blur.objective_lens import objective_psf
from projnet.problems.blur.psfs import width_of

WATER = {"aperture": 1.0, "wavelength_nm": 520, "refractive_index": 1.333}


def loaded(source, scan=None, **keys):
    with projnet.load(source, WATER | keys, scan=scan) as measurement:
        return [measurement.operator_at(position).psf for position in measurement.positions]


def test_a_small_aperture_gives_airys_pattern():
    psf = objective_psf(0.2, 500, 1.0, None, (0.2, 0.1), (512, 512))
    down, across = (size * (np.arange(side) - side // 2) for size, side in zip((0.2, 0.1), psf.shape, strict=True))
    v = 2 * np.pi * 0.2 / 0.5 * np.hypot(down[:, None], across) + 1e-9
    assert psf / psf.max() == pytest.approx((2 * j1(v) / v) ** 2, abs=0.015)


def test_the_focus_ends_where_theory_says():
    psf = objective_psf(0.2, 500, 1.0, None, (2.5, 0.3, 0.3), (40, 200, 200))
    axis = psf[len(psf) // 2 :, psf.shape[1] // 2, psf.shape[2] // 2]
    assert 2.5 * axis[:15].argmin() == pytest.approx(2 * 0.5 / 0.2**2)


def test_a_pinhole_rejects_the_light_that_a_wide_field_keeps():
    wide, confocal = (objective_psf(1.0, 520, 1.333, pinhole, (0.3, 0.1, 0.1), (5, 99, 99)) for pinhole in (None, 1))
    assert wide[0].sum() == pytest.approx(wide[4].sum(), rel=0.1)
    assert confocal[0].sum() < 0.2 * confocal[4].sum()  # 1.2 micrometres off a section that is 1.5 thick


def test_a_hyperstack_gets_its_own_voxels_and_a_psf_for_each_channel(tmp_path):
    values, keys = np.ones((5, 2, 48, 48), "f4"), {"unit": "um", "spacing": 0.4, "axes": "ZCYX"}
    tifffile.imwrite(tmp_path / "in.tif", values, imagej=True, resolution=(10, 10), metadata=keys)
    blue, red = loaded(tmp_path / "in.tif", wavelength_nm=[450, 675], pinhole=1)
    assert blue.numpy() == pytest.approx(objective_psf(1.0, 450, 1.333, 1, (0.4, 0.1, 0.1), (5, 48, 48)), abs=1e-6)
    assert width_of(red) / width_of(blue) == pytest.approx(1.5, rel=0.05)


@pytest.mark.parametrize(
    ("shape", "keys", "said"),
    [
        ((48, 48), {}, "operator.pixel_um"),
        ((3, 48, 48), {"pixel_um": 0.1}, "operator.plane_um"),
        ((48, 48), {"pixel_um": 0.1, "aperture": 1.4}, "below operator.refractive_index"),
        ((48, 48), {"pixel_um": 0.1, "wavelength_nm": 0.52}, "wavelength_nm"),
        ((48, 48), {"pixel_um": 0.1, "wavelength_nm": [450, 520]}, "1 channel"),
        ((48, 48), {"refractive_index": None}, "needs operator.aperture"),
        ((48, 48), {"sigma": 2}, "in the place of"),
    ],
)
def test_what_is_missing_or_impossible_is_named(shape, keys, said):
    with pytest.raises(projnet.InputError, match=said):
        loaded(np.ones(shape), **keys)

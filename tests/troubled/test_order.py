"""Angles, their order and the axis, when nobody states them."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io

import projnet
from projnet.errors import InputError

from .made import Made, save_frames


def angles_of(source, made, **scan):
    with projnet.load(source, made.distances | {"center": made.center}, scan=scan) as measurement:
        return np.degrees(measurement.operator.geometry.angles)


@pytest.mark.parametrize("endpoint", [False, True])
@pytest.mark.parametrize(("arc", "fan"), [(180, False), (360, False), (360, True)])
@pytest.mark.parametrize(
    ("seed", "size", "views", "kind", "detectors"),
    [(1, 160, 180, "rock", 166), (2, 96, 61, "grains", 110), (3, 96, 90, "off-centre", 100), (4, 160, 90, "rock", 100)],
)
def test_the_arc_and_its_end_are_recognised(seed, size, views, kind, detectors, arc, fan, endpoint):
    degrees = np.linspace(0, arc, views, endpoint=endpoint)
    made = Made(seed, size, fan=fan, kind=kind, detectors=detectors, degrees=degrees)
    assert angles_of(made.save("a.h5", angles=False), made, extend=0) == pytest.approx(degrees)


@pytest.mark.parametrize("turns", [2.5, 5.02, 12.3])
def test_radians_over_many_turns_are_not_degrees(made, turns):
    made = made.but(degrees=np.linspace(0, 360 * turns, 111))
    assert angles_of(made.save("a.h5", angles=np.radians(made.degrees)), made) == pytest.approx(made.degrees)


def test_a_narrow_arc_in_degrees_is_not_radians(made):
    made = made.but(degrees=np.linspace(0, 32, 60))
    assert angles_of(made.save("a.h5"), made) == pytest.approx(made.degrees)


@pytest.mark.parametrize(
    "name", ["p_{angle:.2f}_{n:03}", "p_{n}_{angle:.1f}", "p_{angle:07.3f}", "p_{whole}deg_{n}", "p{n}"]
)
@pytest.mark.parametrize("listed", ["as taken", "interlaced", "sorted"])
def test_files_are_paired_with_their_angles(name, listed):
    interlaced = np.arange(60).reshape(-1, 4).T.ravel() * 3.0
    made = Made(1, 48, degrees=interlaced if listed == "interlaced" else np.arange(60) * 111.2461 % 180)
    numbers = np.argsort(np.argsort(made.degrees)) if listed == "sorted" and name == "p{n}" else range(60)
    for n, angle, frame in zip(numbers, made.degrees, made.counts(), strict=True):
        save_frames("a", name.format(n=n, angle=angle, whole=int(angle)) + ".tif", [frame])
    save_frames("a", "flat_{}.tif", made.flats())
    np.savetxt("list.txt", np.sort(made.degrees) if listed == "sorted" else made.degrees)
    assert made.score(made.at_center("a", angles="list.txt", dark=100, slices=0)) > made.right() - 0.2


@pytest.mark.parametrize("step", [111.2461, 4.5])
def test_unequal_angles_in_the_names_are_pointed_out(step, warnings):
    made = Made(1, 48, degrees=np.arange(40) * step % 180)
    for n, (angle, frame) in enumerate(zip(made.degrees, made.counts(), strict=True)):
        save_frames("a", f"p_{angle:03.0f}_{n}.tif", [frame])
    angles_of("a", made)
    assert any("unequal steps" in warning for warning in warnings()) == (step != 4.5)


def test_views_out_of_order_are_pointed_out(warnings):
    made = Made(1, degrees=np.arange(90) * 111.2461 % 180)
    made.at_center(made.save("a.h5", angles=np.sort(made.degrees)))
    assert any("Check their order" in warning for warning in warnings())


@pytest.mark.parametrize(("seed", "size", "views"), [(1, 64, 90), (2, 96, 45), (3, 48, 180)])
@pytest.mark.parametrize("shift", [0.5, -0.5, 0])
def test_half_a_pixel_off_the_middle_is_found(seed, size, views, shift):
    made = Made(seed, size, views, detectors=size, center=(size - 1) / 2 + shift)
    center = made.reconstruct(made.sinogram).record["operator"]["center"]
    assert center == pytest.approx(made.center, abs=0.1 if shift else 0)


def test_a_transposed_sinogram_is_asked_about_before_its_values():
    made = Made(1, detectors=93, center=46, degrees=np.arange(61) * 3)
    scipy.io.savemat("radon.mat", {"R": 50 * made.sinogram.T})
    with pytest.raises(InputError, match=r"Set scan\.axes=dv"):
        made.reconstruct("radon.mat")
    result = made.reconstruct("radon.mat", operator={"size": 64}, axes="dv")
    assert made.score(result.image / 50) > made.right() - 0.1


def test_a_list_of_angles_in_the_folder_is_used():
    made = Made(1, 48, degrees=np.linspace(-60, 100, 41))
    save_frames("a", "p{}.tif", made.counts())
    Path("a/angles.txt").write_text("\n".join(map(str, made.degrees)))
    assert angles_of("a", made) == pytest.approx(made.degrees)

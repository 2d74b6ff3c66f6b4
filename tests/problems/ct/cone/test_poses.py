"""Helices, leaning axes and tables of vectors, against exact projections of balls."""

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

import projnet
from projnet.errors import InputError


def orbit(views=60, turns=1.0, rise=0.0, lean=0.0, pitch=1.0, roll=0.0):
    """ASTRA's vectors for the rig's scanner. Its y runs against the rig's."""
    found = []
    for view, angle in enumerate(np.arange(views) * 2 * np.pi * turns / views):
        tip = Rotation.from_euler("x", -np.radians(lean))  # which lifts the source
        turn = Rotation.from_euler("z", angle) * tip
        across, down = (turn * Rotation.from_euler("y", roll)).apply(pitch * np.array([[1.0, 0, 0], [0, 0, 1]]))
        height = np.array([0, 0, rise * turns * (view - (views - 1) / 2) / views])
        found.append(np.array([turn.apply([0, -70, 0]) + height, turn.apply([0, 70, 0]) + height, across, down]))
    return (np.array(found) * [1, -1, 1]).reshape(views, 12)


def exact(scanner, vectors, rows, detectors):
    source, middle, across, down = vectors.reshape(-1, 4, 1, 1, 3).swapaxes(0, 1) * [1, -1, 1]
    r, d = (np.arange(count) - (count - 1) / 2 for count in (rows, detectors))
    rays = middle + d[:, None] * across + r[:, None, None] * down - source
    rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
    chords = (
        2 * value * np.sqrt(np.maximum(radius**2 - np.square(np.cross(centre - source, rays)).sum(-1), 0))
        for centre, radius, value in scanner.scaled()
    )
    return sum(chords).astype(np.float32)


def error(found, expected):
    return np.linalg.norm(np.asarray(found) - expected) / np.linalg.norm(expected)


ORBITS = {
    "circle": {},
    "helix": {"turns": 2.5, "rise": 9.0},
    "lean": {"lean": 30},
    "steep": {"lean": 65},
    "rolled": {"lean": 10, "roll": 2.0},
}


@pytest.mark.parametrize("keys", ORBITS.values(), ids=ORBITS)
def test_vectors_match_exact_projections_and_have_an_exact_adjoint(rig, keys):
    scanner, vectors = rig(size=128, voxel=0.1875), orbit(5, pitch=0.375, **keys)
    H = projnet.ConeBeam.from_vectors(vectors, 128, 120, rows=132, detectors=144, pixel_size=0.1875)
    x = torch.from_numpy(scanner.volume(120))
    assert error(H(x), exact(scanner, vectors, 132, 144)) < 0.015
    y = torch.rand(H.measurement_shape, generator=torch.Generator().manual_seed(0))
    assert float((H(x) * y).sum() / (x * H.adjoint(y)).sum()) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("way", [1, -1])
def test_the_plain_keys_mean_those_vectors(rig, way):
    scanner, vectors = rig(), orbit(9, 1.5 * way, 8.0 * way, 20)
    keys = {"arc": way * 3 * np.pi, "helix": 8.0, "lean": np.radians(20), "pixel_size": 0.5, "rows": 52}
    H = projnet.ConeBeam(48, 9, 56, **keys, **scanner.keys)
    same, x = projnet.ConeBeam.from_vectors(vectors, 48, rows=52, detectors=56, pixel_size=0.5), scanner.volume()
    assert error(H(x), same(x).numpy()) < 1e-4


@pytest.mark.parametrize(("keys", "rows"), [({"turns": 3, "rise": 8.0, "views": 120}, 20), ({"lean": 15}, 52)])
def test_the_direct_inverse_has_the_right_values_and_tv_improves_on_it(rig, keys, rows):
    scanner, vectors = rig(size=32, voxel=0.75), orbit(pitch=1.5, **keys)
    H = projnet.ConeBeam.from_vectors(vectors, 32, rows=2 * rows // 3, detectors=38, pixel_size=0.75)
    y, truth = torch.from_numpy(exact(scanner, vectors, *H.measurement_shape[1:])), scanner.volume()
    assert error(projnet.tv(y, H, 0.003, 30).image, truth) < error(H.fbp(y), truth) < 0.3


@pytest.mark.parametrize("name", ["poses.txt", "poses.npy"])
def test_a_scan_with_a_file_of_vectors(rig, tmp_path, name):
    scanner, vectors = rig(size=32, voxel=0.75), orbit(90, 3, 8.0, pitch=1.5)
    np.save(tmp_path / "poses.npy", vectors)
    np.savetxt(tmp_path / "poses.txt", vectors, header="source, detector, u, v")
    y, keys = 5e4 * np.exp(-exact(scanner, vectors, 14, 38)), {"beam": "cone", "vectors": tmp_path / name}
    result = projnet.reconstruct(y, keys, method="fbp")
    assert result.spacing == pytest.approx((0.75, 0.75))
    assert error(result.image, scanner.volume(*result.image.shape[:2])) < 0.3
    assert "filtered steps" in result.assumed["inverse"]
    assert result.misfit < 0.05
    with pytest.raises(InputError, match=r"operator\.center does not apply"):
        projnet.load(y, keys | {"center": 3})
    with pytest.raises(InputError, match="90 vectors"):
        projnet.load(y[1:], keys, scan={"axes": "vsd"})


def test_a_typed_helix_finds_its_direction_and_its_axis(rig):
    scanner, vectors = rig(size=32, voxel=0.75), orbit(90, -3, -8.0, pitch=1.5)
    y = 5e4 * np.exp(-exact(scanner, vectors, 16, 40)[..., 3:])
    result = projnet.reconstruct(y, {"beam": "cone", "helix": 8, "arc": 1080, **scanner.keys}, method="fbp")
    assert "reversed" in result.assumed["angles"]
    assert result.record["operator"]["center"] == pytest.approx(16.5, abs=0.15)
    assert scanner.snr(result) > 10


def test_rpgd_runs_on_a_leaning_axis_and_is_checked(rig):
    scanner, vectors = rig(size=24, voxel=1.0), orbit(20, lean=30, pitch=2.0)
    H = projnet.ConeBeam.from_vectors(vectors, 24, rows=26, detectors=28)
    y, truth = exact(scanner, vectors, 26, 28), scanner.volume()
    result = projnet.reconstruct(y, H, check=True)
    assert error(result.image, truth) < error(H.fbp(torch.from_numpy(y)), truth)
    assert result.record["check"]["misfit"]["rpgd"] < result.record["check"]["misfit"]["fbp"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda v: v[:, :9], "twelve"),
        (lambda v: v * np.repeat([1, 1, 0, 1], 3), "no area"),
        (lambda v: v + np.repeat([1, 1, 0, 0], 3) * np.tile(2 * v[:, 3:6], 4), "behind the source"),
        (lambda v: v / 7, "passes through"),
    ],
)
def test_wrong_vectors_are_named(change, message):
    with pytest.raises(InputError, match=message):
        projnet.ConeBeam.from_vectors(change(orbit(6)), 32, rows=8, detectors=8)(torch.zeros(32, 32, 32))

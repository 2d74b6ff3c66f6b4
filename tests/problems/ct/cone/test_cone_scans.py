import json

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image

import projnet
from projnet.errors import InputError
from projnet.models.recipe import IterationRule
from projnet.pipeline import slabs
from projnet.problems.ct.cone import slabbing

TURN, SHORT = np.arange(90) * np.pi / 45, np.radians(np.arange(0, 210, 3.0))
FEW = {"max_iterations": 3}


def fdk(y, scanner, operator=None, **keys):
    scan = {"axes": "vsd"} | keys.pop("scan", {})
    return projnet.reconstruct(
        y, {"beam": "cone", **scanner.keys, **(operator or {})}, scan=scan, **{"method": "fbp"} | keys
    )


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("angles", [TURN, SHORT, TURN[::3]], ids=["full", "short", "sparse"])
def test_the_direction_and_the_axis_come_from_the_data(rig, angles, direction):
    scanner, arc = rig(center=29.3), np.degrees(angles[1] * len(angles))
    result = fdk(6e4 * np.exp(-scanner.project(direction * angles)), scanner, {"arc": arc})
    assert ("reversed" in result.assumed["angles"]) == (direction < 0)
    assert result.record["operator"]["center"] == pytest.approx(29.3, abs=0.25)
    assert result.record["operator"]["tilt"] == 0
    assert scanner.snr(result) > (15 if len(angles) > 30 else 10)


@pytest.mark.parametrize(("angles", "keys"), [(TURN, {}), (SHORT, {}), (TURN, {"detectors": 40, "center": 11.2})])
def test_a_tilt_is_found_unasked(rig, angles, keys):
    scanner = rig(**{"tilt": -2.5, "center": 26.4} | keys)
    result = fdk(6e4 * np.exp(-scanner.project(angles)), scanner, {"arc": np.degrees(angles[1] * len(angles))})
    assert result.record["operator"]["tilt"] == pytest.approx(-2.5, abs=0.5)  # a quarter of a column at the ends
    assert result.record["operator"]["center"] == pytest.approx(scanner.center, abs=0.2)
    assert scanner.snr(result) > 15


@pytest.mark.slow
def test_the_central_row_is_found_when_asked(rig):
    scanner = rig(center_row=31.0, rows=56, source_to_axis=45.0)
    result = fdk(scanner.project(TURN), scanner, {"center_row": "auto"})
    assert result.record["operator"]["center_row"] == pytest.approx(31, abs=2)


def test_raw_frames_on_their_side_without_flats(rig, tmp_path):
    scanner, rng = rig(center=28.2), np.random.default_rng(0)
    rows, columns = np.ogrid[-1:1:52j, -1.08:1.08:56j]
    beam = 5e4 * np.exp(0.03 * columns - 0.05 * rows - 0.08 * (rows**2 + columns**2))
    for view, frame in enumerate(rng.poisson(beam * np.exp(-scanner.project(TURN)))):
        tifffile.imwrite(tmp_path / f"p{view}.tif", frame.T.astype("u2"))
    with pytest.raises(InputError, match=r"scan\.axes=vds"):
        fdk(tmp_path, scanner, scan={"axes": None})
    result = fdk(tmp_path, scanner, scan={"axes": "vds"})
    assert "fitted to the edges" in result.assumed["flat"]
    even = fdk(rng.poisson(4.7e4 * np.exp(-scanner.project(TURN))), scanner)
    assert "estimated from the edges" in even.assumed["flat"]
    assert scanner.snr(result) > scanner.snr(even) - 0.2


def test_binning_keeps_the_values_and_what_was_typed(rig):
    scanner = rig(size=96, voxel=0.25, detectors=113, rows=105, center=60.0, center_row=50.0)
    result = fdk(scanner.project(TURN), scanner, {"center": 60.0, "center_row": 50.0}, scan={"bin": 2})
    assert (result.image.shape, result.spacing) == ((52, 56, 56), (0.5, 0.5))
    assert scanner.snr(result) > 17


def test_binning_a_stack_of_slices(rig):
    x, H = torch.from_numpy(rig().volume()), projnet.ParallelBeam(48, 60, 48)
    result = projnet.reconstruct(H(x), scan={"bin": 2, "axes": "svd"}, method="fbp")
    truth = torch.nn.functional.avg_pool3d(x[None], 2)[0]
    assert result.spacing == (2, 2)
    assert (result.image - truth).norm() < 0.15 * truth.norm()


def test_a_file_that_declares_a_cone_gets_one_unless_a_fan_is_typed(rig, tmp_path):
    scanner, path = rig(), tmp_path / "scan.npz"
    np.savez(path, sinogram=scanner.project(TURN), angles=TURN, sid=70.0, sdd=140.0, du=1.0, dv=1.0)
    result = projnet.reconstruct(path, method="fbp", output=tmp_path / "volume.npy")
    assert result.record["operator"]["beam"] == "cone"
    np.testing.assert_array_equal(np.load(tmp_path / "volume.npy"), result.image)
    assert Image.open(tmp_path / "volume.png").height > 1400  # with the two other planes
    assert projnet.reconstruct(path, "fan", method="fbp", scan={"slices": 25}).record["operator"]["beam"] == "fan"
    few = projnet.reconstruct(path, method="fbp", scan={"slices": "40:42"})
    torch.testing.assert_close(few.image, result.image[40:42])
    assert np.isnan(few.misfit)
    with projnet.load(path) as measurement:
        torch.testing.assert_close(measurement.operator.fbp(measurement.data), result.image)


def test_projections_need_no_axes_and_may_come_with_an_operator(rig, tmp_path):
    scanner = rig()
    np.save(tmp_path / "y.npy", y := scanner.project(TURN))
    H = projnet.ConeBeam(56, 90, 56, slices=52, rows=52, pixel_size=0.5, support="circle", **scanner.keys)
    results = [projnet.reconstruct(source, H, method="fbp") for source in (y, tmp_path / "y.npy")]
    for result in (*results, fdk(tmp_path / "y.npy", scanner, scan={"axes": None})):
        torch.testing.assert_close(result.image, H.fbp(y))
        assert len(result.page.cuts) == 2


def test_an_object_longer_than_the_field_is_right_to_its_ends(rig):
    rod = tuple((0.03, 0.0, z, 0.3, 0.25) for z in np.arange(-1.2, 1.2, 0.1))
    scanner = rig(balls=(*rod, (0.12, 0.1, 0.0, 0.08, 1.0), (-0.1, 0.1, 0.2, 0.06, 2.0)), rows=32, center_row=15.5)
    direct, learned = (
        fdk(scanner.project(TURN), scanner, scan={"every": 4}, method=m, rpgd=FEW) for m in ("fbp", "rpgd")
    )
    truth = scanner.volume(32, 56)
    for result in (direct, learned):
        assert result.image[[0, -1], 24:32, 24:32].mean() == pytest.approx(
            truth[[0, -1], 24:32, 24:32].mean(), rel=0.03
        )
    assert scanner.snr(learned) > scanner.snr(direct) + 4
    assert learned.record["left_out_misfit"] < direct.record["left_out_misfit"] / 2


@pytest.mark.parametrize("method", ["fbp", "tv"])
def test_slabs_match_the_whole_and_a_stopped_run_carries_on(rig, tmp_path, monkeypatch, method):
    scanner, output = rig(source_to_axis=200.0, source_to_detector=400.0), tmp_path / "volume.npy"
    np.save(tmp_path / "scan.npy", scanner.project(TURN[::3]))
    keys = {"method": method, "tv": {"lam": 0.003, "iterations": 20}, "operator": {"tilt": 0}}
    whole = fdk(tmp_path / "scan.npy", scanner, **keys)
    monkeypatch.setattr(slabbing, "_FDK_VOXELS", 0)
    monkeypatch.setattr(slabbing, "_FDK_SLICES", 24)
    keys["scan"], made, account_for = {"memory_gb": 0.01}, [], slabbing.ConeSlabs.account_for

    def stop_once(self, slices, images):
        made.append(slices.start)
        if len(made) == 2:
            raise KeyboardInterrupt
        account_for(self, slices, images)

    monkeypatch.setattr(slabbing.ConeSlabs, "account_for", stop_once)
    with pytest.raises(KeyboardInterrupt):
        fdk(tmp_path / "scan.npy", scanner, output=output, **keys)
    resumed = fdk(tmp_path / "scan.npy", scanner, output=output, **keys)
    assert made[2] == 0 < made[1] == made[3]  # the stored slab counts towards the misfit, and is not made again
    assert (resumed.image - whole.image).norm() < (1e-5 if method == "fbp" else 0.02) * whole.image.norm()
    assert json.loads((tmp_path / "volume.npy.json").read_text())["misfit"] == pytest.approx(whole.misfit, rel=0.6)


def test_a_volume_too_large_is_refused_with_a_binning_that_fits(rig, monkeypatch):
    scanner = rig()
    monkeypatch.setattr(slabs, "_memory", lambda: 1e7)
    with pytest.raises(InputError, match=r"needs 0.0\d+ GB.*allows 0.005.*scan.bin=2 would fit"):
        fdk(scanner.project(TURN), scanner, method="tv")
    assert (
        fdk(scanner.project(TURN), scanner, method="tv", tv={"lam": 0.01, "iterations": 2}, scan={"bin": 2}).misfit
        < 0.2
    )


def test_adjacent_slices_are_solved_together_and_unrelated_ones_apart(rig):
    x, H = torch.from_numpy(rig(size=40).volume(32)), projnet.ParallelBeam(40, 10)
    y = H(x) + 0.01 * torch.randn(32, *H.measurement_shape, generator=torch.manual_seed(0))
    together, alone = (
        projnet.reconstruct(y, {"size": 40}, scan={"axes": "svd", "volume": volume}) for volume in ("auto", False)
    )
    assert (together.image - x).norm() < 0.9 * (alone.image - x).norm()
    assert len({report["misfit"] for report in together.record["slices"]}) == 32
    with projnet.load(y[torch.randperm(32, generator=torch.manual_seed(0))], scan={"axes": "svd"}) as shuffled:
        assert shuffled.adjacent is False


def test_a_dense_scans_slices_are_solved_apart_unless_asked(rig, monkeypatch):
    monkeypatch.setattr(IterationRule, "is_dense", lambda *_: True)
    y = projnet.ParallelBeam(40, 10)(torch.from_numpy(rig(size=40).volume(32)))
    default, apart, together = (
        projnet.reconstruct(y, {"size": 40}, scan={"axes": "svd", "volume": volume}, check=False).image
        for volume in ("auto", False, True)
    )
    assert default.equal(apart)
    assert not default.equal(together)


@pytest.mark.parametrize(
    ("operator", "scan", "message"),
    [
        ({"beam": "fan", "tilt": 1}, {}, "operator.tilt is for a cone"),
        ({"beam": "fan"}, {"rows": "2:9"}, "scan.rows is for a cone"),
        ({"rows": 50}, {}, "operator.rows is 50"),
        ({"source_to_axis": None}, {}, "A cone beam needs operator.source_to_axis"),
        ({}, {"slices": "::2"}, "start:stop"),
        ({}, {"bin": 60}, "leaves too little"),
        ({"tilt": 40}, {}, "at most 15"),
    ],
)
def test_mistakes_are_named(rig, operator, scan, message):
    with pytest.raises(InputError, match=message):
        fdk(rig().project(TURN[::3]), rig(), operator, scan=scan)


def test_the_walnut_turns_back_about_its_middle(shared_data):
    with projnet.load(shared_data / "xray/cone/walnut_cone.npz", scan={"rows": "96:160"}) as measurement:
        assert "reversed" in measurement.assumed["angles"]
        assert measurement.record["operator"]["center"] == pytest.approx(127.5, abs=0.5)


def test_a_volumes_error_map_leaves_its_image_alone_and_falls_with_more_views(rig, tmp_path):
    scanner, keys = rig(), {"operator": {"tilt": 0}}
    y = scanner.project(TURN)
    dense, sparse = (fdk(each, scanner, error_map=True, output=tmp_path / "a.npy", **keys) for each in (y, y[::6]))
    torch.testing.assert_close(dense.image, fdk(y, scanner, **keys).image)
    assert np.array_equal(np.load(tmp_path / "a.error.npy"), sparse.error_map)
    found = (sparse.image - dense.image).square().mean().sqrt()
    assert dense.error_map.mean() < sparse.error_map.mean()
    assert 0.4 * found < sparse.error_map.square().mean().sqrt() < 2.5 * found

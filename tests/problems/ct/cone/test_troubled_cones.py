"""A laboratory's ordinary troubles. Each scan is held against its sound twin."""

import numpy as np
import pytest
import tifffile
import torch
from scipy.ndimage import shift

import projnet
from projnet.errors import InputError

TURN = np.arange(60) * np.pi / 30
SMALL = {"size": 36, "voxel": 2 / 3, "detectors": 44, "rows": 40, "center": 22.2, "center_row": 19.5}


def counts(y, level=5e4):
    return np.random.default_rng(0).poisson(level * np.exp(-y)).clip(0, 65535).astype("u2")


def run(frames, scanner, operator=None, scan=None, **keys):
    operator = {"beam": "cone", **scanner.keys, **(operator or {})}
    return projnet.reconstruct(frames, operator, scan={"axes": "vsd"} | (scan or {}), **{"method": "fbp"} | keys)


@pytest.fixture(scope="module")
def scanner(rig):
    return rig(**SMALL, source_to_axis=55.0)


@pytest.fixture(scope="module")
def twin(scanner):
    return scanner.snr(run(counts(scanner.project(TURN)), scanner))


def gaps(value):
    def spoil(frames):
        frames[..., 12:14], frames[:, 25:27] = value, value
        return frames

    return spoil


def shaded(frames):
    return (frames * np.pad(np.ones((36, 40)), 2, constant_values=0.04)).astype("u2")


@pytest.mark.parametrize(
    ("spoil", "loss"), [(gaps(0), 3), (gaps(65535), 3), (shaded, 0.5)], ids=["dark gaps", "full scale", "border"]
)
def test_pixels_that_measure_nothing_are_filled_in(scanner, twin, spoil, loss):
    assert scanner.snr(run(spoil(counts(scanner.project(TURN))), scanner)) > twin - loss


@pytest.mark.parametrize("method", ["tv", "rpgd"])
@pytest.mark.parametrize("volume", [False, True])
def test_masked_values_have_no_weight(rig, tmp_path, method, volume):
    x, H = torch.from_numpy(rig().volume()[27:29]), projnet.ParallelBeam(48, 40, 48, arc=2 * np.pi)
    y, mask = H(x).numpy().copy(), np.ones((2, 48), bool)
    y[..., 5:16], mask[:, 5:16] = np.nan, False  # half a turn later, other columns see those rays
    np.save(tmp_path / "mask.npy", mask)
    keys = {
        "operator": {"arc": 360, "center": 23.5, "size": 48},
        "method": method,
        "check": False,
        "tv": {"lam": 0.003},
    }
    scan = {"axes": "svd", "values": "line_integrals", "volume": volume}
    with projnet.load(y, keys["operator"], scan=scan | {"mask": tmp_path / "mask.npy"}) as measurement:
        filled, masked = measurement.data.numpy(), projnet.reconstruct(measurement, **keys | {"operator": None})
    trusting = projnet.reconstruct(filled, scan=scan, **keys)
    assert (masked.image - x).norm() < 0.8 * (trusting.image - x).norm()
    assert masked.misfit < trusting.misfit


def test_a_cones_gaps_have_no_weight(scanner):
    frames, keys = counts(scanner.project(TURN[::2])), {"method": "tv", "tv": {"lam": 0.003, "iterations": 30}}
    frames[..., 6:14] = 0
    with projnet.load(frames, {"beam": "cone", **scanner.keys, "center": 22.2}, scan={"axes": "vsd"}) as measurement:
        filled, masked = measurement.data.numpy(), projnet.reconstruct(measurement, check=False, **keys)
    trusting = run(filled, scanner, {"center": 22.2, "refine": False}, check=False, **keys)
    assert scanner.snr(masked) > scanner.snr(trusting) + 1


def test_a_mask_the_wrong_way_round_is_refused(scanner, tmp_path):
    tifffile.imwrite(tmp_path / "bad.tif", np.eye(40, 44, dtype="u1"))
    with pytest.raises(InputError, match="zero on the bad pixels"):
        run(counts(scanner.project(TURN)), scanner, scan={"mask": tmp_path / "bad.tif"})


def test_an_overscan_without_angles(scanner, twin):
    result = run(counts(scanner.project(1.05 * TURN)), scanner)
    assert result.record["angles_deg"][-1] == pytest.approx(1.05 * 354, abs=1)
    assert scanner.snr(result) > twin - 0.5


def test_a_short_scan_without_angles_is_not_taken_for_a_turn(scanner):
    with pytest.raises(InputError, match=r"Set operator\.arc"):
        run(counts(scanner.project(0.6 * TURN)), scanner)


@pytest.mark.parametrize("seed", [2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 42))])
def test_a_sound_scan_is_left_alone(rig, caplog, seed):
    rng = np.random.default_rng(seed)
    inner = [
        (*rng.uniform(-0.17, 0.17, 3), rng.uniform(0.03, 0.09), rng.uniform(0.3, 2)) for _ in range(rng.integers(1, 9))
    ]
    length = rng.choice([0, 0, 0.35, 0.7])  # of a row of balls, which may leave the detector's top and bottom
    body = [(0.02, -0.02, z, 0.3, rng.uniform(0.3, 1.5)) for z in np.unique([-length, 0, length])]
    keys = {"center": 21.5 + rng.uniform(-2, 2), "source_to_axis": rng.uniform(40, 130), "balls": (*body, *inner)}
    scanner, views, arc = rig(**SMALL | keys), rng.choice([24, 60, 120]), rng.choice([360, 360, 230])
    y = scanner.project(np.radians(np.arange(views) * arc / views))
    frames, typed = counts(y - rng.choice([0, 0.04]) * y**2, rng.choice([1e3, 5e4])), {} if arc == 360 else {"arc": 230}
    assert run(frames, scanner, typed).image.equal(run(frames, scanner, typed | {"refine": False}).image)
    assert not [record.message for record in caplog.records if record.levelname == "WARNING"]


def test_a_source_near_the_edge_is_found_and_said_to_be_ambiguous(rig, caplog):
    scanner = rig(**SMALL | {"center_row": 33.0}, source_to_axis=55.0)
    assert run(counts(scanner.project(TURN)), scanner).record["operator"]["center_row"] == pytest.approx(33, abs=3)
    assert "operator.lean" in caplog.text


@pytest.mark.parametrize("kind", [pytest.param("jitter", marks=pytest.mark.slow), "drift"])
def test_views_that_moved_are_put_back(scanner, twin, caplog, kind):
    moves = np.random.default_rng(1).uniform(-1.5, 1.5, (60, 2))
    moves = np.outer(np.linspace(-1, 1, 60), [1.5, -1]) if kind == "drift" else moves - moves.mean(0)
    frames = counts(
        np.stack([shift(view, by, mode="nearest") for view, by in zip(scanner.project(TURN), moves, strict=True)])
    )
    assert (
        scanner.snr(run(frames, scanner))
        > twin - 1.5
        > scanner.snr(run(frames, scanner, {"refine": False, "arc": 360}))
    )
    assert "have moved" in caplog.text


def test_a_camera_on_its_side_is_named(scanner):
    with pytest.raises(InputError, match=r"scan\.axes=vds"):
        run(counts(scanner.project(TURN)).swapaxes(1, 2), scanner, scan={"axes": None, "flat": 5e4})


@pytest.mark.parametrize(("level", "strength", "message"), [(9e4, 1, "saturated"), (5e4, 16, "starved")])
def test_what_cannot_be_mended_is_named(scanner, caplog, level, strength, message):
    run(counts(strength * scanner.project(TURN), level), scanner, {"refine": False})
    assert message in caplog.text


def test_an_unread_vendors_file_is_called_that(scanner, tmp_path, caplog):
    for view, frame in enumerate(counts(scanner.project(TURN))):
        tifffile.imwrite(tmp_path / f"view{view}.tif", frame)
    (tmp_path / "part.nsipro").write_text("<NSI Reconstruction Project>")
    with pytest.raises(InputError, match="North Star Imaging file, which projnet does not read"):
        projnet.load(tmp_path / "part.nsipro")
    projnet.load(tmp_path).close()
    assert "taken as a parallel beam" in caplog.text

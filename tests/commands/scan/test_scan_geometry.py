import numpy as np
import pytest
import tifffile
import torch

import projnet
from projnet.errors import InputError
from projnet.models.checkpoint import Checkpoint, write_checkpoint
from projnet.networks import build_network
from projnet.problems.ct.scanner import OperatorSettings

FAN = {"source_to_axis": 40.0, "source_to_detector": 80.0}
TYPED_FAN = ("operator.size=32", *(f"operator.{key}={value}" for key, value in FAN.items()))


@pytest.fixture
def checkpoint(tmp_path):
    def save(H, name="small"):
        network = {"name": name, "widths": [4, 8]} | ({"value_scale": 350.0} if name == "paper" else {})
        operator = H and OperatorSettings.of(H)
        write_checkpoint(
            Checkpoint(build_network(network).state_dict(), {"network": network}, operator, 1, 0, 0),
            tmp_path / "a.ckpt",
        )
        return "checkpoint=a.ckpt"

    return save


def test_a_bare_array_is_reconstructed_as_in_python(reconstruct, H, y, expected, caplog):
    np.save("y.npy", y)
    image, record = reconstruct("y.npy", "operator.size=32")
    np.testing.assert_allclose(image, expected, atol=1e-7)
    assert record["slices"][4]["misfit"] == pytest.approx(
        np.linalg.norm(H(image[4]).numpy() - y[4]) / np.linalg.norm(y[4]), 1e-4
    )
    assert all(word in caplog.text for word in ("svd", "line integrals", "172.5 degrees", "the middle", "misfit"))
    assert "WARNING" not in caplog.text


def test_a_matching_checkpoint_gives_the_geometry_and_typed_values_win(reconstruct, checkpoint, truth, caplog):
    fan = projnet.FanBeam(32, 20, 60, arc=4.5, center=28.25, pixel_size=0.5, detector_pitch=1.2, **FAN)
    np.save("y.npy", y := fan(truth[0]))
    image, _ = reconstruct(
        "y.npy", checkpoint(fan), "rpgd.gamma=1", "rpgd.C=0.99", "rpgd.max_iterations=3", "check=false", method="rpgd"
    )
    direct = projnet.rpgd(y, fan, projnet.load_projector("a.ckpt"), max_iterations=3).image
    np.testing.assert_allclose(image, direct, atol=1e-4)
    assert "WARNING" not in caplog.text
    operator = reconstruct("y.npy", checkpoint(fan), "operator.size=40", "operator.center=28")[1]["operator"]
    assert (operator["size"], operator["center"], operator["source_to_axis"]) == (40, 28, 40)


def test_another_scanners_geometry_does_not_leak(reconstruct, checkpoint, y, caplog):
    np.save("y.npy", y[0])
    other = checkpoint(projnet.ParallelBeam(16, 8, center=10, pixel_size=3))
    operator = reconstruct("y.npy", other, method="fbpconv")[1]["operator"]
    assert (operator["size"], operator["center"], operator["pixel_size"]) == (49, 24, 1)
    assert "trained for 8 views" in caplog.text
    with pytest.raises(InputError, match="operator=parallel"):
        reconstruct("y.npy", checkpoint(projnet.FanBeam(16, 8, **FAN)))


def test_the_files_lengths_are_not_mixed_with_a_checkpoints(reconstruct, checkpoint, H, y):
    np.savez("y.npz", sinogram=y[0], detector_pitch=0.1)
    assert reconstruct("y.npz", checkpoint(H))[1]["operator"]["pixel_size"] == 0.1


def test_a_network_with_a_fixed_scale_warns_of_other_units(reconstruct, checkpoint, y, caplog):
    np.save("y.npy", 40 * y[0])
    reconstruct("y.npy", checkpoint(None, "paper"), method="fbpconv")
    assert "relative to water" not in caplog.text
    np.save("y.npy", y[0])
    reconstruct("y.npy", checkpoint(None, "paper"), method="fbpconv")
    assert "relative to water" in caplog.text


def test_a_stall_is_reported(reconstruct, checkpoint, H, y, caplog):
    np.save("y.npy", y[0])
    _, record = reconstruct("y.npy", checkpoint(H), "rpgd.C=0.1", "rpgd.gamma=5", method="rpgd")
    assert record["slices"][0]["stalled"]
    assert "stalled" in caplog.text


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("operator.views=25", "operator.views is 25"),
        ("operator.detectors=24", r"scan\.axes"),
        ("operator.size=1000000", "operator.size"),
        ("operator.arc=3.14", "degrees"),
        ("operator.center=900", "operator.center"),
        ("operator.beam=fan", "source_to_axis"),
        ("scan.slices=10", "0 to 9"),
        ("scan.slices=a", "scan.slices"),
        ("scan.every=24", "scan.every"),
        ("scan.axes=vd", "scan.axes"),
        ("scan.mirror=never", "scan.mirror"),
        ("scan.flat=[a.tif,b.tif]", "scan.flat"),
    ],
)
def test_contradictions_are_refused(reconstruct, y, setting, message):
    np.save("y.npy", y)
    with pytest.raises(InputError, match=message):
        reconstruct("y.npy", setting)


def test_a_full_turn_is_not_taken_for_half_a_turn(reconstruct, truth):
    np.save("y.npy", projnet.ParallelBeam(32, 31, arc=2 * np.pi, endpoint=True)(truth[0]))
    assert reconstruct("y.npy")[1]["angles_deg"] == pytest.approx(np.arange(31) * 12)


def test_an_offset_axis_is_estimated(reconstruct, truth):
    y = projnet.ParallelBeam(32, 24, center=27.3)(truth[0]).numpy()
    np.save("y.npy", y)
    assert reconstruct("y.npy")[1]["operator"]["center"] == pytest.approx(27.3, abs=0.1)
    assert reconstruct("y.npy", "operator.center=auto")[1]["operator"]["center"] == pytest.approx(27.3, abs=0.1)
    np.save("y.npy", np.exp(-y))
    assert reconstruct("y.npy")[1]["operator"]["center"] == pytest.approx(27.3, abs=0.1)


def test_a_fan_that_turned_the_other_way_is_noticed_and_can_be_unmirrored(reconstruct, truth):
    fan = projnet.FanBeam(32, 90, **FAN)
    y = fan(truth[0]).numpy()
    np.save("y.npy", y[:, ::-1])  # the detector read from its other end
    with pytest.raises(InputError, match=r"scan\.reverse=true"):
        reconstruct("y.npy", *TYPED_FAN)
    image, _ = reconstruct("y.npy", *TYPED_FAN, "scan.reverse=true", "scan.mirror=true")
    np.testing.assert_allclose(image, fan.fbp(y), atol=1e-5)


def test_the_corners_stay_empty_unless_the_scan_is_truncated(reconstruct, truth, caplog):
    np.save("y.npy", projnet.ParallelBeam(32, 24, 32)(truth[0]))
    image, record = reconstruct("y.npy")
    assert (image.shape, record["operator"]["support"]) == ((32, 32), "circle")
    assert not image[:4, :4].any()
    assert "truncated" not in caplog.text
    np.save("y.npy", projnet.ParallelBeam(32, 24, 18)(truth[0]))
    assert reconstruct("y.npy")[1]["operator"]["support"] == "square"
    assert "truncated" in caplog.text


def test_a_small_size_covers_the_object_with_true_values(reconstruct, y, truth):
    np.save("y.npy", y[0])
    image, record = reconstruct("y.npy", "operator.size=16")
    assert image.sum() * record["operator"]["pixel_size"] ** 2 == pytest.approx(float(truth[0].sum()), rel=0.05)


def test_left_out_views_are_scored_and_not_used(reconstruct, H, y):
    np.save("y.npy", y[0])
    image, record = reconstruct("y.npy", "operator.size=32", "scan.every=3")
    np.testing.assert_allclose(image, projnet.ParallelBeam(32, 8).fbp(y[0, ::3]), atol=1e-6)
    out = np.arange(24) % 3 != 0
    error = H(torch.from_numpy(image)).numpy()[out] - y[0, out]
    assert record["left_out_misfit"] == pytest.approx(np.linalg.norm(error) / np.linalg.norm(y[0, out]), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "settings", "center", "misfit"),
    [
        ("tooth.h5", ["scan.slices=0"], 295.8, 0.02),
        ("htc2022_ta_full.mat", [], 279.4, 0.012),
        ("sinogram_360_neutron_image.tif", ["operator.arc=360", "operator.endpoint=true"], 244.95, 0.05),
    ],
)
def test_real_scans(reconstruct, shared_data, name, settings, center, misfit):
    image, record = reconstruct(shared_data / "sinograms" / name, "operator.center=auto", *settings)
    assert record["operator"]["center"] == pytest.approx(center, abs=0.5)
    assert record["operator"]["support"] == "circle"
    assert record["misfit"] < misfit
    if name.endswith(".mat"):
        assert np.median(image[image > 0.015]) == pytest.approx(0.033, rel=0.1)


def discs(rows, columns):
    """A disc of one size in each slice, so that every slice has the same sum."""
    down, across = np.mgrid[:32, :32] - 15.5
    return np.clip([4.5 - np.hypot(down - r, across - c) for r, c in zip(rows, columns, strict=True)], 0, 1)


def test_a_fan_stack_of_equal_sums_needs_no_axes(reconstruct):
    fan = projnet.FanBeam(32, 40, **FAN)
    np.save("y.npy", y := fan(discs([6] * 6, np.arange(6) / 2 - 7)))
    np.testing.assert_allclose(reconstruct("y.npy", *TYPED_FAN)[0], fan.fbp(y), atol=1e-5)


def test_projections_of_equal_sums_are_not_taken_for_sinograms(reconstruct, H):
    np.save("y.npy", H(discs(*np.random.default_rng(0).uniform(-8, 8, (2, 9)))).transpose(0, 1))
    with pytest.raises(InputError, match=r"scan\.axes=vsd"):
        reconstruct("y.npy")


def test_a_short_fan_scan_is_not_taken_for_a_full_turn(reconstruct, truth):
    fan = projnet.FanBeam(32, 60, arc=np.radians(250), **FAN)
    np.save("y.npy", y := fan(truth[0]))
    with pytest.raises(InputError, match=r"Set operator\.arc"):
        reconstruct("y.npy", *TYPED_FAN)
    np.testing.assert_allclose(reconstruct("y.npy", *TYPED_FAN, "operator.arc=250")[0], fan.fbp(y), atol=1e-5)


def test_a_truncated_full_turn_is_not_taken_for_half_a_turn(reconstruct, truth):
    np.save("y.npy", projnet.ParallelBeam(32, 60, 18, arc=2 * np.pi)(truth[0]))
    assert reconstruct("y.npy")[1]["angles_deg"][-1] == pytest.approx(354)
    np.save("y.npy", projnet.ParallelBeam(32, 60, 18)(truth[0]))
    assert reconstruct("y.npy")[1]["angles_deg"][-1] == pytest.approx(177)


def test_a_checkpoints_half_turn_is_checked_too(reconstruct, checkpoint, H, truth):
    np.save("y.npy", projnet.ParallelBeam(32, 24, arc=2 * np.pi)(truth[0]))
    assert reconstruct("y.npy", checkpoint(H), method="fbpconv")[1]["angles_deg"][-1] == pytest.approx(345)


@pytest.mark.parametrize("settings", [[], ["operator.endpoint=true"]])
def test_a_checkpoints_end_point_may_be_typed_again(reconstruct, checkpoint, truth, settings):
    H = projnet.ParallelBeam(32, 24, endpoint=True)
    np.save("y.npy", H(truth[0]))
    assert reconstruct("y.npy", checkpoint(H), *settings)[1]["angles_deg"][-1] == pytest.approx(180)


class EveryOtherRow(projnet.Operator):
    def __init__(self, size):
        self.image_shape, self.measurement_shape = (size, size), (size // 2, size)

    def __call__(self, x):
        return x[..., ::2, :]

    def adjoint(self, y):
        return torch.stack([y, 0 * y], -2).flatten(-3, -2)


@pytest.mark.parametrize("method", ["fbp", "fbpconv", "tv", "rpgd"])
def test_a_users_own_operator(reconstruct, checkpoint, truth, method):
    tifffile.imwrite("y.tif", y := truth[:5, ::2].numpy())
    settings = [f"operator._target_={__name__}.EveryOtherRow", checkpoint(None), "rpgd.max_iterations=2"]
    image, record = reconstruct("y.tif", *settings, "operator.size=32", "tv.lam=1e-3", "tv.iterations=3", method=method)
    assert image.shape == (5, 32, 32)
    assert record["misfit"] == pytest.approx(
        np.mean(np.linalg.norm(image[:, ::2] - y, axis=(1, 2)) / np.linalg.norm(y, axis=(1, 2))), abs=1e-5
    )
    if method == "fbp":
        np.testing.assert_allclose(image[:, ::2], y, atol=1e-6)
        with pytest.raises(InputError, match=r"measures \(8, 16\)"):
            reconstruct("y.tif", *settings, "operator.size=16", "scan.axes=svd")

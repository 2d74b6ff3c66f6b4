"""K-space as people have it gives what its tidy twin does."""

import ismrmrd
import nibabel
import numpy as np
import pytest
import scipy.io
import torch

import projnet
from projnet.metrics import snr
from projnet.problems.mri.fourier import centred, root_sum_of_squares, to_images, to_kspace
from projnet.problems.mri.masks import make_mask
from projnet.problems.mri.shapes import shapes_phantom
from projnet.problems.mri.simulation import coil_images, coil_noise
from projnet.problems.mri.spokes import Nufft, Spokes
from projnet.seeding import generator

IMAGES = centred(
    coil_images(torch.from_numpy(shapes_phantom(40, True, generator(0))), 6, 40, 1, generator(0)), (48, 48)
)
FULL = (to_kspace(IMAGES) + coil_noise(to_kspace(IMAGES), 45, generator(1))).numpy()
TRUTH = root_sum_of_squares(IMAGES)
Y = FULL * make_mask("equispaced", (48, 48), 2, 12, generator(0)).numpy()
SIGNS = (-1) ** np.arange(48)
HEADER = """<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><encoding>
<encodedSpace><matrixSize><x>48</x><y>{y}</y><z>1</z></matrixSize>
<fieldOfView_mm><x>96</x><y>96</y><z>5</z></fieldOfView_mm></encodedSpace>
<reconSpace><matrixSize><x>48</x><y>48</y><z>1</z></matrixSize>
<fieldOfView_mm><x>96</x><y>96</y><z>5</z></fieldOfView_mm></reconSpace>
<trajectory>{trajectory}</trajectory><parallelImaging>{parallel}</parallelImaging></encoding></ismrmrdHeader>"""


def image(source, operator=None, method="tv", **keys):
    keys |= {"method": method, "check": False, "tv": {"lam": 2e-4, "iterations": 40}}
    return projnet.reconstruct(source, {"problem": "mri", **(operator or {})}, **keys).image


def write_raw(path, lines, y=48, trajectory="cartesian", parallel=""):
    """Each line is its values (coils, samples), its flags, its counters, and other fields of its header."""
    with ismrmrd.Dataset(str(path)) as dataset:
        dataset.write_xml_header(HEADER.format(y=y, trajectory=trajectory, parallel=parallel))
        for values, flags, counters, fields in lines:
            line = ismrmrd.Acquisition.from_array(np.ascontiguousarray(values), **{"center_sample": 24} | fields)
            for flag in flags:
                line.set_flag(flag)
            for name, value in counters.items():
                setattr(line.idx, name, value)
            dataset.append_acquisition(line)
    return path


def rows(values, wanted=None, flags=(), fields=None, **counters):
    wanted = range(values.shape[1]) if wanted is None else wanted
    return [(values[:, row], flags, {"kspace_encode_step_1": row, **counters}, fields or {}) for row in wanted]


def spiked(y):
    y = y.copy()
    y[:, 7, 36] = 2 * y[:, 24, 24]
    return y


CHANGES = {
    "round-off": lambda y: to_kspace(to_images(torch.from_numpy(y))).numpy(),
    "parts": lambda y: np.stack([y.real, y.imag], -1),
    "chopped": lambda y: y * SIGNS,
    "no ifftshift": lambda y: y * SIGNS * SIGNS[:, None],
    "hybrid": lambda y: to_images(torch.from_numpy(y), (-2,)).numpy(),
    "off centre": lambda y: np.roll(y, -4, -1),
    "spike": spiked,
}


@pytest.fixture(scope="module")
def twin():
    return snr(image(Y), TRUTH)


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_it_is_put_right(change, twin):
    assert snr(image(change(Y)), TRUTH) > twin - 0.3 > snr(image(Y, method="fbp"), TRUTH) + 3


def test_an_unpadded_partial_scan_is_padded():
    assert image(FULL[..., 10:], method="fbp").equal(image(FULL * (np.arange(48) >= 10), method="fbp"))


def test_each_slice_has_its_own_mask_and_may_be_blank():
    found = image(np.stack([Y, 0 * Y, FULL]))
    assert snr(found[0], image(Y)) > 60
    assert not found[1].any()
    assert snr(found[2], image(FULL)) > 60


def test_times_and_slices_keep_their_axes(tmp_path):
    gains = np.arange(1.0, 7).reshape(2, 3, 1, 1, 1)
    found = image(gains * FULL, method="fbp", output=tmp_path / "cine.nii")
    assert found[1, 2] == pytest.approx(6 * found[0, 0], rel=1e-4)
    assert nibabel.load(tmp_path / "cine.nii").shape == (48, 48, 3, 2)
    assert image((gains * FULL).transpose(3, 4, 2, 1, 0), method="fbp", scan={"axes": "yxcst"}).equal(found)


def test_a_third_phase_encoding_is_told_from_slices():
    profile = torch.exp(-((torch.arange(12.0) - 5.3) ** 2) / 18)[:, None, None]
    volume = to_kspace(torch.from_numpy(FULL)[:, None] * profile, (1,)).numpy()
    assert snr(image(volume, method="fbp"), profile * image(FULL, method="fbp"), 3) > 80


@pytest.mark.parametrize("key", ["calibration", "maps", None])
def test_maps_may_come_from_elsewhere(tmp_path, key):
    arrays = {"kspace": FULL * (np.arange(48) % 2 == 0), key or "acs": FULL[..., 16:32] * 1j}
    if key == "maps":
        arrays[key] = (IMAGES / TRUTH.clamp_min(1e-9)).numpy()
    scipy.io.savemat(tmp_path / "k.mat", {name: each.transpose(1, 2, 0) for name, each in arrays.items()})
    assert snr(image(tmp_path / "k.mat", {key: key} if key else {}), TRUTH) > 20


def test_a_separate_reference_serves_all_repetitions_and_gives_only_maps(tmp_path):
    lines = (
        rows(-3 * FULL, range(16, 32), [20]) + rows(FULL, range(0, 48, 2)) + rows(FULL, range(0, 48, 2), repetition=1)
    )
    found = image(write_raw(tmp_path / "a.h5", lines, parallel="<calibrationMode>separate</calibrationMode>"))
    assert snr(found, TRUTH).min() > 22


def test_interleaved_frames_calibrate_one_another(tmp_path):
    lines = rows(FULL, range(0, 48, 2)) + rows(FULL, range(1, 48, 2), repetition=1)
    assert snr(image(write_raw(tmp_path / "a.h5", lines)), TRUTH).min() > 22


def test_slices_lie_as_their_positions_say_and_echoes_may_run_backwards(tmp_path):
    sagittal, lines = {"read_dir": (0, 1, 0), "phase_dir": (0, 0, -1), "slice_dir": (-1, 0, 0)}, []
    for number, place in enumerate([0, 2, 1]):
        fields = sagittal | {"position": (-7.0 * place, 10, 0)}
        lines += rows((1 + place) * FULL, fields=fields, slice=number)
        lines += rows((1 + place) * FULL[..., ::-1], flags=[22], fields=fields, slice=number, contrast=1)
    lines += rows(9 * FULL, [3], [31], sagittal)
    found = image(write_raw(tmp_path / "a.h5", lines), method="fbp", output=tmp_path / "a.nii")
    assert snr(found, torch.arange(1, 4)[:, None, None] * image(FULL, method="fbp"), 3).min() > 80
    written = nibabel.load(tmp_path / "a.nii")
    assert (nibabel.aff2axcodes(written.affine), written.header.get_zooms()[:3]) == (("P", "I", "R"), (2, 2, 7))
    assert written.affine @ [24, 24, 2, 1] == pytest.approx([14, -10, 0, 1])


def test_a_lower_phase_resolution_is_interpolated_and_thinning_spares_the_readout(tmp_path):
    path = write_raw(tmp_path / "a.h5", rows(FULL[:, 12:36]), y=24)
    assert (
        snr(
            image(path, method="fbp"),
            root_sum_of_squares(to_images(centred(torch.from_numpy(FULL[:, 12:36]), (48, 48)))),
        )
        > 80
    )
    with projnet.load(path, {"acceleration": 2, "center_lines": 8}) as measurement:
        assert set(measurement.operator.sampled.sum(1).tolist()) == {0, 48}


@pytest.mark.parametrize(
    ("lines", "parallel", "cause"),
    [
        (rows(FULL, [0]), "<multiband><multiband_factor>2</multiband_factor></multiband>", "multiband"),
        (rows(FULL, [0]) + rows(FULL, [1], [22]), "", "EPI"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, lines, parallel, cause):
    with pytest.raises(projnet.InputError, match=cause):
        image(write_raw(tmp_path / "a.h5", lines, parallel=parallel))


ANGLES = np.arange(20) * np.pi / 20
POINTS = (np.arange(-48, 48)[:, None] / 96 * np.stack([np.sin(ANGLES), np.cos(ANGLES)], -1)[:, None]).astype("f4")


def test_spokes_agree_with_the_grid_and_pass_the_check():
    grid = (torch.stack(torch.meshgrid(torch.arange(48.0), torch.arange(48.0), indexing="ij"), -1) - 24) / 48
    assert snr(Nufft(grid, 48)(IMAGES), to_kspace(IMAGES), 3) > 70
    assert Nufft(grid, 48).density_weights.numpy() == pytest.approx(1, abs=0.01)
    projnet.check_operator(Spokes(torch.from_numpy(POINTS), 48, 2))


def test_radial_kspace_in_each_layout_and_rpgd_beats_gridding(tmp_path):
    y = Nufft(torch.from_numpy(POINTS), 48)(IMAGES).numpy()
    np.save(tmp_path / "spokes.npy", POINTS)
    keys = {"trajectory": tmp_path / "spokes.npy", "size": 48}
    gridded = image(y, keys, "fbp")
    assert snr(image(y, keys, "rpgd"), TRUTH) > snr(gridded, TRUTH) + 3 > 10

    for name, values in {"k": y.T[None], "k_traj": np.pad(POINTS.T * 48, [(0, 1), (0, 0), (0, 0)])}.items():
        (tmp_path / f"{name}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, values.shape))}\n")
        values.astype("c8").ravel("F").tofile(tmp_path / f"{name}.cfl")
    lines = [(y[:, spoke], (), {}, {"trajectory": POINTS[spoke, :, ::-1].copy()}) for spoke in range(20)]
    for path in (tmp_path / "k", write_raw(tmp_path / "a.h5", lines, trajectory="radial")):
        assert snr(projnet.reconstruct(path, method="fbp").image, gridded) > 60
    np.save(tmp_path / "spokes.npy", 2 * np.pi * POINTS)
    with pytest.raises(projnet.InputError, match="cycles per pixel"):
        image(y, keys)


def test_each_slice_is_tested_on_the_samples_that_it_has():
    images = np.zeros((3, 1, 32, 32))
    images[..., 8:24, 8:24] = 1 + np.random.default_rng(0).random((3, 1, 16, 16))
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, (2, 3))), (2, 3))
    kspace[0, ..., :9] = 0
    keys = {"problem": "mri", "acceleration": 2, "center_lines": 8}
    together, alone = (
        projnet.reconstruct(kspace, keys, scan={"axes": "scyx", "slices": slices}, method="tv", check=False).record
        for slices in (None, 0)
    )
    assert together["slices"][0]["left_out_misfit"] == pytest.approx(alone["left_out_misfit"], rel=1e-3)

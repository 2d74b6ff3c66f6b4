import h5py
import ismrmrd
import numpy as np
import pytest
import scipy.io
import torch

import projnet
from projnet.datasets.splits import DataSettings
from projnet.metrics import snr
from projnet.problems.mri.fourier import centred, root_sum_of_squares, to_images, to_kspace
from projnet.problems.mri.masks import make_mask
from projnet.problems.mri.shapes import shapes_phantom
from projnet.problems.mri.simulation import coil_images
from projnet.problems.table import problem_of
from projnet.seeding import generator

IMAGES = centred(
    coil_images(torch.from_numpy(shapes_phantom(40, True, generator(0))), 4, 40, 1, generator(0)), (40, 48)
)
FULL = to_kspace(IMAGES).numpy()
Y = FULL * make_mask("equispaced", (40, 48), 2, 12, generator(0)).numpy()
HEADER = """<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><encoding>
<encodedSpace><matrixSize><x>{x}</x><y>{y}</y><z>{z}</z></matrixSize>
<fieldOfView_mm><x>{x}0</x><y>{y}0</y><z>5</z></fieldOfView_mm></encodedSpace>
<reconSpace><matrixSize><x>32</x><y>{y}</y><z>{z}</z></matrixSize>
<fieldOfView_mm><x>320</x><y>{y}0</y><z>5</z></fieldOfView_mm></reconSpace>
<trajectory>{trajectory}</trajectory></encoding></ismrmrdHeader>"""


def data(source, **scan):
    with projnet.load(source, "mri", scan=scan) as measurement:
        return measurement.data.numpy()


def write_cfl(path, values):
    path.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, values.shape))}\n")
    values.ravel("F").tofile(path)


def write_ismrmrd(path, volumes, trajectory="cartesian"):
    """Of (slices, coils, z, y, x), after a noise scan."""
    z, y, x = volumes.shape[2:]
    with ismrmrd.Dataset(str(path)) as dataset:
        dataset.write_xml_header(HEADER.format(x=x, y=y, z=z, trajectory=trajectory))
        noise = ismrmrd.Acquisition.from_array(np.ones((volumes.shape[1], x), np.complex64))
        noise.set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
        dataset.append_acquisition(noise)
        for place, plane, row in np.argwhere(volumes.any((1, 4))):
            line = ismrmrd.Acquisition.from_array(volumes[place, :, plane, row].copy(), center_sample=x // 2)
            line.idx.slice, line.idx.kspace_encode_step_2, line.idx.kspace_encode_step_1 = place, plane, row
            dataset.append_acquisition(line)


def test_every_layout_gives_the_same_kspace(tmp_path):
    last = Y.transpose(1, 2, 0)
    np.save(tmp_path / "a.npy", Y)
    np.savez(tmp_path / "b.npz", kspace=Y, maps=Y * 2)
    scipy.io.savemat(tmp_path / "c.mat", {"DATA": last})
    write_cfl(tmp_path / "d.cfl", last[None])
    write_cfl(tmp_path / "e.cfl", last[:, :, None])
    with h5py.File(tmp_path / "f.mat", "w") as file:
        file["raw"] = np.rec.fromarrays([last.T.real, last.T.imag], names="real,imag")
        file["raw"].attrs["MATLAB_class"] = "single"
    for name in ("a.npy", "b.npz", "c.mat", "d.cfl", "e.hdr", "f.mat"):
        assert np.array_equal(data(tmp_path / name), Y), name
    assert np.array_equal(data(np.stack([last, 2 * last], -1), axes="yxcs", slices=1), 2 * Y)


@pytest.mark.parametrize("coils", [slice(None), 0])
def test_a_fastmri_file_is_cut_to_its_headers_size(tmp_path, coils):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["kspace"] = np.stack([FULL[coils], 2 * FULL[coils]])
        file["ismrmrd_header"] = HEADER.format(x=40, y=48, z=1, trajectory="cartesian")
    result = projnet.reconstruct(tmp_path / "scan.h5", "mri", method="fbp")
    expected = root_sum_of_squares(IMAGES[coils].reshape(-1, 40, 48))[4:36]
    assert snr(result.image, torch.stack([expected, 2 * expected]), 3) > 100
    assert result.spacing == (10, 5)


def test_ismrmrd_slices_are_sorted_and_lose_their_oversampling(tmp_path):
    slices = np.stack([Y.mT, 2 * Y.mT])
    write_ismrmrd(tmp_path / "scan.h5", slices[:, :, None])
    assert np.array_equal(data(tmp_path / "scan.h5"), slices)
    assert projnet.reconstruct(tmp_path / "scan.h5", method="fbp").image.shape == (2, 48, 32)


@pytest.mark.parametrize("name", ["scan.cfl", pytest.param("scan.h5", marks=pytest.mark.slow)])
def test_a_volume_is_cut_across_its_readout(tmp_path, name):
    gains = torch.arange(1.0, 33)
    volume = to_kspace(torch.from_numpy(Y)[..., None] * gains, (-1,)).numpy()
    if name.endswith("cfl"):
        write_cfl(tmp_path / name, volume.transpose(3, 1, 2, 0))
    else:
        write_ismrmrd(tmp_path / name, volume[None])
    assert snr(data(tmp_path / name, slices=6), 7 * Y, 3) > 80


def test_the_complex_image_has_the_magnitude_and_one_coils_phase():
    image = projnet.reconstruct(FULL, {"complex": True}, method="fbp").image
    assert snr(image.abs(), root_sum_of_squares(IMAGES)) > 100
    assert snr(projnet.reconstruct(FULL[0], {"complex": True}, method="fbp").image, IMAGES[0]) > 80


def test_a_full_scan_can_be_thinned_and_the_rest_tests_the_image():
    tv, fbp = (projnet.reconstruct(FULL, {"acceleration": 2, "center_lines": 12}, method=m) for m in ("tv", "fbp"))
    assert snr(fbp.image, root_sum_of_squares(to_images(torch.from_numpy(Y)))) > 100
    assert tv.record["left_out_misfit"] < fbp.record["left_out_misfit"] / 3


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (np.fft.ifftshift(Y, (1, 2)), "not centred"),
        (np.fft.ifftshift(Y, 2), "not centred"),
        (IMAGES.numpy(), "coil images"),
        (FULL * (np.arange(48) % 2 == 0), "no calibration lines"),
        (np.abs(Y), "k-space is complex"),
        (Y * np.nan, "NaN"),
        (Y * 0, "all zeros"),
    ],
)
def test_bad_kspace_is_refused(values, cause):
    with pytest.raises(projnet.InputError, match=cause):
        projnet.reconstruct(values, "mri", method="tv")


def test_the_keys_of_ct_are_refused():
    with pytest.raises(projnet.InputError, match="every does not apply"):
        data(Y, every=2)


def test_full_kspace_serves_as_true_images_and_undersampled_does_not(tmp_path):
    for split, values in {"train": np.stack([FULL, FULL]), "val": Y}.items():
        (tmp_path / split).mkdir()
        np.save(tmp_path / split / "scan.npy", values)
    train, val = (problem_of({"problem": "mri"}).images(DataSettings(root=tmp_path), s, 32) for s in ("train", "val"))
    assert (len(train), train[1].shape, train[1].dtype) == (2, (4, 32, 32), torch.complex64)
    with pytest.raises(projnet.InputError, match="undersampled"):
        val[0]


def test_measured_files_are_read_or_refused(shared_data):
    folder = shared_data / "mri" / "kspace"
    shapes = {
        "brain_t1_8ch.cfl": (8, 230, 180),
        "brain_alias_8ch.mat": (8, 320, 256),
        "brain_16ch_96.mat": (16, 96, 96),
        "extra/sagittal_t1_1ch.mat": (1, 256, 256),
        "extra/simulated_grappa2_ismrmrd.h5": (4, 256, 256),
    }
    assert {name: data(folder / name).shape for name in shapes} == shapes
    assert data(folder / "extra/radial_16ch").shape == (16, 29, 384)
    refused = {"phantom_8ch_coil_images.mat": "coil images", "extra/spiral_phantom_8ch.mat": "operator.size"}
    for name, cause in refused.items():
        with pytest.raises(projnet.InputError, match=cause):
            data(folder / name)

"""Jobs, batches, time series, phase retrieval and previews."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import torch
from scipy import fft

import projnet
from projnet.cli import reconstruct as command
from projnet.cli.entry import run
from projnet.errors import InputError, ProjnetError
from projnet.pipeline import streaming
from projnet.problems.ct.scans import measurement

pytestmark = pytest.mark.usefixtures("reconstruct")  # for its folder

PAGANIN = {"paganin": {"delta_beta": 50, "energy_kev": 20, "distance": 5}, "length_unit": "mm", "axes": "vsd"}


def in_turn(jobs):
    for job in jobs:
        job()


def write_exchange(path, y, degrees, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("exchange/data", data=1e4 * np.exp(-y), **options)
        file["exchange/data_white"], file["exchange/theta"] = np.full((2, *y.shape[-2:]), 1e4), degrees


@pytest.mark.parametrize(
    "keys",
    [
        {"rpgd": {"max_iterations": 2}, "error_map": True},
        {"method": "fbp", "scan": {"bin": 2, "every": 2}, "region": [1, 2, 8, 8]},
        {"method": "fbp", "scan": {"views_per_volume": 12}},
        {"method": "fbp", "scan": PAGANIN, "operator": {"detector_pitch": 1e-3}},
    ],
    ids=["rpgd", "binned", "series", "paganin"],
)
def test_jobs_make_one_jobs_volume_and_settle_nothing_again(y, keys, monkeypatch):
    write_exchange("scan.h5", y.swapaxes(0, 1), np.arange(24) * 7.5, chunks=(1, 10, y.shape[2]), compression="gzip")
    keys = keys | {"batch_size": 2, "check": False}
    alone = projnet.reconstruct("scan.h5", output="one.npy", **keys)

    def launcher(jobs):
        monkeypatch.setattr(measurement, "survey", None)
        monkeypatch.chdir("/")
        in_turn(reversed(jobs))

    shared = projnet.reconstruct("scan.h5", output=Path("many.npy").absolute(), jobs=3, launcher=launcher, **keys)
    torch.testing.assert_close(shared.image, alone.image, rtol=0, atol=1e-3 * alone.image.max() * ("operator" in keys))
    assert shared.misfit == pytest.approx(alone.misfit, rel=1e-2)


def test_after_a_lost_job_only_its_slices_are_made_by_any_number_of_jobs(y, expected, monkeypatch):
    np.save("scan.npy", y)
    keys, solved, call = {"output": "x.npy", "method": "fbp", "batch_size": 1}, [], streaming.Worker.__call__
    with pytest.raises(ProjnetError, match="3 of 10 slices are missing"):
        projnet.reconstruct(
            "scan.npy", {"size": 32}, jobs=4, launcher=lambda jobs: in_turn(jobs[:1] + jobs[2:]), **keys
        )
    (last,) = Path().glob("*.partial/slices-7.f32")
    last.write_bytes(last.read_bytes()[:-1])
    monkeypatch.setattr(streaming.Worker, "__call__", lambda *given: solved.append(1) or call(*given))
    found = projnet.reconstruct("scan.npy", {"size": 32}, jobs=2, launcher=in_turn, **keys)
    assert len(solved) == 4
    np.testing.assert_allclose(found.image, expected, atol=1e-6)
    assert not list(Path().glob("*.partial"))


def test_jobs_share_a_cones_slabs_and_its_misfit_is_still_known():
    distances = {"source_to_axis": 400.0, "source_to_detector": 600.0}
    H = projnet.ConeBeam(16, 24, slices=40, **distances)
    z, y, x = np.ogrid[:40, :16, :16]
    np.save("cone.npy", H(torch.from_numpy(np.exp(-((z - 20) ** 2 / 9 + (y - 6) ** 2 + (x - 9) ** 2) / 6)).float()))
    keys = {
        "operator": {"beam": "cone", **distances},
        "method": "tv",
        "tv": {"lam": 0.01, "iterations": 5},
        "check": False,
    }
    keys |= {"scan": {"memory_gb": 0.0015, "mirror": True}}
    alone, jobs = projnet.reconstruct("cone.npy", **keys), []
    shared = projnet.reconstruct(
        "cone.npy", output="x.npy", jobs=2, launcher=lambda each: jobs.extend(each) or in_turn(each), **keys
    )
    assert len(jobs) == 2
    assert torch.equal(shared.image, alone.image)
    assert shared.misfit == pytest.approx(alone.misfit)


def test_the_command_shares_a_volume_through_hydras_launcher(y, expected):
    np.save("scan.npy", y)
    keys = ["input=scan.npy", "output=slices/{index}.tif", "operator.size=32", "method=fbp", "jobs=2"]
    run("reconstruct", command.job, [*keys, "launcher=joblib", "hydra.launcher.n_jobs=1"])
    np.testing.assert_allclose(tifffile.imread(sorted(Path("slices").iterdir())), expected, atol=1e-6)
    assert sorted(os.listdir()) == ["scan.npy", "slices", "slices.json", "slices.png"]


def test_a_batch_is_named_after_its_inputs_and_a_bad_one_does_not_stop_it(y, expected, capsys):
    for name, values in (("day [1]/a", y[0]), ("day [1]/b 2", y[0] * np.nan), ("day [1]/c.v2", y[1])):
        Path(name).parent.mkdir(exist_ok=True)
        np.save(f"{name}.npy", values)
    with pytest.raises(SystemExit, match="1"):
        run(
            "reconstruct",
            command.job,
            ["input=day [1]/*.npy", "output=out/{name}.npy", "operator.size=32", "method=fbp"],
        )
    assert "1 of 3 inputs failed" in capsys.readouterr().err
    np.testing.assert_allclose([np.load(f"out/{name}.npy") for name in ("a", "c.v2")], expected[:2], atol=1e-6)
    rows = list(csv.DictReader(Path("out/projnet-batch.csv").read_text().splitlines()))
    assert [(row["status"], bool(row["misfit"]), bool(row["error"])) for row in rows[:2]] == [
        ("done", True, False),
        ("failed", False, True),
    ]


def test_inputs_of_one_name_get_outputs_of_their_own():
    from projnet.cli.batch import names_of

    assert list(names_of([Path("mon/scan.h5"), Path("tue/scan.h5")]).values()) == ["mon_scan", "tue_scan"]
    assert list(names_of([Path("a.h5"), Path("a.nii.gz")]).values()) == ["a.h5", "a.nii.gz"]


def test_a_sweep_keeps_the_outputs_folder_and_draws_a_contact_sheet(y):
    np.save("scan.npy", y[0])
    run("reconstruct", command.job, ["-m", "input=scan.npy", "output=out/x.tif", "method=fbp", "operator.center=22,24"])
    wrong, right = (float(row["misfit"]) for row in csv.DictReader(Path("out/sweep.csv").read_text().splitlines()))
    assert wrong > 2 * right
    assert all(Path("out", name).is_file() for name in ("0/x.tif", "1/x.tif", "contact.png"))


@pytest.fixture(scope="module")
def turning(truth):
    """Seven half turns of two slices, with another object in each."""
    parts = [projnet.ParallelBeam(32, angles=np.pi * (k + np.arange(24) / 24)) for k in range(7)]
    y = [H(truth[k : k + 2]) for k, H in enumerate(parts)]
    return torch.cat(y, 1).numpy(), torch.stack([H.fbp(each) for H, each in zip(parts, y, strict=True)])


@pytest.mark.parametrize("listed", [True, False], ids=["with angles", "without"])
def test_many_half_turns_are_a_time_series_or_a_warning(turning, listed, caplog):
    y, expected = turning
    np.savez("scan.npz", data=y, **{"angles_deg": np.arange(168) * 7.5} if listed else {})
    keys = {"operator": {"size": 32}, "method": "fbp"}
    projnet.reconstruct("scan.npz", scan={"axes": "svd"}, **keys)
    assert f"scan.views_per_volume{'=24' * listed}." in caplog.text
    caplog.clear()
    found = projnet.reconstruct("scan.npz", output="x.ome.tif", scan={"axes": "svd", "views_per_volume": 24}, **keys)
    torch.testing.assert_close(found.image, expected)
    with tifffile.TiffFile("x.ome.tif") as file:
        assert file.series[0].axes == "TZYX"
        np.testing.assert_array_equal(file.asarray(), found.image)
    assert "WARNING" not in caplog.text


def test_a_4d_array_is_a_time_series(y, H, truth):
    series = np.stack([y[:2], y[3:5], y[6:8]])
    for axes, values in (("tsvd", series), ("tvsd", series.swapaxes(1, 2))):
        found = projnet.reconstruct(
            values, {"size": 32}, scan={"axes": axes, "slices": "0:2"}, rpgd={"max_iterations": 3}
        )
        assert (projnet.regressed_snr(found.image, torch.stack([truth[:2], truth[3:5], truth[6:8]])) > 15).all()
    with pytest.raises(InputError, match=r"scan\.axes=tvsd"):
        projnet.reconstruct(series)


@pytest.fixture(scope="module")
def fresnel():
    """Three balls of one material in pixels of 1 um, at 20 keV with delta/beta 200, and 20 mm from the detector."""
    H, (z, y, x) = projnet.ParallelBeam(96, 90, 128), np.ogrid[:72, :96, :96]
    balls = [(36, 40, 40, 17), (28, 66, 60, 9), (46, 30, 68, 7)]
    depth = np.max([r - np.sqrt((z - a) ** 2 + (y - b) ** 2 + (x - c) ** 2) for a, b, c, r in balls], 0)
    mu = torch.from_numpy(0.3 * (0.5 + depth / 3).clip(0, 1)).float()  # per mm
    p, wavelength = 1e-3 * H(mu).numpy().swapaxes(0, 1).astype(float), 1.239842e-6 / 20
    squares = fft.fftfreq(72, 1e-3)[:, None] ** 2 + fft.fftfreq(128, 1e-3) ** 2
    waves = fft.ifft2(fft.fft2(np.exp(-p / 2 * (1 + 200j))) * np.exp(-1j * np.pi * wavelength * 20 * squares))
    return mu, -np.log(np.abs(waves) ** 2)


def test_paganins_filter_recovers_a_propagated_object_with_the_files_energy_and_distance(fresnel):
    mu, y = fresnel
    write_exchange("scan.h5", y, np.arange(90) * 2.0)
    with h5py.File("scan.h5", "a") as file:
        for key, value, unit in (
            ("monochromator/energy", 2e4, "eV"),
            ("detector/distance", 0.02, "m"),
            ("detector/actual_pixel_size_x", 1.0, "um"),
        ):
            file.create_dataset(f"measurement/instrument/{key}", data=value).attrs["units"] = unit
    keys, paganin = {"operator": {"size": 96}, "method": "fbp"}, {"paganin": {"delta_beta": 200}}
    plain, found = (projnet.reconstruct("scan.h5", scan=scan, **keys) for scan in ({}, paganin))
    assert (found.image - mu).norm() < 0.05 * mu.norm() < 0.05 * (plain.image - mu).norm()
    assert float(found.image[mu == mu.max()].mean()) == pytest.approx(0.3, rel=0.05)
    assert "20 keV, 20 mm" in found.assumed["phase"]
    one = projnet.reconstruct("scan.h5", scan=paganin | {"slices": 30}, **keys).image
    assert (one - found.image[30]).norm() < 0.01 * one.norm()


@pytest.mark.parametrize(
    ("scan", "message"),
    [
        ({"paganin": {"distance": 5}}, "needs scan.paganin.delta_beta"),
        (PAGANIN | {"length_unit": None}, "needs real lengths"),
        (PAGANIN | {"paganin": {"delta_beta": 50, "distance": 5}}, "needs scan.paganin.energy_kev"),
    ],
)
def test_phase_retrieval_names_what_it_lacks(y, scan, message):
    with pytest.raises(InputError, match=message):
        projnet.load(y.swapaxes(0, 1), {"detector_pitch": 1e-3}, scan=scan)


def test_one_slice_gets_the_whole_scans_geometry(truth):
    images = truth.clone()
    images[3] = 0
    y = projnet.ParallelBeam(32, 60, 56, center=32.5)(images).numpy()
    whole, one = (projnet.load(y, scan={"axes": "svd", "slices": slices}) for slices in (None, 3))
    assert one.operator.geometry == whole.operator.geometry
    assert one.operator.geometry.center == pytest.approx(32.5, abs=0.3)
    assert not one.typical().any()
    y[7] = np.nan  # which is a reason to choose another slice
    assert projnet.load(y, scan={"axes": "svd", "slices": 2}).leading == ()


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_a_file_larger_than_the_address_space_is_read(tmp_path):
    np.lib.format.open_memmap("large.npy", "w+", np.float32, (2048, 2048, 2048))  # sparse
    code = "import resource, pathlib; resource.setrlimit(resource.RLIMIT_AS, (8 * 10**9,) * 2)\n"
    code += "from projnet.io.containers.numpy_files import open_npy\n"
    code += "print(open_npy(pathlib.Path('large.npy')).read((slice(None), slice(5, 6))).shape)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "(2048, 1, 2048)\n"
    os.remove("large.npy")

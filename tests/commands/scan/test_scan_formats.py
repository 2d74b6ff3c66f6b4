from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile

import projnet
from projnet.cli.entry import run
from projnet.cli.reconstruct import job
from projnet.errors import InputError

DEGREES = np.arange(24) * 7.5
SIZE = "operator.size=32"


def save_hdf5(path, arrays, **options):
    with h5py.File(path, "w") as file:
        for key, value in arrays.items():
            file.create_dataset(key, data=value, **(options if np.ndim(value) > 1 else {}))


def save_mat73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for key, value in arrays.items():
            is_text = isinstance(value, str)
            file[key] = np.atleast_2d(np.array(list(map(ord, value)), np.uint16) if is_text else value).T
            file[key].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


def save_folder(path, array, prefix="frame"):
    Path(path).mkdir(exist_ok=True)
    for number, frame in enumerate(array):
        tifffile.imwrite(Path(path, f"{prefix}_{number}.tif"), frame, byteorder=frame.dtype.byteorder)


def save_pages(path, array):
    for frame in array:
        tifffile.imwrite(path, frame, append=True)


WRITERS = {
    "a.npy": np.save,
    "fortran.npy": lambda path, a: np.save(path, np.asfortranarray(a)),
    "a.npz": lambda path, a: np.savez_compressed(path, anything=a),
    "a.tif": lambda path, a: tifffile.imwrite(path, a, byteorder=a.dtype.byteorder),
    "packed.tif": lambda path, a: tifffile.imwrite(path, a, compression="zlib"),
    "pages.tif": save_pages,
    "é, [a] folder": save_folder,
    "a.h5": lambda path, a: save_hdf5(path, {"some/where": a}),
    "packed.h5": lambda path, a: save_hdf5(path, {"data": a}, compression="gzip", chunks=(1, *a.shape[1:])),
    "v5.mat": lambda path, a: scipy.io.savemat(path, {"scan": a}),
    "v73.mat": lambda path, a: save_mat73(path, {"scan": a}),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(("axes", "dtype"), [("svd", "<f4"), ("vsd", ">f8"), ("dvs", ">f4")])
def test_every_format_order_and_byte_order_gives_the_same_image(reconstruct, y, expected, name, axes, dtype):
    WRITERS[name](name, np.ascontiguousarray(y.transpose(["svd".index(axis) for axis in axes]), dtype))
    image, _ = reconstruct(name, SIZE, f"scan.axes={axes}", output="résultat 1.npy")
    np.testing.assert_allclose(image, expected, atol=1e-6)


@pytest.mark.parametrize("dtype", ["u2", ">u2", "i4", "u4", "f2", "f8"])
def test_counts_of_any_type_give_the_same_image(reconstruct, y, expected, dtype):
    tifffile.imwrite("counts.tif", np.round(50_000 * np.exp(-y[0])).astype(dtype))
    np.testing.assert_allclose(reconstruct("counts.tif", SIZE)[0], expected[0], atol=2e-4)


@pytest.fixture
def raw(y):
    """Projections, flats and darks, (frames, slices, detectors), from a detector of uneven gain."""
    gain = np.random.default_rng(0).uniform(2e4, 4e4, (10, y.shape[-1]))
    return 900 + gain * np.exp(-y.transpose(1, 0, 2)), 900 + np.stack([0.9 * gain, 1.1 * gain]), 900 + 0 * gain[None]


def test_data_exchange(reconstruct, raw, expected):
    names = ("exchange/data", "exchange/data_white", "exchange/data_dark", "exchange/theta")
    save_hdf5("a.h5", dict(zip(names, (*raw, np.radians(DEGREES)), strict=True)), compression="gzip")
    np.testing.assert_allclose(reconstruct("a.h5", SIZE, "scan.slices='3:9:2'")[0], expected[3:9:2], atol=1e-5)


def test_the_command_line_takes_awkward_paths(tmp_path, y, expected):
    source, target = tmp_path / "é (1), a=b.npy", tmp_path / "new földer" / "${x} 1.npy"
    np.save(source, y)
    run("reconstruct", job, [f"sinogram={source}", f"output={target}", "method=fbp", SIZE, "scan.slices=1:3"])
    np.testing.assert_allclose(np.load(target), expected[1:3], atol=1e-6)


def test_nxtomo_with_its_frames_in_a_linked_file(reconstruct, raw, expected):
    counts, flats, darks = raw
    save_hdf5("frames.h5", {"data": np.concatenate([darks, flats[:1], counts, 0 * darks, flats[1:]])})
    with h5py.File("a.nxs", "w") as file:
        detector = file.create_group("entry0000/instrument/detector")
        detector["data"] = h5py.ExternalLink("frames.h5", "data")
        detector["image_key"], detector["x_pixel_size"], detector["distance"] = [2, 1, *[0] * 24, 3, 1], 500.0, 80.0
        detector["x_pixel_size"].attrs["units"] = "microns"
        file["entry0000/instrument/source/distance"] = -145_000.0
        file["entry0000/sample/rotation_angle"] = [0, 0, *DEGREES, 180, 180]
        file["entry0000/data/data"] = h5py.SoftLink("/entry0000/instrument/detector/data")
    image, record = reconstruct("a.nxs", SIZE)
    np.testing.assert_allclose(image, expected / 0.5, atol=1e-5)
    assert (record["operator"]["pixel_size"], record["length_unit"]) == (0.5, "mm")
    with pytest.raises(InputError, match="would replace the input"):
        reconstruct("a.nxs", output="frames.h5")
    Path("frames.h5").unlink()
    with pytest.raises(InputError, match="missing file"):
        reconstruct("a.nxs")


@pytest.mark.parametrize("together", [True, False])
def test_folders_of_frames_with_an_angle_list(reconstruct, raw, expected, together):
    for frames, name in zip(raw, ("proj", "flat", "dark"), strict=True):
        save_folder("proj" if together else name, frames, name)
    Path("angles.csv").write_text("Winkel\n" + "\n".join(f"{a}".replace(".", ",") for a in DEGREES), "utf-16")
    image, _ = reconstruct(
        "proj", SIZE, "scan.angles=angles.csv", *([] if together else ["scan.flat=flat", "scan.dark=dark"])
    )
    np.testing.assert_allclose(image, expected, atol=1e-5)


@pytest.mark.parametrize("version", [5, 7.3])
def test_helsinki_structs_bring_their_fan(reconstruct, truth, version):
    fan = projnet.FanBeam(32, 40, source_to_axis=50, source_to_detector=100, pixel_size=0.5)
    sinogram = fan(truth[0]).numpy()
    parameters = {"distanceSourceOrigin": 5.0, "distanceSourceDetector": 10.0, "distanceUnit": "cm"}
    parameters["angles"] = np.arange(40) * 9.0
    if version == 5:
        parameters |= {"pixelSize": 0.025, "pixelSizePost": 0.1}
        scipy.io.savemat("a.mat", {"CtDataLimited": {"sinogram": sinogram, "parameters": parameters}})
    else:
        fields = {f"CtData/parameters/{key}": value for key, value in (parameters | {"pixelSize": 0.1}).items()}
        save_mat73("a.mat", {"CtData/sinogram": sinogram.T, **fields})
    np.testing.assert_allclose(reconstruct("a.mat", SIZE)[0], fan.fbp(sinogram), atol=1e-5)
    np.testing.assert_allclose(reconstruct("a.mat", SIZE, "scan.length_unit=cm")[0], 10 * fan.fbp(sinogram), atol=1e-4)


@pytest.mark.parametrize("name", [name for name in WRITERS if "folder" not in name])
def test_a_file_cut_short_is_refused_by_name(reconstruct, y, name):
    WRITERS[name](name, y)
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: len(content) * 6 // 10])
    with pytest.raises(InputError, match=f"{name}.*truncated"):
        reconstruct(name, "scan.axes=svd")


@pytest.mark.parametrize(
    ("shape", "message"),
    [((10**6, 10**6), "limit"), ((90_000, 30_000), "limit"), ((5000, 5000, 4000), "not all were written")],
)
def test_huge_declared_arrays_are_refused_unread(reconstruct, shape, message):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("exchange/data", shape, "f4", chunks=True, compression="gzip")
    with pytest.raises(InputError, match=message):
        reconstruct("a.h5")


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("a.npy", lambda p, y: np.save(p, y[0].T), r"scan\.axes=dv"),
        ("a.npy", lambda p, y: np.save(p, y.transpose(1, 0, 2)), r"scan\.axes=vsd"),
        ("a.npy", lambda p, y: np.save(p, np.stack([y[0], y[0]], 1)), r"scan\.axes=vsd"),
        ("a.tif", tifffile.imwrite, r"scan\.axes"),
        ("a.npz", lambda p, y: np.savez(p, first=y, second=y), r"first.*second.*scan\.key"),
        ("a.npz", lambda p, y: np.savez(p, sinogram=y, angles=DEGREES[1:]), "23 angles"),
        ("a.npy", lambda p, y: np.save(p, -y), r"scan\.values"),
        ("a.npy", lambda p, y: np.save(p, np.where(y == y.max(), np.nan, y)), "NaN"),
        ("a.npy", lambda p, y: np.save(p, y + 0j), "real numbers"),
        ("a.npy", lambda p, y: np.save(p, y.astype(object)), "real numbers"),
        ("a.npy", lambda p, y: np.save(p, y[0, 0]), r"\(views, detectors\)"),
        ("a.npy", lambda p, y: Path(p).touch(), "is empty"),
        ("a.npy", lambda p, y: None, "No such file"),
        ("folder", lambda p, y: Path(p).mkdir(), "no TIFF"),
    ],
)
def test_a_doubtful_file_stops_with_its_cause(reconstruct, y, name, write, message):
    write(name, y)
    with pytest.raises(InputError, match=message):
        reconstruct(name)
    assert not list(Path().glob("image*"))


def test_angles_are_found_in_another_group(reconstruct, y):
    save_hdf5("a.h5", {"scan/sinogram": y[0], "geometry/angles": DEGREES + 30})
    assert reconstruct("a.h5")[1]["angles_deg"] == pytest.approx(DEGREES + 30)


def test_a_corrected_array_is_no_flat(reconstruct, y, expected):
    np.savez("a.npz", sinogram_flat_corrected=y[0], angles=DEGREES)
    np.testing.assert_allclose(reconstruct("a.npz", SIZE)[0], expected[0], atol=1e-6)


def test_a_last_axis_of_one_is_the_slice(reconstruct, y, expected):
    np.save("a.npy", y[0, ..., None])
    np.testing.assert_allclose(reconstruct("a.npy", SIZE)[0], expected[:1], atol=1e-6)


@pytest.mark.parametrize(
    ("pattern", "first"), [("p_{:.1f}.tif", -90), ("p{:+.1f}.tif", -90), ("p-{:.1f}.tif", 0), ("p.{:.1f}.tif", 0)]
)
def test_frames_named_by_their_angle_keep_their_order(reconstruct, y, expected, pattern, first):
    Path("frames").mkdir()
    for angle, frame in zip(DEGREES + first, y[:2].transpose(1, 0, 2), strict=True):
        tifffile.imwrite(Path("frames", pattern.format(angle)), frame)
    np.testing.assert_allclose(reconstruct("frames", SIZE, "scan.axes=vsd")[0], expected[:2], atol=1e-6)


def test_flats_from_before_and_after_all_count(reconstruct, raw, expected):
    counts, flats, _ = raw
    np.save("a.npy", counts)
    for name, flat in zip(("flat_before", "flat_after"), flats, strict=True):
        save_folder("flats", [flat], name)
    image, _ = reconstruct("a.npy", SIZE, "scan.axes=vsd", "scan.flat=flats", "scan.dark=900")
    np.testing.assert_allclose(image, expected, atol=1e-5)


def test_a_missing_hdf5_filter_is_not_called_damage(reconstruct):
    with h5py.File("a.h5", "w") as file:
        data = file.create_dataset("data", (8, 8), "f4", chunks=(8, 8), compression=511, allow_unknown_filter=True)
        data.id.write_direct_chunk((0, 0), b"packed")
    with pytest.raises(InputError, match="filter 511"):
        reconstruct("a.h5")

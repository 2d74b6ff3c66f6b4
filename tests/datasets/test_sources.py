import logging
import pickle
import shutil
import tracemalloc
from dataclasses import asdict
from pathlib import Path

import nibabel
import numpy as np
import pytest
import torch
from omegaconf import OmegaConf
from PIL import Image
from pydicom import Dataset, uid

from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.problems.noise import Noise
from projnet.problems.table import open_split

SPLITS = ("train", "val", "test")
TRUTH = np.zeros((16, 16), np.float32)
TRUTH[3:13, 2:12], TRUTH[4:6, 4:7] = 1, 1.5
HU = (TRUTH - 1) * 1000


def write(root, names, image=HU):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        np.save(root / name, image)


def write_series(folder, patient, series=None):
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(3):
        ds = Dataset()
        ds.SOPClassUID, ds.Modality, ds.PatientID = uid.CTImageStorage, "CT", patient
        ds.SeriesInstanceUID = series or uid.generate_uid()
        ds.RescaleSlope, ds.RescaleIntercept, ds.PixelSpacing = 1, 0, [1, 0.5]
        ds.set_pixel_data(np.where(TRUTH > 0, HU, -3024).astype(np.int16), "MONOCHROME2", 16)
        ds.save_as(folder / f"{series}-{number}.dcm", enforce_file_format=True)


def names(root, **settings):
    return {split: open_split(DataSettings(root=root, **settings), split, 16).names for split in SPLITS}


def owners(found, owner):
    """How many subjects each split has, once it is checked that none is in two."""
    groups = [{owner(name.split("/")) for name in found[split]} for split in SPLITS]
    assert len(set.union(*groups)) == sum(map(len, groups))
    return [len(group) for group in groups]


@pytest.mark.parametrize(("group", "settings"), [("data", DataSettings), ("noise", Noise)])
def test_the_config_and_the_class_have_the_same_defaults(group, settings):
    config = OmegaConf.load(Path(__file__).parents[2] / "conf" / group / "default.yaml")
    assert dict(config) == asdict(settings())


@pytest.mark.parametrize(
    ("pattern", "owner"),
    [
        ("sujet é {s}/{n}.npy", lambda parts: parts[0]),
        ("wrapper/p{s}/phase{n}/0.npy", lambda parts: parts[1]),
        ("case{s}_slice{n}.npy", lambda parts: parts[0].split("_")[0]),
        ("train/p{s}/{n}.npy", lambda parts: parts[1]),
    ],
)
def test_a_folder_is_split_by_subject(tmp_path, pattern, owner):
    write(tmp_path, [pattern.format(s=s, n=n) for s in range(10) for n in range(3)])
    found = names(tmp_path, val_fraction=0.2)
    assert owners(found, owner) == [7, 2, 1]
    assert sum(map(len, found.values())) == 30
    assert found != names(tmp_path, val_fraction=0.2, seed=1)


def test_volume_files_are_subjects_and_the_largest_trains(tmp_path):
    for number, count in enumerate([2, 9, 2]):
        write(tmp_path, [f"v{number}.npy"], np.stack([HU] * count))
    for seed in range(4):
        assert names(tmp_path, seed=seed)["train"] == [f"v1.npy[{frame}]" for frame in range(9)]


def test_a_patient_stays_together_across_folders(tmp_path):
    for patient in range(4):
        for visit in range(2):
            write_series(tmp_path / f"{visit}-{patient}", f"p{patient}", f"1.{patient}.{visit}")
    assert owners(names(tmp_path), lambda parts: parts[0][-1]) == [2, 1, 1]


def test_one_patient_id_for_all_falls_back_to_series(tmp_path, caplog):
    for series in range(3):
        write_series(tmp_path, "Anonymous", f"1.{series}")
    assert owners(names(tmp_path), lambda parts: parts[0][:3]) == [1, 1, 1]
    assert "one patient ID" in caplog.text


@pytest.mark.parametrize("layout", ["numbered", "named", "volume", "series per slice"])
def test_one_subject_is_never_divided(tmp_path, caplog, layout):
    if layout == "series per slice":
        write_series(tmp_path, "one")
    elif layout == "volume":
        write(tmp_path, ["a.npy"], np.stack([HU] * 3))
    else:
        write(tmp_path, [f"{name}.npy" for name in ("123" if layout == "numbered" else "abc")])
    found = names(tmp_path)
    assert len(found["train"]) == 3
    assert [open_split(DataSettings(root=tmp_path), split, 8).generated for split in SPLITS] == [False, True, False]
    assert found["test"] == found["train"]
    assert "val is generated phantoms" in caplog.text
    assert "test repeats train" in caplog.text


def test_unrelated_images_can_be_split_by_file(tmp_path):
    write(tmp_path, [f"{number}.npy" for number in range(10)])
    assert owners(names(tmp_path, group_by="file"), tuple) == [8, 1, 1]
    assert len(open_split(DataSettings(root=tmp_path, val_fraction=0, test_fraction=1), "test", 8)) == 10


def test_of_two_subjects_one_is_held_out(tmp_path, caplog):
    write(tmp_path, ["a/1.npy", "a/2.npy", "b/1.npy"])
    assert names(tmp_path) == {"train": ["a/1.npy", "a/2.npy"], "val": ["b/1.npy"], "test": ["b/1.npy"]}
    assert "test repeats val" in caplog.text


def test_a_missing_val_comes_from_train_and_never_from_test(tmp_path):
    write(tmp_path, ["Training/a/1.npy", "Training/b/1.npy", "test/c/1.npy"])
    found = names(tmp_path)
    assert owners(found, lambda parts: parts[1]) == [1, 1, 1]
    assert found["test"] == ["test/c/1.npy"]


def test_a_missing_or_empty_split_is_an_error_only_when_it_is_asked_for(tmp_path):
    write(tmp_path, ["val/1.npy"])
    settings = DataSettings(root=tmp_path)
    assert len(open_split(settings, "val", 8)) == 1
    for split in ("train", "test"):
        with pytest.raises(InputError, match=f"no {split} folder"):
            open_split(settings, split, 8)
    (tmp_path / "train").mkdir()
    with pytest.raises(InputError, match=r"train holds no CT images \(the folder is empty"):
        open_split(settings, "train", 8)


def test_a_patient_in_two_splits_is_reported(tmp_path, caplog):
    for split, patient in zip(SPLITS, ["p1", "p2", "p1"], strict=True):
        write_series(tmp_path / split, patient, "1.2")
    names(tmp_path)
    assert caplog.text.count("'p1' is in both train and test") == 1
    assert "p2" not in caplog.text


@pytest.mark.parametrize(
    ("files", "warns"),
    [
        (["train/anna/1.npy", "train/bob/1.npy", "val/anna/2.npy"], True),
        (["train/images/case7_1.npy", "val/images/case7_2.npy"], True),
        (["train/images/slice1.npy", "val/images/slice1.npy"], False),
        (["train/anna/1mm/1.npy", "val/bob/1mm/1.npy"], False),
    ],
)
def test_a_subject_named_in_two_splits_is_reported(tmp_path, caplog, files, warns):
    write(tmp_path, files)
    open_split(DataSettings(root=tmp_path), "val", 8)
    assert ("is in both train and val" in caplog.text) == warns


def test_limits_take_evenly_spaced_slices_and_phantoms_join_train_only(tmp_path):
    write(tmp_path, [f"{split}/{number}.npy" for split in SPLITS for number in range(9)])
    found = names(tmp_path, train_limit=1, val_limit=3, test_limit=99, extra_phantoms=1, phantom_kind="lab")
    assert found["train"] == ["train/4.npy", "train/lab_phantom_0000"]
    assert found["val"] == ["val/1.npy", "val/4.npy", "val/7.npy"]
    assert len(found["test"]) == 9


@pytest.mark.parametrize(
    ("stored", "meaning"),
    [
        (HU, "HU:"),
        ((HU + 1024).astype(np.uint16), "HU + 1024"),
        ((HU + 32768).astype(np.uint16), "HU + 32768"),
        (TRUTH, "attenuation relative to water"),
        (TRUTH * 0.02, "arbitrary units"),
        ((TRUTH * 100).astype(np.uint8), "arbitrary units"),
        ((TRUTH * 20_000 + 9000).astype(np.uint16), "arbitrary units"),
    ],
)
def test_auto_finds_the_scale_and_says_so(tmp_path, caplog, stored, meaning):
    caplog.set_level(logging.INFO)
    write(tmp_path, ["a.npy"], stored)
    np.testing.assert_allclose(open_split(DataSettings(root=tmp_path / "a.npy"), "train", 16)[0], TRUTH, atol=1e-6)
    assert meaning in caplog.text


def test_the_scale_is_one_decision_for_all_splits(tmp_path):
    for split, water in (("train", 100), ("test", 50)):
        (tmp_path / split).mkdir()
        Image.fromarray((TRUTH * water).astype(np.uint8)).save(tmp_path / split / "1.png")
    np.testing.assert_allclose(open_split(DataSettings(root=tmp_path), "test", 16)[0], TRUTH / 2)
    stated = DataSettings(root=tmp_path, values=OmegaConf.create([0, 25]))
    np.testing.assert_allclose(open_split(stated, "test", 16)[0], TRUTH * 2)


def test_files_on_different_scales_are_refused(tmp_path):
    write(tmp_path, ["1.npy"])
    write(tmp_path, ["2.npy"], TRUTH)
    with pytest.raises(InputError, match=r"1\.npy looks like HU, but .*2\.npy"):
        names(tmp_path)


def test_dicom_keeps_its_hu_and_its_proportions_and_loses_its_padding(tmp_path):
    write_series(tmp_path, "one", "1.2")
    image = open_split(DataSettings(root=tmp_path, values="attenuation"), "train", 16)[0]
    assert image.min() == 0
    assert float(image.sum()) == pytest.approx(TRUTH.sum() / 2)
    assert (image > 0.5).any(1).sum() == 10
    assert (image > 0.5).any(0).sum() == 5


def test_nan_is_found_when_the_split_opens(tmp_path):
    write(tmp_path, [f"{number}.npy" for number in range(40)])
    write(tmp_path, ["17.npy"], HU * np.nan)
    with pytest.raises(InputError, match=r"17\.npy has 256 NaN"):
        open_split(DataSettings(root=tmp_path, values="hu"), "train", 16)


def test_blank_slices_are_not_scored(tmp_path, caplog):
    write(tmp_path, ["val/a.npy"], np.stack([HU * 0 - 1000, HU, HU - 2000]))
    assert open_split(DataSettings(root=tmp_path), "val", 16).names == ["val/a.npy[1]"]
    assert "2 blank images" in caplog.text
    with pytest.raises(InputError, match="are blank"):
        open_split(DataSettings(root=tmp_path, values=(5000, 6000)), "val", 16)


def test_the_fingerprint_follows_the_contents_not_the_place(tmp_path):
    write(tmp_path / "here", ["1.npy", "2.npy"])
    shutil.copytree(tmp_path / "here", tmp_path / "there")
    here = open_split(DataSettings(root=tmp_path / "here"), "train", 8).fingerprint
    assert open_split(DataSettings(root=tmp_path / "there"), "train", 8).fingerprint == here
    write(tmp_path / "there", ["2.npy"], HU.T.copy())
    assert open_split(DataSettings(root=tmp_path / "there"), "train", 8).fingerprint != here


def test_a_set_holds_no_pixels_and_can_be_sent_to_a_worker(tmp_path):
    volume = np.stack([np.kron(HU, np.ones((8, 8), np.float32))] * 100)
    nibabel.save(nibabel.Nifti1Image(volume.T, np.eye(4)), tmp_path / "a.nii")
    open_split(DataSettings(root=tmp_path, values="hu", train_limit=1), "train", 32)[0]  # imports
    tracemalloc.start()
    images = open_split(DataSettings(root=tmp_path, values="hu", seed=1), "train", 32)
    count = sum(1 for _ in images)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 100
    assert peak < volume.nbytes / 8
    assert torch.equal(pickle.loads(pickle.dumps(images))[5], images[5])


@pytest.mark.parametrize(
    "setting",
    [
        {"root": ""},
        {"values": "HU!"},
        {"values": [1, 1]},
        {"val_fraction": 0.95},
        {"train_limit": 0},
        {"val_phantoms": 1.5},
        {"phantom_kind": "head"},
        {"phantom_blur": -1},
        {"phantom_haze": 2},
        {"group_by": "slice"},
    ],
)
def test_bad_settings_are_refused_by_name(setting):
    with pytest.raises(InputError, match=f"data.{next(iter(setting))}"):
        DataSettings(**setting)


def test_the_clinical_slices_keep_their_splits(shared_data, caplog):
    sets = [open_split(DataSettings(root=shared_data / "ct"), split, 64) for split in SPLITS]
    assert [len(images) for images in sets] == [475, 16, 25]
    assert sets[2].names == sorted(sets[2].names)
    assert not caplog.text

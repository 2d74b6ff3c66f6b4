import csv

import numpy as np
import pytest

from projnet.cli import entry, evaluate
from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.problems.table import open_split

SMALL = ["preset=wide", "operator.size=16", "tv.iterations=3", "rpgd.max_iterations=2", "tune.trials=1", "device=cpu"]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """In each split, a patient with three slices, a patient with one, and a material."""
    root = tmp_path_factory.mktemp("groups")
    for split in ("train", "val", "test"):
        names = ["long/patients/0", "long/patients/1", "long/patients/2", "short/patients/0", "rock/materials/0"]
        for name, image in zip(names, open_split(DataSettings(val_phantoms=5), split, 32), strict=False):
            path = root / split / f"{split}_{name}.npy"
            path.parent.mkdir(parents=True, exist_ok=True)
            np.save(path, image.numpy())
    return root


def run(root, out, *overrides):
    evaluate.job(entry.compose("evaluate", [*SMALL, f"data.root={root}", f"output_dir={out}", *overrides]))


def test_each_group_is_scored_apart_and_its_objects_take_turns(root, tmp_path):
    conditions = "conditions=[{views:8},{views:12,arc:120,photons:1e4}]"
    run(root, tmp_path, "groups=[patients,materials]", "group_slices=2", conditions, "methods=[fbp,tv,rpgd]")
    with (tmp_path / "per_image.csv").open(encoding="utf-8") as stream:
        rows = [row for row in csv.DictReader(stream) if row["method"] == "rpgd"]
    objects = sorted((row["group"], row["name"].split("/")[1]) for row in rows)
    assert objects == sorted(2 * [("materials", "test_rock"), ("patients", "test_long"), ("patients", "test_short")])
    tables = (tmp_path / "tables.md").read_text(encoding="utf-8")
    assert "materials: 12 over 120°" in tables
    assert "Over these rows" in tables


@pytest.mark.parametrize(
    ("override", "message"),
    [("groups=[heads]", "groups names heads"), ("conditions=[{views:8,dose:3}]", "Each entry of conditions needs")],
)
def test_a_bad_group_or_condition_is_named(root, tmp_path, override, message):
    with pytest.raises(InputError, match=message):
        run(root, tmp_path, "groups=[patients]", override)

"""The rules of docs/architecture.md, read from the source. An import inside a function counts like any other."""

import ast
import re
import shutil
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import projnet
from projnet import operators
from projnet.settings import CONF

SOURCE = Path(projnet.__file__).parent
LAYERS = [
    {"bars", "compat", "errors", "limits", "seeding", "settings", "supervisor", "tensors"},
    {"operators", "networks", "metrics"},
    {"solvers", "io"},
    {"models", "datasets"},
    {"problems"},
    {"methods"},
    {"pipeline"},
    {"training", "evaluation"},
    {"cli", "data"},  # `data` only keeps a released path
]
LEVELS = {package: level for level, layer in enumerate(LAYERS) for package in layer}
FRAMEWORKS = {
    "hydra": {"cli"},
    "omegaconf": {"cli"},
    "lightning": {"training"},
    "wandb": {"io", "training"},
    "astra": {"problems"},
    "numba": {"problems"},
}
PUBLIC_EXPORTS = {"compat.moved"}
DICOM = {"io.dicom", "io.images", "io.results.dicom_series"}  # the Modality tag belongs to the format
MODALITIES = {folder.name for folder in (SOURCE / "problems").iterdir() if (folder / "__init__.py").is_file()}
ORDINARY_WORDS = {"blur"}  # any instrument has some, as in the released key noise.blur

# By dotted name, without the leading `projnet`.
MODULES = {
    ".".join(part for part in file.relative_to(SOURCE).with_suffix("").parts if part != "__init__"): file
    for file in SOURCE.rglob("*.py")
}
TREES = {name: ast.parse(file.read_text(encoding="utf-8")) for name, file in MODULES.items()}


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def module_of(name):
    """The module that is, or holds, `name`."""
    return name if name in MODULES else module_of(name.rpartition(".")[0])


IMPORTS = {
    name: {module_of(each.partition(".")[2]) for each in imported(tree) if each.split(".")[0] == "projnet"} - {name}
    for name, tree in TREES.items()
}
EDGES = [(name, other) for name, others in IMPORTS.items() for other in others]


def package(name):
    return name.split(".")[0]


def modality(name):
    return next((each for each in MODALITIES if f"{name}.".startswith(f"problems.{each}.")), None)


def words(identifier):
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", identifier).lower().split("_")


def test_every_package_has_a_layer():
    assert set(map(package, MODULES)) - {""} == set(LEVELS)


def test_imports_point_down():
    level = LEVELS | {"": LEVELS["cli"]}  # the top of the package offers everything
    assert not [(name, other) for name, other in EDGES if level[package(name)] < level[package(other)]]


def test_there_is_no_circle_between_modules_or_between_packages():
    packages = {name: set() for name in LEVELS}
    for name, other in EDGES:
        if name and package(name) != package(other):
            packages[package(name)].add(package(other))
    for graph in (IMPORTS, packages):
        assert set(TopologicalSorter(graph).static_order()) >= set(graph)  # a CycleError names the circle


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_each_framework_stays_in_its_package(framework):
    users = {package(name) for name, tree in TREES.items() if framework in map(package, imported(tree))}
    assert users
    assert users <= FRAMEWORKS[framework]


def test_a_modality_is_imported_only_by_itself():
    assert not [(name, other) for name, other in EDGES if modality(other) not in (None, modality(name))]


RUN_WITHOUT_CT = """
import importlib, pkgutil, torch, projnet
assert projnet.__file__.startswith(FOLDER)
for module in pkgutil.walk_packages(projnet.__path__, "projnet."):
    importlib.import_module(module.name)
truth = torch.zeros(48, 48)
truth[12:30, 16:40] = 1
lines = (torch.arange(48) % 3 == 0) | ((torch.arange(48) - 24).abs() < 6)
for H in (projnet.MRI(lines.expand(48, 48)), projnet.Blur((48, 48), torch.ones(5, 5) / 25)):
    y = H(truth.to(H.dtype))
    direct, learned = (projnet.reconstruct(y, H, method=method).image for method in ("fbp", "rpgd"))
    print(float((learned - truth).norm() / (direct - truth).norm()))
"""


def test_the_other_problems_work_with_ct_deleted(tmp_path):
    shutil.copytree(SOURCE, tmp_path / "projnet", ignore=shutil.ignore_patterns("ct"))
    shutil.copytree(CONF, tmp_path / "projnet" / "conf", dirs_exist_ok=True)
    script = f"FOLDER = {str(tmp_path)!r}{RUN_WITHOUT_CT}"
    errors = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).split()
    assert [float(error) < 0.7 for error in errors] == [True, True]


def test_an_operator_has_a_dozen_members():
    members = {*vars(projnet.Operator), *projnet.Operator.__annotations__}
    assert len({name for name in members if name == "__call__" or not name.startswith("_")}) == 12


def test_no_code_outside_problems_names_a_modality():
    """Its folder, as a word in a name, or one of its classes, even in a string."""
    classes = {
        node.name
        for name, tree in TREES.items()
        for node in tree.body
        if modality(name) and isinstance(node, ast.ClassDef) and node.name in {*projnet.__all__, *operators.__all__}
    }
    assert {"Tomography", "FanBeam"} <= classes
    found = []
    for name, tree in TREES.items():
        for node in ast.walk(tree) if package(name) != "problems" and name not in PUBLIC_EXPORTS | DICOM else []:
            identifier = next(filter(None, (getattr(node, key, None) for key in ("id", "attr", "arg", "name"))), "")
            if identifier in classes or (MODALITIES - ORDINARY_WORDS) & set(words(identifier)):
                found.append((name, identifier))
            elif isinstance(node, ast.Constant) and node.value in classes:
                found.append((name, node.value))
    assert not found


def test_no_two_files_or_types_share_a_name():
    kept = [name for name in MODULES if package(name) not in ("data", "methods")]  # a method is named after its solver
    files = Counter(MODULES[name].stem for name in kept if MODULES[name].stem not in ("__init__", "problem"))
    types = Counter(node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert not [name for name, count in (files + types).items() if count > 1 and not name.startswith("_")]
    assert not {"utils", "helpers", "common"} & set(files)


def test_every_public_name_exists():
    assert all(callable(getattr(projnet, name)) for name in projnet.__all__)

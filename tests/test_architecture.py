import ast
from pathlib import Path

import pytest

import projnet

SOURCE = Path(projnet.__file__).parent
LAYERS = [
    {"errors", "limits", "seeding"},
    {"operators", "networks", "metrics"},
    {"data", "solvers", "io"},
    {"training", "evaluation"},
    {"cli"},
]
OWNERS = {"hydra": "cli", "omegaconf": "cli", "lightning": "training", "wandb": "io", "astra": "operators"}


def imports(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize(("level", "package"), [(i, name) for i, layer in enumerate(LAYERS) for name in sorted(layer)])
def test_imports_point_down_and_each_framework_stays_in_its_package(level, package):
    files = list((SOURCE / package).rglob("*.py")) or [SOURCE / f"{package}.py"]
    above = set().union(*LAYERS[level + 1 :])
    for file in files:
        for name in imports(file):
            assert not (name[0] == "projnet" and above & set(name[1:2])), f"{file.name} imports {name}"
            assert OWNERS.get(name[0], package) == package, f"{file.name} imports {name}"


def test_every_public_name_exists():
    assert all(callable(getattr(projnet, name)) for name in projnet.__all__)

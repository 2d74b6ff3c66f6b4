"""The released names and signatures. They may grow, but nothing may go, move or change its default."""

import dataclasses
import importlib
import inspect
from pkgutil import resolve_name

import pytest
import yaml

from . import cases, cases_ab60186

APIS = [yaml.safe_load((each.STORED / "api.yaml").read_text(encoding="utf-8")) for each in (cases, cases_ab60186)]


def pinned(kind):
    return [pytest.param(key, value, id=key) for api in APIS for key, value in api[kind].items()]


_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
_VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


def breaks(released, function):
    """Why a call that suited the `released` parameters, such as "(y, *, tol=0.1)", might not suit `function`."""
    old = inspect.signature(eval(f"lambda {released[1:-1]}: None")).parameters
    new = inspect.signature(function).parameters
    positions = [name for name, each in new.items() if each.kind in _POSITIONAL]
    found = []
    for position, (name, was) in enumerate(old.items()):
        now = new.get(name)
        if was.kind in _VARIADIC:
            if was.kind not in (each.kind for each in new.values()):
                found.append(f"{was} is gone")
        elif now is None or now.kind not in (was.kind, was.POSITIONAL_OR_KEYWORD):
            found.append(f"{name} is gone, or is passed differently")
        elif was.kind in _POSITIONAL and positions.index(name) != position:
            found.append(f"{name} has moved")
        elif was.default is not was.empty and (now.default is now.empty or was.default not in (now.default, ...)):
            found.append(f"{was} has become {now}")
    added = [each for name, each in new.items() if name not in old and each.kind not in _VARIADIC]
    return found + [f"{each.name} is new and required" for each in added if each.default is each.empty]


@pytest.fixture(scope="module")
def instances():
    return cases_ab60186.instances()


@pytest.mark.parametrize(("module", "names"), pinned("exports"))
def test_exports_remain(module, names):
    assert set(names) <= set(importlib.import_module(module).__all__)


def test_a_star_import_gives_the_names_that_have_moved():
    found = {}
    exec("from projnet.io.checkpoints import *", found)
    assert {"Checkpoint", "read_checkpoint", "write_weights", "load_projector"} <= found.keys()


@pytest.mark.parametrize(("path", "released"), pinned("names"))
def test_name_is_as_released(path, released, instances):
    module, _, name = path.rpartition(".")
    value = getattr(importlib.import_module(module), name)
    if "same_as" in released:
        assert value is resolve_name(released["same_as"])
    if "parameters" in released:
        assert not breaks(released["parameters"], value)
    if "abstract" in released:  # a user's subclass writes only these
        assert value.__abstractmethods__ <= set(released["abstract"])
    if "fields" in released:
        assert set(released["fields"]) <= {field.name for field in dataclasses.fields(value)}
    for method, parameters in released.get("methods", {}).items():
        assert not breaks(parameters, getattr(value, method)), method
    for attribute in released.get("attributes", []) + released.get("returns", []):
        holder = instances.get(name, value)
        assert hasattr(type(holder), attribute) or hasattr(holder, attribute), attribute
    for base in released.get("bases", []):
        assert issubclass(value, resolve_name(base))
    for member in released.get("holds", []):
        assert member in value


@pytest.mark.parametrize(
    ("function", "compatible"),
    [
        (lambda a, b=1, *, c=2: None, True),
        (lambda a=0, b=1, d=3, c=2, *, e=4: None, True),
        (lambda a, *, c=2: None, False),
        (lambda x, b=1, *, c=2: None, False),
        (lambda a, d=3, b=1, *, c=2: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, /, b=1, *, c=2: None, False),
        (lambda a, b=2, *, c=2: None, False),
        (lambda a, b, *, c=2: None, False),
        (lambda a, b=1, *, c=2, d: None, False),
    ],
)
def test_only_growth_counts_as_compatible(function, compatible):
    assert (not breaks("(a, b=1, *, c=2)", function)) == compatible

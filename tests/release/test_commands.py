"""The released commands, with every config key, its default, and every option of every group."""

import runpy
import sys
from importlib.util import find_spec

import pytest
import yaml

from . import cases, cases_ab60186

CONFIGS = [yaml.safe_load((each.STORED / "config.yaml").read_text(encoding="utf-8")) for each in (cases, cases_ab60186)]
OPTIONS = sorted({(command, option) for each in CONFIGS for command in each for option in each[command]["options"]})
ABSENT = "(absent)"  # a key that an option takes away, as network=paper does network.patch

# These follow the model now. For every released checkpoint, auto still means this value: see test_results.py.
NOW_AUTO = {"rpgd.C": (0.8, "auto"), "rpgd.max_iterations": (40, "auto")}


def changes(released, composed):
    """(released, now) for each key that differs. New keys do not count."""
    pairs = {key: (value, composed.get(key, ABSENT)) for key, value in released.items() if value != ABSENT}
    return {key: (was, now) for key, (was, now) in pairs.items() if was != now and NOW_AUTO.get(key) != (was, now)}


@pytest.mark.parametrize("command", CONFIGS[0])
def test_keys_keep_their_defaults(command):
    for config in CONFIGS:
        assert not changes(config[command]["defaults"], cases.settings(command))


@pytest.mark.parametrize(("command", "option"), OPTIONS)
def test_option_sets_what_it_did(command, option):
    composed = cases.settings(command, option)
    for released in (config[command] for config in CONFIGS if option in config[command]["options"]):
        assert not changes(released["defaults"] | released["options"][option], composed)


def test_optuna_sweep_is_an_option(capsys):
    if find_spec("hydra_plugins.hydra_optuna_sweeper"):
        composed = cases.settings("projnet-reconstruct", "sweep=optuna")
        assert {"hydra.sweeper.params.rpgd.gamma", "hydra.sweeper.params.rpgd.C"} <= set(composed)
    else:
        assert "optuna" in cases.run("projnet-reconstruct", "--help")
        with pytest.raises(SystemExit):
            cases.settings("projnet-reconstruct", "sweep=optuna")
        assert "pip install" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["train", "reconstruct"])
def test_script_in_a_checkout_is_the_command(name, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [f"{name}.py", "--cfg", "job"])
    runpy.run_path(str(cases.CHECKOUT / f"{name}.py"), run_name="__main__")
    assert capsys.readouterr().out == cases.run(f"projnet-{name}", "--cfg", "job") != ""


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")  # when another test has imported it
def test_demo_runs_as_a_module(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["demo", "--cfg", "job"])
    runpy.run_module("projnet.cli.demo", run_name="__main__")
    assert capsys.readouterr().out == cases.run("projnet-train", "experiment=demo", "--cfg", "job")

"""Find conf/, compose a config from it, and refuse keys and types that do not belong."""

import difflib
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.object_type import ObjectType
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from projnet.cli.overrides import key_of
from projnet.compat import synonyms
from projnet.errors import InputError
from projnet.settings import CONF, read_conf

# Hydra's own logs and folders are off unless the user asks for them.
_QUIET = ("hydra/job_logging=none", "hydra/hydra_logging=none", "hydra.output_subdir=null")
# Sections with a fixed set of keys. Elsewhere `+key=value` adds one, such as `+operator._target_`.
_CLOSED = ("", "ablation", "data", "fbp", "noise", "rpgd", "scan", "scan.paganin", "tv")
_ABSENT = object()
_OVERLAYS = ("experiment", "preset", "sweep")  # groups whose options --help explains one by one
# The keys of `schedule` whose place a user's own part takes.
REPLACED = {"optimizer": ("optimizer", "momentum", "weight_decay"), "loss": ("loss",)}


@contextmanager
def open_hydra(config_name: str, config_dir: str | None = None) -> Iterator[Hydra]:
    """Hydra, looking in conf/ and then in the user's `config_dir`."""
    version.setbase("1.3")
    search_path = create_config_search_path(str(CONF))
    if config_dir is not None:
        if not Path(config_dir).is_dir():
            raise InputError(f"--config-dir {config_dir} is not a folder.")
        search_path.prepend("command-line", f"file://{Path(config_dir).absolute()}", SearchPathQuery("schema"))
    try:
        yield Hydra.create_main_hydra2(config_name, search_path)
    finally:
        GlobalHydra.instance().clear()


def complete(overrides: Sequence[str]) -> list[str]:
    """Add what every command shares: a quiet Hydra, and the `launcher` group."""
    given = set(map(key_of, overrides))
    quiet = [override for override in _QUIET if key_of(override) not in given]
    return quiet + [f"+{override}" if override.startswith("launcher=") else override for override in overrides]


def load(hydra: Hydra, config_name: str, overrides: Sequence[str], multirun: bool = False) -> DictConfig:
    """The checked config, with its `hydra` section. Under `multirun`, swept keys keep their defaults."""
    loader = hydra.config_loader
    mode = RunMode.MULTIRUN if multirun else RunMode.RUN
    parsed = OverridesParser.create(loader).parse_overrides(list(overrides))
    choices, values = [], []
    for line, override in zip(overrides, parsed, strict=True):
        key = override.key_or_group
        options = loader.get_group_options(key, ObjectType.CONFIG)
        if override.is_sweep_override() and not multirun:
            raise InputError(f"{line} has several values. Add -m to run each, or write a list as '{key}=[...]'.")
        if options and line.endswith("=optuna") and not find_spec("hydra_plugins.hydra_optuna_sweeper"):
            raise InputError(f"{line.lstrip('+')} needs the Optuna sweeper: pip install hydra-optuna-sweeper.")
        if options and not override.is_delete() and not isinstance(override.value(), dict):
            if not override.is_sweep_override() and override.value() not in (*options, None):
                raise InputError(f"{key} must be one of {', '.join(options)}, not {line.partition('=')[2]!r}.")
            choices.append(line)
        elif key.startswith("hydra."):
            choices += [line] if key == "hydra.searchpath" else []
        else:
            values.append(override)
    # With a swept group, which keys exist differs from job to job.
    if values and not any(override.is_sweep_override() for override in parsed if override.input_line in choices):
        defaults = OmegaConf.to_container(loader.load_configuration(config_name, choices, mode))
        assert isinstance(defaults, dict)
        del defaults["hydra"]
        known = dict(_flatten(defaults))
        for override in values:
            _check(override, known)
    return loader.load_configuration(config_name, list(overrides), mode)


def refuse_unused(cfg: DictConfig, command: str, overrides: Sequence[str] = ()) -> None:
    """Refuse a key or section that the command does not read, and no `${...}` refers to."""
    for section, keys in REPLACED.items():
        for key in {f"schedule.{key}" for key in keys} & set(map(key_of, overrides)) if cfg.get(section) else ():
            raise InputError(f"{key} is not used with your own {section}, whose arguments are +{section}.KEY=VALUE.")
    primary = read_conf(f"{command}.yaml")
    known = {*primary, *(group for entry in primary["defaults"] if isinstance(entry, dict) for group in entry), "hydra"}
    text = OmegaConf.to_yaml(cfg)
    for key in map(str, cfg):
        if key not in known and not re.search(rf"\$\{{(?:[\w.]+:)?[ .]*{re.escape(key)}\b", text):
            close = difflib.get_close_matches(key, known, 1, 0.75)
            mend = f"Did you mean {close[0]}?" if close else "See --help."
            raise InputError(f"A config file sets {key}, which projnet-{command} does not use. {mend}")


def for_own_network(hydra: Hydra, config_name: str, overrides: list[str], multirun: bool) -> list[str]:
    """The overrides, on an empty `network` section if they name a class: it must not get our network's keys."""
    forced = [f"++{line.lstrip('+')}" if re.match(r"\+*network\.", line) else line for line in overrides]
    keys = set(map(key_of, overrides))
    if "network" in keys or not (keys & {"network._target_", "experiment"} or config_name != "train"):
        return overrides
    if "network._target_" not in keys:
        network = load(hydra, config_name, forced, multirun).get("network", {})
        if "_target_" not in network or "name" not in network:
            return overrides
    return ["network=own", *forced]


def _flatten(section: dict | list, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in section.items() if isinstance(section, dict) else enumerate(section):
        yield f"{prefix}{name}", value
        if isinstance(value, dict | list):
            yield from _flatten(value, f"{prefix}{name}.")


def _check(override: Override, known: dict[str, Any]) -> None:
    key = override.key_or_group
    default = known.get(key, _ABSENT)
    section, _, name = key.rpartition(".")
    if default is _ABSENT:
        if (override.is_add() or override.is_force_add()) and section not in _CLOSED:
            return
        close = difflib.get_close_matches(key, known, 1, 0.75) or [k for k in known if k.endswith(f".{name}")]
        raise InputError(f"There is no setting {key}. " + (f"Did you mean {close[0]}?" if close else "See --help."))
    if override.is_delete():
        if section in _CLOSED:
            raise InputError(f"{key} cannot be deleted. Give it a value or leave it out.")
    elif not override.is_sweep_override() and (wanted := _wanted(default, override.value())):
        raise InputError(f"{key} must be {wanted}, not {override.get_value_string()}.")


def _wanted(default: Any, value: Any) -> str | None:
    """What `value` should have been, where its default makes that plain. The settings' own checks do the rest."""
    if isinstance(value, str) and "${" in value:
        return None
    if isinstance(default, bool) and not isinstance(value, bool | None):
        return "true or false"
    if isinstance(default, dict) and not isinstance(value, dict):
        return "set one key at a time"
    if isinstance(default, str | int | float) and isinstance(value, dict):
        return "a single value"
    return None


def describe(cfg: DictConfig, hydra: Hydra, config_name: str) -> str:
    """The text of --help: the chosen config files, whose comments explain each setting."""
    parts = [(CONF / f"{config_name}.yaml").read_text(encoding="utf-8")]
    for group, choice in ({"launcher": None} | dict(cfg.hydra.runtime.choices)).items():
        if group.startswith("hydra/"):
            continue
        options, text = hydra.config_loader.get_group_options(group, ObjectType.CONFIG), _text(cfg, group, choice)
        if group in _OVERLAYS:
            lines = (f"  {name:<16}{_purpose(_text(cfg, group, name))}\n" for name in options)
            parts.append(f"== {group}=NAME ==\n{''.join(lines)}" + (f"Now {choice}:\n{text}" if text else ""))
        else:
            now = f" (now {choice}); set its keys as {group}.KEY" if text else ""
            parts.append(f"== {group}={' | '.join(options)}{now} ==\n{text}")
    parts.append(
        "Set any key as key=value. -m runs every combination of key=a,b. @FILE reads one key=value a line.\n"
        "--cfg job prints the settings. --config-dir DIR adds your own config files. --hydra-help lists other flags.\n"
    )
    words = synonyms.KEYS | {"augmentation.NAME_probability": "variety.NAME_share"}
    words |= {f"{key}={a}": f"{key}={b}" for key, values in synonyms.VALUES.items() for a, b in values.items()}
    parts.append("== Synonyms: type either one. Config files hold the second ==")
    return "\n".join([*parts, *(f"  {typed:<34}{stored}" for typed, stored in words.items())])


def _text(cfg: DictConfig, group: str, option: str | None) -> str:
    """An option's file, from conf/ or the user's own folder. Empty if there is none."""
    folders = (Path(source.path) for source in cfg.hydra.runtime.config_sources if source.schema == "file")
    file = next(filter(Path.is_file, (folder / group / f"{option}.yaml" for folder in folders)), None)
    return file.read_text(encoding="utf-8") if file else ""


def _purpose(text: str) -> str:
    """A file's first comment line."""
    return next(iter(re.findall(r"^# (?!@package)(.*)", text, re.MULTILINE)), "")

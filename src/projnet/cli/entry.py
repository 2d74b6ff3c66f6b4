"""The way into every command: arguments to a config, a config to a job, an error to a message."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from functools import partial

from hydra._internal.hydra import Hydra
from hydra._internal.utils import get_args_parser
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, open_dict

from projnet.cli import configs
from projnet.cli.jobs import Job, fresh_folder
from projnet.cli.messages import explain, show_notices
from projnet.cli.overrides import expand_files, key_of, protect
from projnet.errors import InputError


def run(config_name: str, job: Job, arguments: Sequence[str] | None = None) -> None:
    """Run `job`, once or as a sweep, on conf/`config_name`.yaml and the command line. Exits non-zero on failure."""
    show_notices()
    try:
        _dispatch(config_name, job, sys.argv[1:] if arguments is None else arguments)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise SystemExit(130) from None
    except Exception as error:
        message = explain(error)
        if message is None:
            raise
        print(f"Error: {message}", file=sys.stderr)
        raise SystemExit(1) from None


def compose(config_name: str, overrides: Sequence[str] = ()) -> DictConfig:
    """The config that the command would hand to its job, given these arguments."""
    with configs.open_hydra(config_name) as hydra:
        lines = configs.complete([protect(override, multirun=False) for override in overrides])
        return _without_hydra(_checked(hydra, config_name, config_name, lines, False)[0])


def _checked(
    hydra: Hydra, command: str, primary: str, lines: list[str], multirun: bool
) -> tuple[DictConfig, list[str]]:
    """The config, and the overrides that compose it."""
    keys = set(map(key_of, lines))
    if primary == "train" and "input" in keys and "experiment" not in keys and "input=null" not in lines:
        lines = ["experiment=scan", *lines]
    lines = configs.for_own_network(hydra, primary, lines, multirun) if command == "train" else lines
    cfg = configs.load(hydra, primary, lines, multirun)
    configs.refuse_unused(cfg, command, lines)
    return cfg, lines


def _checking(command: str, job: Job, cfg: DictConfig) -> float | None:
    """A swept group brings other files to each job."""
    configs.refuse_unused(cfg, command)
    return job(cfg)


def _dispatch(config_name: str, job: Job, arguments: Sequence[str]) -> None:
    parser = get_args_parser()
    args, unknown = parser.parse_known_intermixed_args(expand_files(arguments))
    if unknown or args.config_path or args.experimental_rerun:
        flag = unknown[0] if unknown else "--config-path" if args.config_path else "--experimental-rerun"
        raise InputError(f"There is no option {flag}. Settings are written key=value, with no dashes; see --help.")
    shared = any(key_of(line) == "jobs" and line.partition("=")[2] != "1" for line in args.overrides)
    multirun = args.multirun or any(_starts_sweep(line, shared) for line in args.overrides)
    if shared and multirun:
        raise InputError("jobs shares out one volume, and a sweep has jobs of its own. Leave one of them out.")
    primary = args.config_name or config_name
    with configs.open_hydra(config_name, args.config_dir) as hydra:
        if args.hydra_help:
            hydra.hydra_help(primary, parser, args)
            return
        if args.shell_completion:
            hydra.shell_completion(primary, args.overrides)
            return
        overrides = configs.complete([protect(argument, multirun) for argument in args.overrides])
        cfg, overrides = _checked(hydra, config_name, primary, overrides, multirun)
        try:
            if args.help:
                print(configs.describe(cfg, hydra, config_name))
            elif args.cfg or args.info:
                _show(hydra, primary, overrides, args)
            elif multirun or cfg.hydra.mode == RunMode.MULTIRUN:
                from projnet.cli.sweep import run_sweep

                run_sweep(hydra, primary, overrides, cfg, partial(_checking, config_name, job))
            elif cfg.get("jobs", 1) != 1:
                from projnet.cli.sweep import run_jobs

                _run_once(cfg, overrides, partial(job, launcher=partial(run_jobs, hydra, primary, overrides, cfg)))  # type: ignore[call-arg]
            else:
                _run_once(cfg, overrides, job)
        finally:
            HydraConfig.instance().cfg = None


def _starts_sweep(argument: str, shared: bool) -> bool:
    """With `jobs`, the launcher serves those."""
    key, value = key_of(argument), argument.partition("=")[2]
    return (
        key in ("sweep", "sweep" if shared else "launcher") and value not in ("", "null")
    ) or argument == "hydra.mode=MULTIRUN"


def _show(hydra: Hydra, config_name: str, overrides: list[str], args: Namespace) -> None:
    if args.cfg:
        hydra.show_cfg(config_name, overrides, args.cfg, args.package, args.resolve)
    else:
        hydra.show_info(args.info, config_name, overrides)


def _run_once(cfg: DictConfig, overrides: list[str], job: Job) -> None:
    # Lightning hands hydra.run.dir to the ranks that it starts, so they all get the same default folder.
    if "hydra.run.dir" not in map(key_of, overrides):
        cfg.hydra.run.dir = fresh_folder(cfg.hydra.job.name)
    cfg.hydra.mode = RunMode.RUN
    HydraConfig.instance().set_config(cfg)
    job(_without_hydra(cfg))


def _without_hydra(cfg: DictConfig) -> DictConfig:
    task = cfg.copy()
    with open_dict(task):
        del task["hydra"]
    return task

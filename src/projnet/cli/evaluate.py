"""projnet-evaluate: every method in every condition, as tables, figures and a report."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from projnet.cli import entry, jobs
from projnet.cli.held_out import open_held_out
from projnet.cli.objects import build_function, own_network
from projnet.datasets.sources import ImageSet
from projnet.errors import InputError
from projnet.evaluation.bench import OwnMethod
from projnet.evaluation.conditions import Condition, cross, listed, of_instruments
from projnet.evaluation.figures import Picture
from projnet.evaluation.notes import cautions, protocol
from projnet.evaluation.report import write_report
from projnet.evaluation.results import LABELS, SCORES, Cell, Results, label_of
from projnet.evaluation.roster import Models, side_by_side
from projnet.evaluation.study import Study, StudyPlan, Tracing, Tuning
from projnet.io.tracking import Run, TrackingSettings, start_run
from projnet.limits import check_choice
from projnet.methods.method import FBPSettings
from projnet.methods.plan import RPGDSettings
from projnet.methods.tv import TVSettings
from projnet.models.checkpoint import Checkpoint
from projnet.networks.projector import Precision
from projnet.operators import Operator, resolve_device
from projnet.problems.noise import Noise
from projnet.problems.table import problem_of, shipped_for
from projnet.settings import Count, Whole, check, read_conf

log = logging.getLogger(__name__)


def job(cfg: DictConfig) -> None:
    folder = jobs.output_dir(cfg)
    config: Any = OmegaConf.to_container(cfg, resolve=True)
    picture = Picture.parse(config["picture"])
    tracking = TrackingSettings(**cfg.logger)
    study = _study(cfg, config, folder / "cache")
    jobs.make_writable(folder)
    warnings = cautions(study)
    for warning in warnings:
        log.warning("%s", warning)

    with start_run(tracking, config=config, directory=folder, job_type="evaluate", group=jobs.sweep_group()) as run:

        def finished(condition: Condition, method: str, cell: Cell) -> None:
            scores = {f"{condition.slug}/{method}/{key}": cell.mean(key) for key in (*SCORES, "seconds")}
            run.log(scores)
            run.summary(scores)

        results = study.run(finished)
        results.notes = warnings + protocol(study, results)
        log.info("\n%s", write_report(results, picture, config, folder))
        _log_figures(run, results)
    log.info("The report is %s", folder / "report.html")


def _study(cfg: DictConfig, config: dict[str, Any], cache: Path) -> Study:
    check("precision", config["precision"], Precision)
    for section, key in [("operator", "views"), ("noise", "snr_db"), ("noise", "photons")]:
        if config[section].get(key) is not None:
            raise InputError(f"Here {key} is a list of conditions. Write '{key}=[...]' in place of {section}.{key}.")
    keys = config["operator"]
    named = (config["fbpconv_checkpoint"], *_listed(config["checkpoint"]))
    fbpconv, *paths = (_path(shipped_for(keys) if each == "shipped" else each) for each in named)
    several = [path for path in paths if path] if len(paths) > 1 else []
    checkpoint, device = paths[0] if len(paths) == 1 else None, resolve_device(str(config["device"]))
    models = Models(_path(config["models"]), checkpoint, fbpconv, device, config["precision"])
    models.compared = side_by_side(several) if several else {}
    models.network = own_network(config.get("network", {}))
    plan = _plan(config, models)
    # The geometry never comes from a checkpoint: it must be the same whichever methods are run.
    scans = {each: each.operator_keys for each in plan.conditions}
    built = {scan: problem_of(keys).operator(keys | dict(scan)) for scan in set(scans.values())}
    operators = {condition: built[scan] for condition, scan in scans.items()}
    H, fineness = operators[plan.conditions[0]], check("fineness", config["fineness"], Count)
    checkpoints = [model.checkpoint for _, model in plan.models_used(models)]
    for each in checkpoints:
        each.check_operator(keys)
    if models.network and not any(each.own_network for each in checkpoints):
        raise InputError("None of the checkpoints holds your own network. Leave out network._target_.")
    val, test = (_held_out(cfg.data, checkpoints, split, H, fineness) for split in ("val", "test"))
    return Study(plan, operators, val, test, Noise(**config["noise"]), models, cache)


def _plan(config: dict[str, Any], models: Models) -> StudyPlan:
    tuned = frozenset(key for solver in ("rpgd", "tv") for key, value in config[solver].items() if value == "tuned")
    tuned &= {"lam", "gamma", "C"}
    rpgd, tv = ({key: value for key, value in config[name].items() if key not in tuned} for name in ("rpgd", "tv"))
    if isinstance(rpgd.get("C"), list):
        raise InputError("Here rpgd.C is one number, or tuned. projnet-reconstruct takes a list.")
    own = _own_methods(config.get("own", {}))
    methods = _methods(config["methods"], models)
    if models.compared and "rpgd" in methods:
        methods[-1:] = models.compared
    return StudyPlan(
        conditions=_conditions(config),
        methods=[*methods, *own],
        own=own,
        rpgd=RPGDSettings(**rpgd),
        tv=TVSettings(**tv),
        window=FBPSettings.parse(config["fbp"]).window,
        tuned=tuned,
        tune=Tuning.parse(config["tune"]),
        ablation_slices=check("ablation.slices", config["ablation"]["slices"], Whole | None),
        convergence=Tracing.parse(config["convergence"]),
        pictured=config["picture"]["slice"],
        seed=check("seed", config["seed"], Whole),
        batch_size=check("batch_size", config["batch_size"], Count),
        group_slices=check("group_slices", config["group_slices"], Count | None),
    )


def _own_methods(section: dict[str, Any]) -> dict[str, OwnMethod]:
    """Each `_target_` is a function of y and H, or else, given only its own arguments, makes one."""
    if "_target_" in section:
        raise InputError("Each method of your own needs a name of your choice: +own.NAME._target_=module.function.")
    return {
        f"own:{name}": OwnMethod(f"own.{name}", build_function(f"own.{name}", keys, "y and H"))
        for name, keys in section.items()
    }


def _conditions(config: dict[str, Any]) -> list[Condition]:
    if not problem_of(config["operator"]).absolute_unit:
        if config["views"] != read_conf("evaluate.yaml")["views"]:
            raise InputError("This operator has no views. List its settings, as in 'conditions=[{KEY:2},{KEY:4}]'.")
        levels = _listed(config["snr_db"]), _listed(config["photons"] or [])
        conditions = of_instruments(_listed(config["conditions"] or []), *levels)
    elif config["conditions"]:
        conditions = listed(_listed(config["conditions"]))
    else:
        conditions = cross(_listed(config["views"]), _listed(config["snr_db"]), _listed(config["photons"] or []))
    groups = check("groups", _listed(config["groups"]), Sequence[str]) or [None]
    return [replace(condition, group=group) for group in groups for condition in conditions]


def _methods(asked: Any, models: Models) -> list[str]:
    """In the order of the tables' columns."""
    if asked is None:
        methods = [method for method in LABELS if method not in ("tv_oracle", "rl") and models.serves(method)]
        if absent := [label_of(method) for method in LABELS if not models.serves(method)]:
            log.warning(
                "No network was given for %s, so this run evaluates only %s. "
                "Name networks with models=, checkpoint= or fbpconv_checkpoint=.",
                " and ".join(absent),
                " and ".join(label_of(method) for method in methods),
            )
        return methods
    for method in _listed(asked) or [asked]:
        check_choice("Each entry of methods", method, tuple(LABELS))
        if not models.serves(method):
            key = "checkpoint" if method == "rpgd" else "fbpconv_checkpoint"
            raise InputError(f"{label_of(method)} needs a trained network. Pass models=DIR or {key}=FILE.")
    return [method for method in LABELS if method in _listed(asked)]


def _held_out(data: DictConfig, checkpoints: list[Checkpoint], split: str, H: Operator, fineness: int) -> ImageSet:
    distinct: dict[str, Checkpoint | None]
    distinct = {str(checkpoint.settings.get("data")): checkpoint for checkpoint in checkpoints}
    first, *others = (open_held_out(data, each, split, H, fineness) for each in (distinct or {"": None}).values())
    if any(other.fingerprint != first.fingerprint for other in others):
        raise InputError(
            "The networks were trained with different splits of the data. Give data.seed, data.group_by, "
            "data.val_fraction and data.test_fraction the values to use, or evaluate the networks separately."
        )
    return first


def _log_figures(run: Run, results: Results) -> None:
    for condition, cells in results.cells.items():
        images = {label_of(method): cell.image for method, cell in cells.items() if cell.image is not None}
        run.log_images(f"{condition.slug}/images", {"Truth": results.truths[condition], **images})
    if results.convergence is not None:
        for algorithm, curves in results.convergence.curves.items():
            run.log_curves(f"convergence/{algorithm}", {key: values.mean(1) for key, values in curves.items()})
    run.summary({f"ablation/stage{stage}/snr": cell.mean("snr") for (_, stage), cell in results.ablation.items()})


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _path(value: Any) -> Path | None:
    return None if value is None else Path(str(value)).expanduser()


def main() -> None:
    entry.run("evaluate", job)

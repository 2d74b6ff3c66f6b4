"""`projnet-reconstruct sinogram=... output=...`: a scan file to an image file."""

import copy
import hashlib
import json
import logging
import math
from contextlib import ExitStack
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import torch
from omegaconf import DictConfig, OmegaConf

from projnet.cli.entry import output_dir, sweep_group
from projnet.cli.methods import build_method
from projnet.cli.objects import build_operator, operator_settings
from projnet.cli.scan_stream import Worker, fill
from projnet.cli.trained_range import warn_if_untrained
from projnet.data.scans.axis_check import check_axes
from projnet.data.scans.geometry import check_typed, scan_operator
from projnet.data.scans.reader import Scan
from projnet.data.scans.settings import ScanSettings
from projnet.data.scans.survey import Survey, survey
from projnet.errors import InputError
from projnet.evaluation.methods import LABELS, Method, identifying
from projnet.io.checkpoints import checkpoint_path
from projnet.io.results.destination import Destination, choose_destination
from projnet.io.results.partial import partial_volume
from projnet.io.results.volumes import Volume
from projnet.io.tracking import TrackingSettings, start_run
from projnet.limits import MAX_ELEMENTS, check_range
from projnet.networks import Projector
from projnet.operators import Operator, OperatorSettings, Tomography, resolve_device

log = logging.getLogger(__name__)

_SECTIONS = {"rpgd": ["rpgd", "precision"], "fbpconv": ["precision"], "tv": ["tv"], "fbp": ["fbp"]}


def job(cfg: DictConfig) -> None:
    """Reconstruct `cfg.sinogram`, and write the image, its preview and a record of the settings."""
    config: Any = OmegaConf.to_container(cfg, resolve=True)
    check_range("batch_size", cfg.batch_size, 1, integer=True)
    settings, tracking = ScanSettings(**config["scan"]), TrackingSettings(**config["logger"])
    custom = build_operator(cfg.operator) if "_target_" in cfg.operator else None
    typed = OperatorSettings() if custom else operator_settings(cfg.operator)
    settings = _for_custom(settings) if custom else settings
    device = resolve_device(cfg.device)
    method, checkpoint = build_method(cfg, device)
    config["rpgd"]["gamma"] = method.rpgd.gamma
    trained = checkpoint.scanner if checkpoint else None
    expected = [(one.views, one.detectors) for one in (typed, trained) if one]
    expected = [custom.measurement_shape] if custom else expected

    with ExitStack() as stack:
        scan = Scan(Path(str(cfg.sinogram)).expanduser(), settings, stack, expected)
        check_typed(scan, typed)
        inputs = scan.inputs + ([checkpoint_path(cfg.checkpoint and str(cfg.checkpoint))] if checkpoint else [])
        output = output_dir(cfg) / "image.npy" if cfg.output is None else Path(str(cfg.output)).expanduser()
        destination = choose_destination(output, inputs, len(scan.slices))
        surveyed = survey(scan)
        H, assumed = _operator(cfg, scan, surveyed, custom or typed, trained)
        log.info("\n".join([scan.name, *(f"  {key + ':':<13}{line}" for key, line in assumed.items())]))
        workers = _workers(method, H, settings, _devices(cfg.device, device))
        if checkpoint and isinstance(method.projector, Projector):
            warn_if_untrained(checkpoint, method.projector, workers[0].H, surveyed.example[:: settings.every])

        folders = set(filter(Path.is_dir, inputs))
        record = {
            "projnet": version("projnet"),
            "inputs": [str(path.resolve()) for path in inputs if path.parent not in folders],
            **{key: config[key] for key in ("method", *_SECTIONS[method.name], "scan")},
            **_describe(H, config["operator"]),
            "length_unit": settings.length_unit or scan.file.length_unit,
            "assumed": assumed,
        }
        volume = stack.enter_context(partial_volume(output, _fingerprint(record, inputs), H.image_shape))
        if volume.reports:
            log.info("Continuing after %d of %d slices.", len(volume.reports), len(scan.slices))
        # The network's layers, not the image, take the memory: allow each slice some hundred copies.
        largest = max(math.prod(H.image_shape), scan.views * scan.detectors)
        fill(volume, scan, workers, max(1, min(cfg.batch_size, MAX_ELEMENTS // (128 * largest))))
        summary = _summary(volume.reports)
        record |= summary | {"slices": [{"slice": i, **r} for i, r in zip(scan.slices, volume.reports, strict=True)]}
        shape = (len(scan.slices), *H.image_shape) if scan.is_volume else H.image_shape
        destination.write(Volume(shape, volume.slices, *_spacing(H, scan), record["length_unit"], record))

    _report(method, scan, record, destination)
    if tracking.enabled:
        with start_run(
            tracking, config=config, directory=output_dir(cfg), job_type="reconstruct", group=sweep_group()
        ) as run:
            run.summary(summary)


def _for_custom(settings: ScanSettings) -> ScanSettings:
    """A user's own operator need not be a scanner, so nothing about its measurements is guessed."""
    if settings.every != 1 or settings.angles or settings.reverse:
        raise InputError("scan.every, scan.angles and scan.reverse need a parallel or fan beam, not operator._target_.")
    raw = settings.values == "intensity" or settings.flat is not None or settings.dark is not None
    return replace(settings, values="intensity" if raw else "line_integrals")


def _operator(
    cfg: DictConfig, scan: Scan, surveyed: Survey, typed: OperatorSettings | Operator, trained: OperatorSettings | None
) -> tuple[Operator, dict[str, str]]:
    if isinstance(typed, OperatorSettings):
        check_range("operator.arc", typed.arc or 0, -1440, 1440)
        check_axes(scan, surveyed, [one.arc for one in (typed, trained) if one and one.arc])
        H, assumed = scan_operator(scan, surveyed, typed, trained, estimate_center=cfg.operator.center == "auto")
        return H, scan.assumed | assumed
    if tuple(typed.measurement_shape) != (scan.views, scan.detectors):
        raise InputError(f"{scan.name} is {scan.layout.shape}, but the operator measures {typed.measurement_shape}.")
    return typed, scan.assumed


def _devices(name: str, first: torch.device) -> list[torch.device]:
    if first.type != "cuda" or ":" in name:
        return [first]
    return [torch.device("cuda", index) for index in range(torch.cuda.device_count())]


def _workers(method: Method, H: Operator, settings: ScanSettings, devices: list[torch.device]) -> list[Worker]:
    left_out = None
    if settings.every > 1 and isinstance(H, Tomography):
        angles, used = H.geometry.angles, slice(None, None, settings.every)
        H, left_out = H.with_angles(angles[used]), H.with_angles(np.delete(angles, used))
    workers = []
    for device in devices:
        if len(devices) > 1 and isinstance(method.projector, Projector):
            method = replace(method, projector=copy.deepcopy(method.projector).to(device))
        workers.append(Worker(method, device, H, settings.every, left_out, settings.mirror))
    return workers


def _describe(H: Operator, typed: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(H, Tomography):
        return {"operator": typed}
    operator = {key: value for key, value in asdict(OperatorSettings.of(H)).items() if key not in ("arc", "endpoint")}
    return {"operator": operator, "angles_deg": np.degrees(H.geometry.angles).round(9).tolist()}


def _spacing(H: Operator, scan: Scan) -> tuple[float, float]:
    """Pixel size and slice spacing. Detector rows are taken to be as far apart as its columns."""
    if not isinstance(H, Tomography):
        return 1.0, 1.0
    steps = set(np.abs(np.diff(scan.slices)).tolist())
    return H.geometry.pixel_size, H.geometry.ray_spacing * ((steps.pop() or 1) if len(steps) == 1 else 1)


def _fingerprint(record: dict[str, Any], inputs: list[Path]) -> str:
    """Changes with anything that would change the image."""
    files = [(status.st_size, status.st_mtime_ns) for status in (path.stat() for path in inputs if path.is_file())]
    # An estimated centre differs in its last digits from one machine to the next; `assumed` has it rounded.
    settings = {**record, "operator": {**record["operator"], "center": None}}
    if "rpgd" in record:
        settings["rpgd"] = identifying(record["rpgd"])
    return hashlib.sha256(json.dumps([settings, files], sort_keys=True).encode()).hexdigest()


def _summary(reports: list[dict[str, Any]]) -> dict[str, float]:
    keys = [key for key in ("misfit", "left_out_misfit", "iterations") if key in reports[0]]
    return {key: float(np.mean([report[key] for report in reports])) for key in keys}


def _report(method: Method, scan: Scan, record: dict[str, Any], destination: Destination) -> None:
    slices, used = record["slices"], len(range(0, scan.views, scan.settings.every))
    line = f"{LABELS[method.name]}: misfit {100 * record['misfit']:.3g} % on {used} views"
    if "left_out_misfit" in record:
        line += f", {100 * record['left_out_misfit']:.3g} % on the {scan.views - used} left out"
    if len(slices) > 1:
        worst = max(slices, key=lambda report: report["misfit"])
        line += f" (mean of {len(slices)} slices; at most {100 * worst['misfit']:.3g} %, in slice {worst['slice']})"
    log.info("%s%s.", line, f", after {record['iterations']:.0f} iterations" if record["iterations"] > 1 else "")
    if stalled := sum(report["stalled"] for report in slices):
        log.warning(
            "RPGD stalled short of a fixed point in %d of %d slices: alpha collapsed. Try a smaller rpgd.gamma, or a "
            "network trained for this scan.",
            *(stalled, len(slices)),
        )
    if record["iterations"] > 1 and min(report["misfit"] for report in slices) > 0.25:
        log.warning("The image explains the measurements poorly. Check what was assumed above.")
    log.info("Wrote %s, with %s and %s.", destination.image, destination.preview.name, destination.record.name)

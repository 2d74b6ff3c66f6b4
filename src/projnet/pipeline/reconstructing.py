"""`projnet.reconstruct`: a file or an array in, an image out."""

import hashlib
import json
import logging
import math
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from time import monotonic
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from projnet.errors import InputError
from projnet.io.results.destination import Destination, choose_destination, last_written
from projnet.io.results.page import Page
from projnet.io.results.partial import Slices, VolumeInMemory, gathered, partial_volume
from projnet.io.results.quantisation import Quantisation
from projnet.io.results.volumes import Volume, check_format
from projnet.methods.check import Check
from projnet.methods.method import LEARNED, FBPSettings, Method
from projnet.methods.plan import RPGDSettings
from projnet.methods.tv import TVSettings
from projnet.models.checkpoint import Checkpoint, OwnNetwork, checkpoint_path
from projnet.networks import Projector
from projnet.operators import Operator, resolve_device
from projnet.pipeline import verdict
from projnet.pipeline.choosing import MethodSettings, build_method, named_checkpoint, stated_noise
from projnet.pipeline.loading import Source, load, load_projector
from projnet.pipeline.outcome import Reconstruction
from projnet.pipeline.preview import build_page, build_volume_page, noting_warnings, with_errors
from projnet.pipeline.slabs import account_for_stored, fit_report
from projnet.pipeline.work import Launcher, Work
from projnet.problems.base import Keys
from projnet.problems.measured import Measurement
from projnet.problems.table import problem_of, shipped_for
from projnet.settings import check, read_conf

log = logging.getLogger(__name__)


def reconstruct(
    input: Source | Measurement | None = None,
    operator: Operator | Keys | str | None = None,
    *,
    output: str | Path | None = None,
    scan: Keys | None = None,
    rpgd: Keys | None = None,
    tv: Keys | None = None,
    fbp: Keys | None = None,
    projector: Callable[[Tensor], Tensor] | None = None,
    network: OwnNetwork | None = None,
    sinogram: Source | None = None,
    noise: Keys | None = None,
    preset: str | None = None,
    dtype: str = "float32",
    window: Sequence[float] | None = None,
    launcher: Launcher | None = None,
    keep_image: bool = True,
    **keys: Any,
) -> Reconstruction:
    """What `projnet-reconstruct` does. The keywords are its keys, with a dict for a section.

    Args:
        input: a file, a folder, an array, a tensor, or what `load` returned.
        operator: as for `load`.
        output: write the image there as it is made, so that it need not fit in memory and a stopped run carries on.
        scan: how to read the input: the keys of conf/scan/default.yaml.
        rpgd: the settings of `projnet.rpgd`. Here gamma, C and the iterations default to the model's own.
        tv: the settings of `projnet.tv`.
        fbp: `window`, the filter of method="fbp".
        projector: any function of images (batch, 1, ...), in place of a checkpoint.
        network: for a checkpoint of your own network, an instance of it.
        sinogram: another name for `input`.
        noise: `snr_db` or `photons`, if you know them. They replace the estimate of the noise.
        preset: "paper" for Algorithm 1 and nothing else. Keys in `rpgd` still win.
        dtype: of the file: "float32", "uint16" or "uint8". The image that is returned stays as it is.
        window: the values that the lowest and the highest whole number stand for.
        launcher: for `jobs`, a function that calls each of a list of functions, and waits. By default, joblib.
        keep_image: with an output, False returns only the image's shape, and saves a copy of a large one.
        **keys: `method`, `checkpoint`, `device`, `precision`, `batch_size`, `rl_iterations`, `error_map`, `check`,
            `region`, `jobs` and `overwrite`.

    Returns:
        The image (..., rows, columns) on the CPU, with the record of how it was made.
    """
    if (input is None) == (sinogram is None):
        raise InputError("Give one measurement to reconstruct, as input= or by its other name, sinogram=.")
    settings = MethodSettings.parse(keys | ({"device": str(keys["device"])} if "device" in keys else {}))
    if check("preset", preset, Literal["paper"] | None):
        rpgd = read_conf(f"preset/{preset}.yaml")["rpgd"] | dict(rpgd or {})
    target = None if output is None else _Target.of(Path(output).expanduser(), Quantisation(dtype, window), keep_image)
    if target is None and (settings.jobs > 1 or Quantisation(dtype, window) != Quantisation()):
        raise InputError("jobs, dtype and window are for a file. Give output=.")
    RPGDSettings.parse(rpgd), TVSettings.parse(tv), FBPSettings.parse(fbp), resolve_device(settings.device)  # likewise
    checkpoint = named_checkpoint(settings, network)
    with noting_warnings() as warnings, ExitStack() as stack:
        if not isinstance(source := sinogram if input is None else input, Measurement):
            source = stack.enter_context(load(source, operator, scan=scan, checkpoint=checkpoint))  # type: ignore[arg-type]
        elif operator is not None or scan is not None:
            raise InputError("This measurement is already loaded. Give operator= and scan= to projnet.load.")
        log.info("%r", source)
        method, checkpoint = build_method(settings, rpgd, tv, fbp, projector, checkpoint, source.operator)
        method = replace(method, noise=stated_noise(noise, source))
        if checkpoint and isinstance(method.projector, Projector):
            _warn_if_untrained(checkpoint, method.projector, source)
        if settings.jobs > 1 and source.reopen is None:
            raise InputError("jobs shares out the slices of a CT scan's file. Leave it out for this input.")
        resumes, source = (
            source.repeatable and projector is None,
            source.within(settings.region) if settings.region else source,
        )
        return _run(source, method, settings, target, launcher, checkpoint is not None, resumes, warnings)


class _Target(NamedTuple):
    """What was asked of the output, before a long pass over the input."""

    path: Path
    quantisation: Quantisation
    keep_image: bool
    written: int | None  # when it was last written

    @classmethod
    def of(cls, path: Path, quantisation: Quantisation, keep_image: bool) -> "_Target":
        return cls(path, quantisation, keep_image, last_written(path))


def _run(
    measurement: Measurement,
    method: Method,
    settings: MethodSettings,
    target: _Target | None,
    launcher: Launcher | None,
    loads: bool,
    resumes: bool,
    warnings: list[str],
) -> Reconstruction:
    H, is_default = measurement.operator, settings.checkpoint in (None, "shipped") and method.name in LEARNED
    model = [checkpoint_path(shipped_for(H) if is_default else str(settings.checkpoint))] if loads else []
    inputs = [*measurement.inputs, *model]
    folders = set(filter(Path.is_dir, inputs))
    device, found = resolve_device(settings.device), None
    if settings.method == "auto":
        method = verdict.blending(method, found := verdict.run_check(measurement, method, device, needed=True))
    record: dict[str, Any] = {
        "projnet": version("projnet"),
        "inputs": [str(path.resolve()) for path in inputs if path.parent not in folders],
        "method": settings.method,
        **({method.name: method.identity} if method.identity else {}),
        **({"precision": settings.precision} if method.name in LEARNED else {}),
        **({} if problem_of(H).absolute_unit else {"problem": H.problem_name}),
        **({"error_map": True} if settings.error_map else {}),
        **({"stated_noise": stated} if (stated := method.noise and method.noise.keys) else {}),
        **measurement.record,
        "length_unit": measurement.length_unit,
        "assumed": measurement.assumed,
    }
    image_shape, is_complex = measurement.image_layout()
    count = H.image_shape[0] if measurement.slabs else len(measurement.positions)
    shape = measurement.result_shape(image_shape)
    layers = (1 + settings.error_map, *image_shape)
    with ExitStack() as stack:
        volume: Any = VolumeInMemory(count, layers, is_complex) if target is None else None
        if target is not None:
            check_format(target.path, record)
            options = settings.error_map, target.quantisation, settings.overwrite, "axes" in record
            destination = choose_destination(target.path, inputs, shape, is_complex, *options)
            fingerprint = _fingerprint(record, inputs) if resumes else uuid.uuid4().hex
            volume = stack.enter_context(partial_volume(destination.image, fingerprint, count, layers, is_complex))
            if last_written(target.path) != target.written:
                raise InputError(f"Another run has written {target.path} since this one began. Choose another output=.")
            destination.tidy()
        started, work = monotonic(), Work.planned(measurement, method, settings)
        draw = _complete(volume, work, record, target and destination, launcher)
        if settings.method != "auto":
            found = _checked(measurement, method, settings, monotonic() - started)
        summary = _report(record, measurement, method, found)
        page, planes = draw(warnings), partial(_planes, volume, measurement)
        if target is not None:
            result = Volume(shape, planes, *measurement.spacing, measurement.length_unit, record)
            destination.write(result, page, partial(planes, 1) if settings.error_map else None)
        image, *errors = (
            _whole(volume, measurement, layer, shape)
            if not target or target.keep_image
            else torch.empty(shape, device="meta")
            for layer in range(layers[0])
        )
    if target is not None:
        beside = [destination.errors.name] * settings.error_map + [destination.preview.name]
        log.info("Wrote %s, with %s and %s.", destination.image, ", ".join(beside), destination.record.name)
    return Reconstruction(image, record, measurement.spacing, inputs, summary, page, errors[0] if errors else None)


def _planes(volume: Slices, measurement: Measurement, layer: int = 0) -> Iterator[np.ndarray]:
    """The result's, in order."""
    if measurement.mosaic:
        return measurement.mosaic.stitched(lambda tile, number: volume.plane(tile, layer, number))
    return volume.slices(layer, by_planes=bool(measurement.times))


def _whole(volume: Slices, measurement: Measurement, layer: int, shape: tuple[int, ...]) -> Tensor:
    if isinstance(volume, VolumeInMemory) and not (layer or measurement.mosaic or measurement.times):
        return torch.from_numpy(volume.images[:, 0]).reshape(shape)
    return torch.from_numpy(gathered(_planes(volume, measurement, layer), shape, volume.folder))


def _complete(
    volume: Any, work: Work, record: dict[str, Any], destination: Destination | None, launcher: Launcher | None
) -> Callable[[list[str]], Page]:
    """Make the slices that `volume` lacks, and record how they fit. Returns what draws the preview, given warnings."""
    measurement, method, count = work.measurement, work.method, volume.count
    if volume.reports:
        log.info("Continuing after %d of %d slices.", len(volume.reports), count)
    if destination and work.settings.jobs > 1:
        work.share(volume, destination.image, launcher)
    source = measurement.slabs() if measurement.slabs else None
    if source:
        account_for_stored(volume, measurement, source, [slab for slab in work.batches if not volume.lacks(slab)])
    index, solved = work.fill(volume, source) or (count // 2, None)
    if source:
        record |= fit_report(fit := source.fit(), measurement.operator, method.noise)
    reports, positions = (
        [dict(volume.reports[k]) for k in range(count)],
        range(count) if source else measurement.positions,
    )
    for key in ("misfit", "left_out_misfit", "noise", "restored", "iterations"):
        if values := [report[key] for report in reports if key in report]:
            record[key] = float(np.mean(values))
    record["slices"] = [{"slice": i, **r} for i, r in zip(positions, reports, strict=True)]
    if method.name == "rpgd":
        record["rpgd"], record["resolved"] = vars(method.rpgd).copy(), _shared_settings(record["slices"])

    def draw(warnings: list[str]) -> Page:
        if source:
            page = build_volume_page(measurement, record, volume.slices(), count, fit, warnings)
        else:
            page = build_page(measurement, record, index, _image(volume, index, 0), solved, warnings)
        return with_errors(page, _image(volume, index, 1)) if work.settings.error_map else page

    return draw


def _image(volume: Slices, index: int, layer: int) -> Tensor:
    planes = [volume.plane(index, layer, number) for number in range(math.prod(volume.shape[1:-2]))]
    return torch.from_numpy(np.stack(planes).reshape(volume.shape[1:]))


def _checked(measurement: Measurement, method: Method, settings: MethodSettings, seconds: float) -> Check | None:
    if settings.check == "auto" and method.name not in ("rpgd", "tv"):
        log.info("The check was skipped, as it would more than triple the time. check=true runs it.")
    if not settings.check or (settings.check == "auto" and method.name not in ("rpgd", "tv")):
        return None
    H, device = measurement.operator, resolve_device(settings.device)
    if method.projector is None and H.problem_name:
        with suppress(InputError):  # a problem need not have a model
            method = replace(method, projector=load_projector(shipped_for(H), device=device))
    return verdict.run_check(measurement, method, device, None if settings.check is True else seconds)


def _report(record: dict[str, Any], measurement: Measurement, method: Method, found: Check | None) -> str:
    """Complete the record, log how well the image fits with any reason to doubt it, and return the first."""
    if found:
        record["check"] = found.record()
    verdict.settle_noise(record, measurement, found, method.noise is not None)
    lines = [verdict.summary(record, measurement)]
    lines += [f"  {heading + ':':<13}{line}" for heading, line in verdict.check_lines(record)]
    log.info("%s", summary := "\n".join(lines))
    for warning in verdict.warnings(record, measurement, method, found):
        log.warning("%s", warning)
    return summary


def _shared_settings(slices: list[dict[str, Any]]) -> dict[str, Any]:
    """What `auto` came to in all slices alike. Each slice keeps only what differs."""
    each = [report.pop("resolved", None) for report in slices]  # slices that an earlier release made have none
    known = [keys for keys in each if keys]
    shared = {key: value for key, value in known[0].items() if all(o[key] == value for o in known)} if known else {}
    for report, keys in zip(slices, each, strict=True):
        if keys and keys != shared:
            report["resolved"] = {key: value for key, value in keys.items() if key not in shared}
    return shared


def _warn_if_untrained(checkpoint: Checkpoint, projector: Projector, measurement: Measurement) -> None:
    H, y = measurement.operator, measurement.typical()
    for caution in problem_of(H).cautions(checkpoint, H, y):
        log.warning("%s Compare the image with method=tv, or train for this scan.", caution)
    if not getattr(projector.network, "scale_equivariant", True):
        bright = float(np.percentile((H.plane if measurement.slabs else H).fbp(y).abs().numpy(), 95))
        if not 0.3 < bright < 4:
            log.warning(
                "This network expects attenuation relative to water, near 1, but this scan's is near %.3g. Rescale "
                "the input or the lengths, or train with network=small, to which units do not matter.",
                bright,
            )


def _fingerprint(record: dict[str, Any], inputs: list[Path]) -> str:
    """Changes with anything that would change the image."""
    files = [(status.st_size, status.st_mtime_ns) for status in (path.stat() for path in inputs if path.is_file())]
    # An estimated centre differs in its last digits from one machine to the next; `assumed` has it rounded.
    # The version is that of the unfinished work's layout, so that an upgrade does not lose it.
    settings = {**record, "projnet": "0.1.0", "operator": {**record["operator"], "center": None}}
    return hashlib.sha256(json.dumps([settings, files], sort_keys=True).encode()).hexdigest()

"""Run the check on a measurement, and tell the user how far to trust the image, and why."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import torch

from projnet.errors import InputError, ProjnetError
from projnet.methods.check import Check, check
from projnet.methods.method import LABELS, Method
from projnet.methods.tv import guessed
from projnet.metrics import misfit
from projnet.models.recipe import IterationRule
from projnet.problems.measured import Measurement
from projnet.problems.table import problem_of

log = logging.getLogger(__name__)

_SLICES_PER_SAMPLE, _MOST_SAMPLES = 100, 3  # a sample costs about three slices
_START_SECONDS = 3.0  # about what a run takes to import, and to load its kernels and network
_REFUTED = 1.3  # times the best held-out misfit, which holds all of the noise: a higher estimate is wrong
_FAR, _POOR = 4.0, 0.05  # a misfit is far above the noise at so many times that, if it is at least this too
_HOPELESS = 0.25  # a misfit that is too high at twice the noise, or whatever the noise is
_MUCH_RESTORED = 0.1  # of the image's norm: an error that alone would hold the SNR below 20 dB
# These were chosen on generated parts and on materials, by benchmarks/check.py.
_TV_BETTER = 0.7  # its weight in the blend
_TV_HELPS, _ABOVE_NOISE = 0.2, 1.3  # a lower weight, with a misfit of so many times the noise
# A weight that is enough by itself, from few views and from many. Many ask for more sharpness than true pixels have,
# which underrates TV.
_TV_RIVALS = (0.6, 0.4)
_MUCH_UNCONFIRMED = 0.2  # of the image's variance


def run_check(
    measurement: Measurement, method: Method, device: torch.device, seconds: float | None = None, needed: bool = False
) -> Check | None:
    """The check on a few slices, or None, with a notice, if it cannot be made.

    Args:
        seconds: what the run took, once started. The check keeps to twice its whole time. None lets it run whole.
        needed: raise an error in the place of that notice.
    """
    H = measurement.operator
    count = min(math.ceil(len(measurement.positions) / _SLICES_PER_SAMPLE), _MOST_SAMPLES)
    try:
        samples = [(y.to(device), plane) for y, plane in problem_of(H).samples(measurement, count)]
        found = check(samples, method, math.inf if seconds is None else 2 * (seconds + _START_SECONDS))
    except ProjnetError as error:
        if needed:
            raise InputError(f"method=auto needs the check. {error}") from error
        log.info("The check was skipped. %s", error)
        return None
    if found.tv_fit is None or found.slices < len(samples):
        log.info("The check was cut short to save time, so it may underrate TV. check=true runs it whole.")
    return found


def settle_noise(record: dict[str, Any], measurement: Measurement, found: Check | None, stated: bool) -> None:
    """Correct the record's noise where its estimate took fine structure for noise, or declare it unknown."""
    if stated or not record.get("noise"):
        record["noise_source"] = "stated" if stated else "estimated"
        return
    factor, record["noise_source"] = min(measurement.noise_witnesses(), default=(1, "estimated"))
    bounds = [record["left_out_misfit"]] if "left_out_misfit" in record else []
    bounds += [min(found.misfit.values()) * record["noise"] / found.noise] if found and found.noise else []
    unknown = factor * record["noise"] > _REFUTED * min(bounds, default=math.inf)
    if unknown:
        record |= {"noise_source": "unknown", "noise_at_most": min(bounds)}
    for report in (record, *record["slices"]):
        if "noise" in report:
            report["noise"] = None if unknown else factor * report["noise"]


def summary(record: dict[str, Any], measurement: Measurement) -> str:
    """How well the image fits."""
    slices, label = record["slices"], LABELS[record["method"]]
    line = f"{label}: misfit {100 * (record['misfit'] or 0):.3g} %{measurement.extent[0]}"
    if record["misfit"] is None:
        line = f"{label}: no misfit, since every ray also crosses other slices than these"
    if "left_out_misfit" in record:
        line += f", {100 * record['left_out_misfit']:.3g} %{measurement.extent[1]}"
    if len(slices) > 1 and "misfit" in slices[0]:
        worst = max(slices, key=lambda report: report["misfit"])
        line += f" (mean of {len(slices)} slices; at most {100 * worst['misfit']:.3g} %, in slice {worst['slice']})"
    line += f", after {record['iterations']:.0f} iterations." if record["iterations"] > 1 else "."
    if "noise_at_most" in record:
        line += f" The noise cannot be told from fine structure, but is under {100 * record['noise_at_most']:.2g} %."
    elif record.get("noise") is not None:
        source = "" if record["noise_source"] == "estimated" else f" ({record['noise_source']})"
        line += f" Noise alone would give about {100 * record['noise']:.2g} %{source}."
    return line


def check_lines(record: dict[str, Any]) -> list[tuple[str, str]]:
    """What the check found, as headings and lines."""
    if "check" not in record:
        return []
    found = record["check"]
    lines = [
        ("held out", "misfit " + ", ".join(f"{LABELS[key]} {100 * at:.3g} %" for key, at in found["misfit"].items()))
    ]
    if "tv_weight" in found:
        used = ", which this image is" * (record["method"] == "auto")
        lines += [("best blend", f"{1 - found['tv_weight']:.0%} RPGD and {found['tv_weight']:.0%} TV{used}")]
    if "resolution" in found:
        lines += [("confirmed", f"detail down to a period of {found['resolution']:.1f} pixels")]
    return lines


def warnings(record: dict[str, Any], measurement: Measurement, method: Method, found: Check | None) -> Iterator[str]:
    """Each reason to doubt the image, with its likely cause."""
    slices, noise = record["slices"], record.get("noise") or record.get("noise_at_most") or 0.0
    fit = min((report["misfit"] for report in slices if "misfit" in report), default=record["misfit"] or 0.0)

    def far(misfit: float) -> bool:
        return misfit > max(_FAR * noise, _POOR) or misfit > max(2 * noise, _HOPELESS)

    if far(fit):
        said = f"The image explains the measurements poorly: its misfit of {fit:.0%} is far above the noise."
        if far(found.tv_fit if found and found.tv_fit is not None else _tv_fit(measurement)):
            yield f"{said} TV cannot explain them either, so check what was assumed about the geometry and the values."
            return
        if method.name != "fbp":  # whose streaks, from sound measurements, deceive nobody
            yield f"{said} TV can explain them, so the method or its settings are at fault. Try method=auto."
    elsewise = "Try method=auto, or train" if record["method"] != "auto" else "Train"
    elsewise += " on this scan with projnet-train input=FILE."
    if (apart := max(report.get("disagreement", 0) for report in slices)) > 2 * _MUCH_RESTORED:
        yield (
            f"RPGD's and TV's images differ by {apart:.0%}, so at least one is far off, and the check may have "
            "favoured that one. Look at both, with method=rpgd and method=tv."
        )
    if found and found.tv_weight is not None and record["method"] == "rpgd":
        if found.tv_weight >= _TV_BETTER:
            yield f"TV predicts held-out measurements clearly better than RPGD, so the network may mislead. {elsewise}"
        elif found.tv_weight >= _TV_HELPS and fit > _ABOVE_NOISE * noise:
            yield (
                "RPGD leaves more than noise unexplained, and a blend with TV predicts held-out measurements better, "
                f"so the network may not suit this object, or the scan has faults that no image explains. {elsewise}"
            )
        elif found.tv_weight >= _TV_RIVALS[IterationRule().has_many_views(measurement.operator, torch.device("cpu"))]:
            yield f"TV may give the better image: it makes up {found.tv_weight:.0%} of the best blend. {elsewise}"
    if found and found.unconfirmed > _MUCH_UNCONFIRMED:
        yield (
            f"{found.unconfirmed:.0%} of the image's variance is finer than the {found.resolution:.0f} pixels that "
            "held-out measurements confirm. That detail may be invented. More measurements would settle it."
        )
    if (restored := max(report.get("restored", 0) for report in slices)) > _MUCH_RESTORED:
        yield (
            f"The network erased measured structure, and the guard put it back: {'up to ' * (len(slices) > 1)}"
            f"{100 * restored:.0f} % of the image. The network does not suit this object. {elsewise}"
        )
    if stalled := sum(report["stalled"] for report in slices):
        yield (
            f"RPGD stalled short of a fixed point in {stalled} of {len(slices)} slices: alpha collapsed. "
            "Try a smaller rpgd.gamma, or a network trained for this scan."
        )


def _tv_fit(measurement: Measurement) -> float:
    """The misfit of a short, weak TV on one slice: about the least that any image has."""
    try:
        ((y, H),) = problem_of(measurement.operator).samples(measurement, 1)
        return float(misfit(guessed(y[None], H, 1.0, 50), y[None], H))
    except ProjnetError:
        return math.inf


def blending(method: Method, found: Check | None) -> Method:
    """RPGD, blended with TV as the check favours."""
    if found is None or found.tv_weight is None or found.tv_factor is None:
        return method
    return replace(method, tv_weight=found.tv_weight, tv_factor=found.tv_factor)

"""The conditions of an experiment: a scan, a noise level and a group of images each."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from projnet.errors import InputError
from projnet.limits import MAX_VIEWS, check_range

_KEYS = {"views", "snr_db", "photons", "arc"}
_FULL_DOSE_VIEWS = 720
_QUIET_DB = 55  # between the paper's low-noise table (70 dB) and its high-noise one (45 dB and below)


@dataclass(frozen=True)
class Condition:
    views: int | None  # None for a problem other than tomography
    snr_db: float | None = None
    photons: float | None = None
    arc: float | None = None  # degrees, in place of the operator's
    group: str | None = None  # the name of the folders that hold its images
    keys: tuple[tuple[str, Any], ...] = ()  # of `operator`, for such a problem

    @property
    def noise_label(self) -> str:
        if self.photons is not None:
            return f"{self.photons:.10g} photons"
        return "no noise" if self.snr_db is None else f"{self.snr_db:.10g} dB"

    @property
    def operator_keys(self) -> tuple[tuple[str, Any], ...]:
        """What it changes of the `operator` section."""
        return (*((key, value) for key in ("views", "arc") if (value := getattr(self, key))), *self.keys)

    @property
    def instrument(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self.keys) or "as given"

    @property
    def scan_label(self) -> str:
        """The views, with the arc and the group if it has them."""
        arc = f" over {self.arc:g}°" if self.arc else ""
        return (f"{self.group}: " if self.group else "") + f"{self.views or self.instrument}{arc}"

    @property
    def label(self) -> str:
        arc = f" over {self.arc:g}°" if self.arc else ""
        scan = f"{self.views} views{arc}" if self.views else self.instrument
        return (f"{self.group}: " if self.group else "") + f"{scan}, {self.noise_label}"

    @property
    def slug(self) -> str:
        """The label as a file name or a W&B key."""
        scan = f"{self.views}views" if self.views else re.sub(r"[^\w.]+", "-", self.instrument)
        parts = [self.group, scan, self.arc and f"{self.arc:g}deg", self.noise_label.replace(" ", "")]
        return "_".join(part for part in parts if part)

    @property
    def noisy(self) -> bool:
        """Whether the paper would use its 40 dB models."""
        return self.photons is not None or (self.snr_db is not None and self.snr_db < _QUIET_DB)

    @property
    def model_name(self) -> str:
        """The training run that serves this condition, named for its dose reduction: x16, x5_40db."""
        if not self.views:
            raise InputError("models= holds a training for each number of views. Here, name one with checkpoint=.")
        return f"x{_FULL_DOSE_VIEWS / self.views:.3g}" + ("_40db" if self.noisy else "")


def cross(
    views: Sequence[int | None], snr_db: Sequence[float | None], photons: Sequence[float] = (), counted: bool = True
) -> list[Condition]:
    """Each number of views at each Gaussian level (None or inf: no noise) and each photon count."""
    levels = [None if level == math.inf else level for level in snr_db]
    for count in views if counted else ():
        check_range("Each entry of views", count, 1, MAX_VIEWS, integer=True)
    for level in levels:
        if level is not None:
            check_range("Each entry of snr_db, unless it is null,", level, -100, 300)
    for dose in photons:
        check_range("Each entry of photons", dose, 1)
    noises: list[tuple[float | None, float | None]]
    noises = [(None if level is None else float(level), None) for level in levels]
    noises += [(None, float(dose)) for dose in photons]
    if not views or not noises:
        raise InputError(
            "There is nothing to evaluate. Give at least one entry in views, and one in snr_db or photons."
        )
    return list(dict.fromkeys(Condition(count, *noise) for count in views for noise in noises))


def listed(entries: Sequence[Any]) -> list[Condition]:
    """Conditions that are written out one by one."""
    conditions = []
    for entry in entries:
        if not isinstance(entry, Mapping) or "views" not in entry or entry.keys() - _KEYS:
            raise InputError(
                f"Each entry of conditions needs views, and may have snr_db, photons and arc: not {entry}."
            )
        if entry.get("snr_db") is not None and entry.get("photons") is not None:
            raise InputError(f"Each entry of conditions has snr_db or photons, not both: {entry}.")
        if (arc := entry.get("arc")) is not None:
            check_range("Each arc in conditions", arc, 0, 360, above=True)
        noises = ([entry.get("snr_db")], []) if entry.get("photons") is None else ([], [entry["photons"]])
        conditions.append(replace(cross([entry["views"]], *noises)[0], arc=arc))
    return list(dict.fromkeys(conditions))


def of_instruments(entries: Sequence[Any], snr_db: Sequence[float | None], photons: Sequence[float]) -> list[Condition]:
    """For a problem without views. An entry has `operator` keys, and its own noise or else each of the given levels."""
    conditions = []
    for entry in entries or [{}]:
        if not isinstance(entry, Mapping) or any(isinstance(value, list | Mapping) for value in entry.values()):
            raise InputError(
                f"Each entry of conditions has single values of operator's keys, snr_db or photons: {entry}."
            )
        keys = tuple((key, value) for key, value in entry.items() if key not in ("snr_db", "photons"))
        own = [[entry[key]] if key in entry else [] for key in ("snr_db", "photons")]
        gaussian, poisson = own if any(own) else (snr_db, photons)
        conditions += [replace(each, keys=keys) for each in cross([None], gaussian, poisson, counted=False)]
    return list(dict.fromkeys(conditions))

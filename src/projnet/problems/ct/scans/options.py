"""How to read a scan."""

import math
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal, get_args

import numpy as np
from annotated_types import Ge, Le

from projnet.errors import InputError
from projnet.io.units import LengthUnit
from projnet.limits import MAX_DETECTORS, MAX_VIEWS
from projnet.problems.ct.scans.corrections.paganin import PaganinSettings
from projnet.problems.selection import chosen_by
from projnet.settings import Added, Auto, NonNegative, Positive, Settings, Text

Axes = Literal["vd", "dv", "svd", "vsd", "dvs", "sdv", "vds", "dsv"]
AXES = get_args(Axes)
Choice = int | str | Sequence[int]  # 7, "2,5,9", "start:stop:step" or a list


class ScanSettings(Settings, section="scan", conf="scan/default.yaml"):
    key: Text | None
    axes: Axes | Literal["tvd", "tvsd", "tsvd"] | None
    angles: Text | None
    angle_unit: Literal["deg", "rad"] | None
    values: Literal["auto", "intensity", "line_integrals"]
    flat: Text | None
    dark: Text | None
    slices: Choice | None
    every: Annotated[int, Ge(1), Le(MAX_VIEWS)]
    stripes: Annotated[int, Ge(0), Le(100)]
    reverse: bool | None
    mirror: bool | None
    length_unit: LengthUnit | None
    rows: Annotated[Choice | None, Added(None)]
    bin: Annotated[int, Ge(1), Le(64), Added(1)]
    volume: Annotated[bool | Auto, Added("auto")]
    memory_gb: Annotated[Positive | Auto, Added("auto")]
    # Where a correction changes something, its printed line names the work, so the defaults count as off.
    outliers: Annotated[bool, Added(True)]
    drift: Annotated[bool, Added(True)]
    drop: Annotated[Choice | None, Added(None)]
    bad_views: Annotated[bool, Added(True)]
    zingers: Annotated[bool | Auto, Added("auto")]
    level: Annotated[bool, Added(True)]
    rings: Annotated[bool, Added(False)]
    hardening: Annotated[NonNegative | Auto, Added(0)]
    join: Annotated[bool | Auto, Added("auto")]
    extend: Annotated[Annotated[int, Ge(0), Le(MAX_DETECTORS)] | Auto, Added("auto")]
    views_per_volume: Annotated[Annotated[int, Ge(2)] | None, Added(None)]
    mask: Annotated[Literal[False] | Text | None, Added(None)]
    paganin: Annotated[dict[str, Any] | None, Added(None)] = None

    def check_together(self) -> None:
        object.__setattr__(self, "paganin", PaganinSettings.parse(self.paganin).given() or None)
        if self.values == "line_integrals" and (self.flat is not None or self.dark is not None):
            raise InputError("scan.flat and scan.dark correct intensities, but scan.values is line_integrals.")


def select(key: str, wanted: Choice, count: int, what: str) -> list[int]:
    """The positions that the setting `key` chooses, out of `count` of `what`."""
    items = wanted.split(",") if isinstance(wanted, str) else [wanted] if isinstance(wanted, int) else wanted
    return chosen_by(items, count, key, wanted, f"the scan, whose {what}")


def select_range(key: str, wanted: Choice | None, count: int, what: str) -> range:
    """The same for positions that must follow one another. None means all."""
    chosen = select(key, ":" if wanted is None else wanted, count, what)
    if chosen != list(range(chosen[0], chosen[-1] + 1)):
        raise InputError(f"In a cone beam, scan.{key} must be one of its {what} or start:stop, not {wanted!r}.")
    return range(chosen[0], chosen[-1] + 1)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listing(noun: str, positions: Iterable[int]) -> str:
    """Rising positions in a few words, such as "views 3, 7 to 12"."""
    places = np.fromiter(positions, int)
    runs = np.split(places, np.flatnonzero(np.diff(places) != 1) + 1)
    words, plural = [f"{run[0]}" + f" to {run[-1]}" * (len(run) > 1) for run in runs], "s" * (len(places) > 1)
    return f"{noun}{plural} {', '.join(words[:12])}{', ...' * (len(words) > 12)}"


def as_number(value: Text) -> float | None:
    """The finite number that a text is, or None, as when scan.flat is a path."""
    try:
        return number if math.isfinite(number := float(str(value))) else None
    except ValueError:
        return None

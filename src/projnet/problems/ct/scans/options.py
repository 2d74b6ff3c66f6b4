"""How to read a scan."""

import math
import re
from collections.abc import Sequence
from typing import Annotated, Literal, get_args

from annotated_types import Ge, Le

from projnet.errors import InputError
from projnet.io.units import LengthUnit
from projnet.limits import MAX_VIEWS
from projnet.settings import Settings, Text

Axes = Literal["vd", "dv", "svd", "vsd", "dvs", "sdv", "vds", "dsv"]
AXES = get_args(Axes)


class ScanSettings(Settings, section="scan", conf="scan/default.yaml"):
    key: Text | None
    axes: Axes | None
    angles: Text | None
    angle_unit: Literal["deg", "rad"] | None
    values: Literal["auto", "intensity", "line_integrals"]
    flat: Text | None
    dark: Text | None
    slices: int | str | Sequence[int] | None
    every: Annotated[int, Ge(1), Le(MAX_VIEWS)]
    stripes: Annotated[int, Ge(0), Le(100)]
    reverse: bool | None
    mirror: bool | None
    length_unit: LengthUnit | None

    def check_together(self) -> None:
        if self.values == "line_integrals" and (self.flat is not None or self.dark is not None):
            raise InputError("scan.flat and scan.dark correct intensities, but scan.values is line_integrals.")

    def select(self, count: int) -> list[int]:
        """The positions of the chosen slices, out of `count`."""
        everything, wanted = range(count), ":" if self.slices is None else self.slices
        try:
            if isinstance(wanted, str) and re.fullmatch(r"(-?\d*:){1,2}-?\d*", wanted):
                chosen = list(everything[slice(*(int(part) if part else None for part in wanted.split(":")))])
            else:
                items = (
                    wanted.split(",") if isinstance(wanted, str) else [wanted] if isinstance(wanted, int) else wanted
                )
                chosen = [everything[int(str(item))] for item in items]
        except (ValueError, TypeError):
            raise InputError(f"scan.slices must be like 7, '[2,5,9]' or start:stop:step, not {wanted!r}.") from None
        except IndexError:
            chosen = []
        if not chosen:
            raise InputError(f"scan.slices={wanted} lies outside the scan, whose slices are 0 to {count - 1}.")
        return chosen


def level(value: Text) -> float | None:
    """scan.flat or scan.dark as a number, or None if it is a path."""
    try:
        return number if math.isfinite(number := float(str(value))) else None
    except ValueError:
        return None

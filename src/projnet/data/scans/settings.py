"""How to read a scan: the keys of conf/scan/default.yaml."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from projnet.errors import InputError
from projnet.io.scans.conventions import MILLIMETRES
from projnet.limits import MAX_VIEWS, check_choice, check_range

AXES = ("vd", "dv", "svd", "vsd", "dvs", "sdv", "vds", "dsv")


@dataclass(frozen=True)
class ScanSettings:
    key: str | None = None
    axes: str | None = None
    angles: str | None = None
    angle_unit: str | None = None
    values: str = "auto"
    flat: str | float | None = None
    dark: str | float | None = None
    slices: int | str | Sequence[int] | None = None
    every: int = 1
    stripes: int = 0
    reverse: bool | None = None
    mirror: bool = False
    length_unit: str | None = None

    def __post_init__(self) -> None:
        for name, choices in (("axes", AXES), ("angle_unit", ("deg", "rad")), ("length_unit", tuple(MILLIMETRES))):
            if getattr(self, name) is not None:
                check_choice(f"scan.{name}", getattr(self, name), choices)
        check_choice("scan.values", self.values, ("auto", "intensity", "line_integrals"))
        check_range("scan.every", self.every, 1, MAX_VIEWS, integer=True)
        check_range("scan.stripes", self.stripes, 0, 100, integer=True)
        for name in ("reverse", "mirror"):
            if not isinstance(value := getattr(self, name), bool | None):
                raise InputError(f"scan.{name} must be true or false, not {value!r}.")
        for name in ("angles", "flat", "dark"):
            if isinstance(value := getattr(self, name), bool | list | dict):
                raise InputError(f"scan.{name} takes one path{'' if name == 'angles' else ' or number'}, not {value}.")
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


def level(value: str | float) -> float | None:
    """scan.flat or scan.dark as a number, or None if it is a path."""
    try:
        return float(value) if math.isfinite(float(value)) else None
    except ValueError:
        return None

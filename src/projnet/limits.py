"""Bounds on settings and declared sizes, checked before anything is allocated."""

import math
from numbers import Integral, Real

from projnet.errors import InputError

MAX_SIZE = 16_384  # pixels along an image's side
MAX_VIEWS = 100_000
MAX_DETECTORS = 32_768
MAX_RAYS = 2**28  # views x detectors of one slice
MAX_SLICES = 100_000
MAX_ELEMENTS = 2**31  # values held in memory at once: 8 GiB of float32


def check_range(
    name: str, value: object, low: float, high: float = math.inf, *, integer: bool = False, above: bool = False
) -> None:
    """Refuse `value` unless it is a finite number from `low` (excluded if `above`) to `high`."""
    if isinstance(value, Integral if integer else Real) and not isinstance(value, bool):
        number = value if isinstance(value, int) else float(value)
        if abs(number) != math.inf and (number > low if above else number >= low) and number <= high:
            return
    bounds = [] if low == -math.inf else [f"{'above' if above else 'at least'} {low:.10g}"]
    bounds += [] if high == math.inf else [f"at most {high:.10g}"]
    wanted = " ".join(["a whole number" if integer else "a number", " and ".join(bounds)]).strip()
    raise InputError(f"{name} must be {wanted}, not {value!r}.")


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse `value` unless it is one of `choices`."""
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")

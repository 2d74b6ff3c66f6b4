"""The `scan` keys that any problem's files have: which array, its axes, and which slices."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from projnet.errors import InputError
from projnet.io.containers.stored import Stored
from projnet.settings import Settings, Text, read_conf


def is_range(value: object) -> bool:
    return bool(re.fullmatch(r"(-?\d*:){1,2}-?\d*", str(value)))


def chosen_by(items: Iterable[object], count: int, key: str, typed: object, whole: str) -> list[int]:
    """The positions that numbers and ranges choose. The last three arguments word the errors."""
    everything, chosen = range(count), list[int]()
    try:
        for item in map(str, items):
            if is_range(item):
                chosen += everything[slice(*(int(part) if part else None for part in item.split(":")))]
            else:
                chosen.append(everything[int(item)])
    except (ValueError, TypeError):
        raise InputError(f"scan.{key} must be like 7, '[2,5,9]' or start:stop:step, not {typed!r}.") from None
    except IndexError:
        chosen = []
    if not chosen:
        raise InputError(f"scan.{key}={typed} lies outside {whole} are 0 to {count - 1}.")
    return chosen


class Selection(Settings, section="scan", conf="scan/default.yaml"):
    key: Text | None
    axes: str | None
    slices: int | str | Sequence[int] | None

    @classmethod
    def of(cls, keys: Mapping[str, Any], problem: str) -> "Selection":
        """A command passes the whole section, in which the other keys must be left as they are."""
        defaults, own = read_conf("scan/default.yaml"), cls.__dataclass_fields__
        for key, value in keys.items():
            if key not in own and (key not in defaults or value != defaults[key]):
                raise InputError(f"scan.{key} does not apply to operator={problem}, which takes {', '.join(own)}.")
        return cls.parse({key: value for key, value in keys.items() if key in own})

    def array(self, arrays: Mapping[str, Stored], likely: Sequence[str], name: object) -> Stored:
        """The array that `key` names, or else the only likely one."""
        keys = list(likely) if self.key is None else [str(self.key).strip("/")]
        if len(keys) != 1 or keys[0] not in arrays:
            held = ", ".join(f"{key} {array.shape}" for key, array in list(arrays.items())[:8])
            raise InputError(f"{name} holds {held or 'no array'}. Choose one with scan.key=.")
        return arrays[keys[0]]

    def positions(self, count: int) -> Sequence[int]:
        """The chosen slices, out of so many."""
        if self.slices is None:
            return range(count)
        items = self.slices if isinstance(self.slices, tuple) else [self.slices]
        return chosen_by(items, count, "slices", self.slices, "the file, whose slices")

    def leading(self, whole: tuple[int, ...], positions: Sequence[int]) -> tuple[int, ...]:
        """The axes that the chosen slices make, where all of them make `whole`."""
        return whole if self.slices is None else () if isinstance(self.slices, int) else (len(positions),)

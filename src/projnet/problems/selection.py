"""The `scan` keys that any problem's files have: which array, its axes, and which slices."""

from collections.abc import Mapping, Sequence
from typing import Any

from projnet.errors import InputError
from projnet.io.containers.stored import Stored
from projnet.settings import Settings, Text, read_conf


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
        everything, chosen = range(count), list[int]()
        if self.slices is None:
            return everything
        try:
            for item in map(str, self.slices if isinstance(self.slices, tuple) else [self.slices]):
                parts = [int(part) if part else None for part in item.split(":")]
                chosen += everything[slice(*parts)] if ":" in item else [everything[int(item)]]
        except (ValueError, TypeError):
            raise InputError(f"scan.slices must be like 7, '[2,5,9]' or start:stop:step, not {self.slices}.") from None
        except IndexError:
            chosen = []
        if not chosen:
            raise InputError(f"scan.slices={self.slices} lies outside the file, whose slices are 0 to {count - 1}.")
        return chosen

    def leading(self, whole: tuple[int, ...], positions: Sequence[int]) -> tuple[int, ...]:
        """The axes that the chosen slices make, where all of them make `whole`."""
        return whole if self.slices is None else () if isinstance(self.slices, int) else (len(positions),)

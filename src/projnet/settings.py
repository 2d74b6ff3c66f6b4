"""Frozen groups of settings. Each key has its default and explanation in conf/, and its type and bounds in a class."""

import dataclasses
import difflib
import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, Union, get_args, get_origin

import yaml
from annotated_types import Ge, Gt, Le, Len, MinLen
from pydantic import ConfigDict, TypeAdapter, ValidationError

from projnet.compat.synonyms import stored_key
from projnet.errors import InputError

_PACKAGE = Path(__file__).resolve().parent
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"  # wheel, or checkout

Auto = Literal["auto"]
Count = Annotated[int, Ge(1)]
Whole = Annotated[int, Ge(0)]
Positive = Annotated[float, Gt(0)]
NonNegative = Annotated[float, Ge(0)]
Share = Annotated[float, Ge(0), Le(1)]
Text = str | Path | int | float  # a path or a name, which a command line may have read as a number

_PLAIN = {int: "a whole number", float: "a number", bool: "true or false", str: "text", Path: "a path"}
_BOUNDS = {
    Gt: "above {0.gt:.10g}",
    Ge: "at least {0.ge:.10g}",
    Le: "at most {0.le:.10g}",
    Len: "(exactly {0.min_length})",
    MinLen: "(at least {0.min_length})",
}


@dataclasses.dataclass(frozen=True)
class Added:
    """Marks a key that an earlier release lacked, with the value at which projnet behaves as that release did."""

    off: Any


class Settings:
    """A subclass becomes a frozen dataclass whose values are checked against their annotations, and never converted.

    It names its `section` of the config, and the file under conf/ that holds its defaults.
    """

    section: ClassVar[str]
    __dataclass_fields__: ClassVar[dict[str, Any]]

    if TYPE_CHECKING:

        def __init__(self, *values: Any, **keys: Any) -> None: ...

    def __init_subclass__(cls, section: str, conf: str | None = None) -> None:
        cls.section, defaults = section, read_conf(conf) if conf else {}
        for name, value in defaults.get(section, defaults).items():
            if name in cls.__annotations__ and name not in vars(cls):
                setattr(cls, name, _frozen(value))
        dataclasses.dataclass(frozen=True)(cls)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = check(f"{self.section}.{field.name}".lstrip("."), getattr(self, field.name), field.type)
            object.__setattr__(self, field.name, value)
        self.check_together()

    def check_together(self) -> None:
        """Refuse values that are sound alone but contradict one another."""

    @classmethod
    def parse(cls, keys: Mapping[Any, Any] | None) -> Self:
        """The settings from a section of a config, or from a dict that a user wrote."""
        if not isinstance(keys, Mapping | None):
            raise InputError(f"{cls.section} must be a dict of its settings, not {keys!r}.")
        keys = {
            stored_key(f"{cls.section}.{k}").split(".", cls.section.count(".") + 1)[-1]: v
            for k, v in (keys or {}).items()
        }
        for key in keys.keys() - cls.__dataclass_fields__.keys():
            close = difflib.get_close_matches(str(key), cls.__dataclass_fields__, 1)
            mend = f"Did you mean {close[0]}?" if close else f"The settings are {', '.join(cls.__dataclass_fields__)}."
            raise InputError(f"There is no setting {f'{cls.section}.{key}'.lstrip('.')}. {mend}")
        return cls(**keys)

    def changed(self, **keys: Any) -> Self:
        return type(self)(**vars(self) | keys)

    def given(self) -> dict[str, Any]:
        """The settings that are not None."""
        return {key: value for key, value in vars(self).items() if value is not None}

    def identity(self) -> dict[str, Any]:
        """The values that name stored work. Added keys that are off are left out, so that earlier work stays valid."""
        return {
            field.name: str(value) if isinstance(value := getattr(self, field.name), Path) else value
            for field in dataclasses.fields(self)
            if Added(getattr(self, field.name)) not in get_args(field.type)
        }


def check(name: str, value: Any, kind: Any) -> Any:
    """`value`, with lists as tuples, or an error that says what `kind` would have been."""
    value = _frozen(value)
    try:
        _adapter(kind).validate_python(value)
    except ValidationError:
        shown = list(value) if isinstance(value, tuple) else value
        raise InputError(f"{name} must be {_describe(kind)}, not {shown!r}.") from None
    return value


@cache
def read_conf(name: str) -> dict[str, Any]:
    """A file under conf/, with numbers such as 1e-3 read as Hydra reads them."""
    text = (CONF / name).read_text(encoding="utf-8")
    return yaml.safe_load(re.sub(r"(?<![\w.])(\d+)e-?\d+", lambda number: f"{float(number[0]):.17e}", text))


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind, config=ConfigDict(strict=True, allow_inf_nan=False))


def _frozen(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return tuple(map(_frozen, value)) if isinstance(value, Sequence) and not isinstance(value, str | bytes) else value


def _describe(kind: Any) -> str:
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        bounds = " and ".join(_BOUNDS[type(part)].format(part) for part in parts[1:] if type(part) in _BOUNDS)
        return f"{_describe(parts[0])} {bounds}".strip()
    if Path in parts and origin in (Union, UnionType):
        return "a single value, such as a name or a path"
    if origin in (Union, UnionType):
        return ", or ".join(_describe(part) for part in parts if part is not NoneType)
    if origin is Literal:
        return f"one of {', '.join(parts)}" if len(parts) > 1 else parts[0]
    return _PLAIN.get(kind) or f"a list whose entries are each {_describe(parts[0])}"

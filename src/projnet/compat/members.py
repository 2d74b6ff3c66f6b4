"""Released members of `Operator` and `Problem`. They can still be read, called and overridden."""

from typing import Any

from torch import Tensor


class ReleasedOperator:
    nonnegative: bool = True  # the default `constrain` follows it
    section: Any = None  # the default `plane`
    rays: bool = False  # no effect
    _noise_model: Any  # the nearest `noise_model` that a class defined itself

    def __init_subclass__(cls, **keys: Any) -> None:
        super().__init_subclass__(**keys)
        nearest = next(vars(base) for base in cls.__mro__ if {"noise_model", "noise_spread"} & vars(base).keys())
        if nearest.get("noise_model", _from_noise_spread) is not _from_noise_spread:
            cls._noise_model = nearest["noise_model"]
        elif nearest.get("noise_spread") is not ReleasedOperator.noise_spread:
            cls.noise_model = _from_noise_spread  # type: ignore[attr-defined]

    def noise_spread(self, y: Tensor) -> Tensor | None:
        """The standard deviation that `noise_model` states, or None if it leaves that to the general estimate."""
        noise = self._noise_model(y)
        return None if noise.known_std is None else noise.std


def _from_noise_spread(H: ReleasedOperator, y: Tensor) -> Any:
    return H._noise_model(y).with_std(H.noise_spread(y))


class ReleasedProblem:
    attenuation: bool = True  # the default `absolute_unit`

    def __init_subclass__(cls, **keys: Any) -> None:
        super().__init_subclass__(**keys)
        if isinstance(absolute := vars(cls).get("absolute_unit"), bool):
            cls.attenuation = absolute

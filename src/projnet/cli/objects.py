"""The operator that a config describes."""

from dataclasses import fields, replace
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate
from omegaconf import DictConfig

from projnet.errors import InputError
from projnet.operators import Operator, OperatorSettings

_KEYS = {field.name for field in fields(OperatorSettings)}


def operator_settings(config: DictConfig) -> OperatorSettings:
    """What the user typed. `center=auto` is left to whoever has the measurements."""
    values: dict[str, Any] = {str(key): value for key, value in config.items()}
    if unknown := sorted(values.keys() - _KEYS):
        raise InputError(f"operator.{unknown[0]} is not a setting here. The settings are {', '.join(sorted(_KEYS))}.")
    settings = OperatorSettings(
        **{**values, "center": None if values.get("center") == "auto" else values.get("center")}
    )
    if settings.beam == "parallel" and (settings.source_to_axis, settings.source_to_detector) != (None, None):
        raise InputError("A parallel beam has no source distances. Use operator=fan, or leave them out.")
    return settings


def build_operator(config: DictConfig, fallback: OperatorSettings | None = None) -> Operator:
    """The user's own `_target_`, or the typed geometry over `fallback`, which is usually a checkpoint's."""
    if "_target_" in config:
        return _custom_operator(config)
    typed = operator_settings(config)
    return typed.over(_applicable(fallback or OperatorSettings(), typed)).build()


def _applicable(fallback: OperatorSettings, typed: OperatorSettings) -> OperatorSettings:
    """`fallback` without the values that belong with a setting that was typed differently."""
    changed = {key for key, value in typed.given().items() if value != getattr(fallback, key)}
    if "beam" in changed:
        fallback = replace(fallback, arc=None, detector_pitch=None, source_to_axis=None, source_to_detector=None)
    if changed & {"beam", "size", "pixel_size", "detector_pitch", "source_to_axis", "source_to_detector"}:
        fallback = replace(fallback, detectors=None, center=None)
    if "detectors" in changed:
        fallback = replace(fallback, center=None)
    return replace(fallback, backend=None)  # the back end belongs to the machine, not to the model


def _custom_operator(config: DictConfig) -> Operator:
    try:
        operator = instantiate({key: value for key, value in config.items() if value is not None})
    except InstantiationException as error:
        raise InputError(f"Cannot build operator._target_={config._target_}: {error.__cause__ or error}") from error
    if not isinstance(operator, Operator):
        raise InputError(f"operator._target_={config._target_} must be a subclass of projnet.Operator.")
    return operator

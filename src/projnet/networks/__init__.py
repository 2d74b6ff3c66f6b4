"""The CNNs, as plain modules."""

import inspect
from collections.abc import Mapping
from typing import Any

from torch import nn

from projnet.errors import InputError
from projnet.limits import check_choice
from projnet.networks.conditioned import ComplexUNet, ConditionedUNet
from projnet.networks.projector import PRECISIONS, Projector, has_bfloat16, uses_bfloat16
from projnet.networks.unet import PaperUNet, ResidualUNet, SmallUNet

__all__ = [
    "PRECISIONS",
    "ComplexUNet",
    "ConditionedUNet",
    "GuidedUNet",
    "PaperUNet",
    "Projector",
    "ResidualUNet",
    "SmallUNet",
    "build_network",
    "has_bfloat16",
    "network_settings",
    "uses_bfloat16",
]

GuidedUNet = ConditionedUNet  # its released name

# A checkpoint picks from this table by name, so it can never make us import anything.
_NETWORKS: dict[str, type[ResidualUNet]] = {
    "small": SmallUNet,
    "guided": ConditionedUNet,
    "complex": ComplexUNet,
    "paper": PaperUNet,
}


def build_network(settings: Mapping[str, Any]) -> ResidualUNet:
    """An untrained network.

    Args:
        settings: the keys of a file in conf/network: a `name` (small, guided, complex or paper) and its arguments.
    """
    arguments = dict(settings)
    name = arguments.pop("name", None)
    check_choice("network.name", name, tuple(_NETWORKS))
    try:
        inspect.signature(_NETWORKS[name]).bind(**arguments)
    except TypeError as error:
        raise InputError(f"The settings do not fit the {name} network: {error}.") from error
    network = _NETWORKS[name](**arguments)
    vars(network)["built_from"] = dict(settings)
    return network


def network_settings(network: nn.Module) -> dict[str, Any]:
    """What a checkpoint says of a network: the keys that `build_network` had, or else the name of its class."""
    return vars(network).get("built_from") or {"_target_": f"{type(network).__module__}.{type(network).__qualname__}"}

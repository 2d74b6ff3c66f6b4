"""Learned CT reconstruction that stays consistent with the measurements."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from projnet.errors import DivergenceError, InputError, ProjnetError
    from projnet.io.checkpoints import load_projector
    from projnet.io.images import read_images
    from projnet.metrics import regressed_snr
    from projnet.operators import FanBeam, Operator, ParallelBeam
    from projnet.solvers.rpgd import rpgd
    from projnet.solvers.tv import tv

__all__ = [
    "DivergenceError",
    "FanBeam",
    "InputError",
    "Operator",
    "ParallelBeam",
    "ProjnetError",
    "load_projector",
    "read_images",
    "regressed_snr",
    "rpgd",
    "tv",
]

# Imported on first use, so that `--help` and a mistyped key do not wait for torch.
_MODULES = {
    "DivergenceError": "errors",
    "FanBeam": "operators",
    "InputError": "errors",
    "Operator": "operators",
    "ParallelBeam": "operators",
    "ProjnetError": "errors",
    "load_projector": "io.checkpoints",
    "read_images": "io.images",
    "regressed_snr": "metrics",
    "rpgd": "solvers.rpgd",
    "tv": "solvers.tv",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'projnet' has no attribute {name!r}")
    return getattr(importlib.import_module(f"projnet.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

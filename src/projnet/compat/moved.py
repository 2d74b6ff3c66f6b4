"""Released names that are now defined in a higher layer than the module which offered them."""

from collections.abc import Callable
from typing import Any

import lazy_loader

_HOMES = {
    "projnet.operators": {
        "problems.ct.geometry": ["Geometry"],
        "problems.ct.scanner": ["OperatorSettings"],
        "problems.ct.tomography": ["FanBeam", "ParallelBeam", "Tomography"],
    },
    "projnet.io.checkpoints": {
        "models.checkpoint": ["Checkpoint", "checkpoint_path", "write_checkpoint", "write_weights"],
        "pipeline.loading": ["load_projector", "read_checkpoint"],
    },
    "projnet.data.sources": {
        "datasets.sources": ["ImageSet", "evenly_spaced"],
        "datasets.splits": ["DataSettings"],
        "problems.table": ["open_split"],
    },
}


def moved_from(module: str) -> tuple[Callable[[str], Any], list[str]]:
    """The module's `__getattr__`, which imports each such name on first use, and those names."""
    find, _, names = lazy_loader.attach("projnet", submod_attrs=_HOMES[module])
    return find, names

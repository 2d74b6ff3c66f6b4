"""The recipes of checkpoints that store none, with the numbers that release 0.1.0 used. They must never change."""

from collections.abc import Mapping
from typing import Any

_PASSES = {
    "usual": 10,
    "most": 40,
    "missing": 0.15,
    "sparse": 0.15,
    "side": 512,
    "head_start": 16,
    "arc_head_start": 100,
    "head_start_weight": 0.3,
    "voxels": 50_000_000,
    "in_volume": (3, 18),
    "settling": 4,
    "free_C": 2.0,
    "settling_C": 0.6,
}
_NUMBERS = {
    "C": 0.8,
    "max_iterations": 40,
    "gamma_ramp": {"noisy_db": 34.0, "clean_db": 51.0, "noisy": 0.8, "clean": 2.5},
    "views_per_pixel": 45 / 512,
    "finish_ramp": {"noisy_db": 46.0, "clean_db": 59.0, "noisy": 0.0, "clean": 0.85},
    "unrelaxed_move": False,
}


def released_recipe(trained: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """The recipe that follows from a checkpoint's training, with that release's numbers in place of today's."""
    return {**trained, **_NUMBERS, "passes": trained["passes"] and _PASSES | dict(settings.get("passes", {}))}

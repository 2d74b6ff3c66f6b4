"""Public names that are imported on first use, so that `--help` and a mistyped key do not wait for torch."""

import importlib
from collections.abc import Callable
from typing import Any

HOMES = {
    "errors": "DivergenceError InputError ProjnetError",
    "io.images": "read_images",
    "metrics": "regressed_snr",
    "operators": "Operator check_operator",
    "models.checkpoint": "Checkpoint checkpoint_path write_checkpoint write_weights",
    "models.recipe": "Recipe",
    "datasets.sources": "ImageSet evenly_spaced",
    "datasets.splits": "DataSettings",
    "problems.base": "Measurement Problem",
    "problems.table": "add_problem open_split",
    "problems.blur.convolving": "Blur",
    "problems.mri.encoding": "MRI",
    "problems.ct.cone.cone_beam": "ConeBeam",
    "problems.ct.geometry": "Geometry",
    "problems.ct.scanner": "OperatorSettings",
    "problems.ct.tomography": "FanBeam ParallelBeam Tomography",
    "pipeline.learned": "rpgd",
    "pipeline.loading": "load load_projector read_checkpoint",
    "pipeline.outcome": "Reconstruction",
    "pipeline.reconstructing": "reconstruct",
    "pipeline.variational": "tv",
}


def lazily(module: str, names: list[str]) -> Callable[[str], Any]:
    """A `__getattr__` through which `module` offers these names, wherever they are defined."""

    def find(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home = next(home for home, held in HOMES.items() if name in held.split())
        return getattr(importlib.import_module(f"projnet.{home}"), name)

    return find

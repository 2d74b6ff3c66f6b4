"""Learned image reconstruction that stays consistent with the measurements."""

from typing import TYPE_CHECKING

from projnet.exports import lazily

if TYPE_CHECKING:
    from projnet.errors import DivergenceError, InputError, ProjnetError
    from projnet.io.images import read_images
    from projnet.metrics import regressed_snr
    from projnet.models.recipe import Recipe
    from projnet.operators import Operator, check_operator
    from projnet.pipeline.learned import rpgd
    from projnet.pipeline.loading import load, load_projector
    from projnet.pipeline.outcome import Reconstruction
    from projnet.pipeline.reconstructing import reconstruct
    from projnet.pipeline.variational import tv
    from projnet.problems.base import Measurement, Problem
    from projnet.problems.blur.convolving import Blur
    from projnet.problems.ct.cone.cone_beam import ConeBeam
    from projnet.problems.ct.tomography import FanBeam, ParallelBeam
    from projnet.problems.mri.encoding import MRI
    from projnet.problems.table import add_problem

__all__ = [
    "MRI",
    "Blur",
    "ConeBeam",
    "DivergenceError",
    "FanBeam",
    "InputError",
    "Measurement",
    "Operator",
    "ParallelBeam",
    "Problem",
    "ProjnetError",
    "Recipe",
    "Reconstruction",
    "add_problem",
    "check_operator",
    "load",
    "load_projector",
    "read_images",
    "reconstruct",
    "regressed_snr",
    "rpgd",
    "tv",
]
__getattr__ = lazily(__name__, __all__)


def __dir__() -> list[str]:
    return __all__

"""From a command's keys to a method with its model."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Any, Literal

from annotated_types import Ge, Le, Len
from torch import Tensor

from projnet.errors import InputError
from projnet.methods.method import LEARNED, FBPSettings, Method
from projnet.methods.plan import RPGDSettings
from projnet.methods.tv import TVSettings
from projnet.models.checkpoint import Checkpoint, OwnNetwork
from projnet.models.model import recipe_of
from projnet.networks.projector import Precision
from projnet.operators.devices import resolve_device
from projnet.operators.interface import Operator
from projnet.operators.noise_model import StatedNoise
from projnet.pipeline.loading import read_checkpoint
from projnet.problems.base import Keys
from projnet.problems.measured import Measurement
from projnet.problems.noise import Noise
from projnet.problems.table import problem_of, shipped_for
from projnet.settings import Auto, Count, Settings, Text, Whole

log = logging.getLogger(__name__)


class MethodSettings(Settings, section="", conf="reconstruct.yaml"):
    method: Literal["rpgd", "auto", "fbpconv", "tv", "rl", "fbp"]
    checkpoint: Text | None
    device: str
    precision: Precision
    batch_size: Count
    rl_iterations: Count | Auto
    error_map: bool
    check: bool | Auto
    region: Annotated[Sequence[Whole], Len(4, 4)] | None
    jobs: Annotated[int, Ge(1), Le(4096)]
    overwrite: bool

    def check_together(self) -> None:
        if self.method == "auto" and self.check is False:
            raise InputError("method=auto follows the check, so check cannot be false.")

    @property
    def solver(self) -> str:
        """The `Method` that runs. For auto it is RPGD, with as much of TV as the check favours."""
        return "rpgd" if self.method == "auto" else self.method


def named_checkpoint(settings: MethodSettings, network: OwnNetwork | None) -> Checkpoint | None:
    """The checkpoint that the user chose, if it is not the shipped one. FBP and TV take its geometry too."""
    if settings.checkpoint not in (None, "shipped"):
        return read_checkpoint(str(settings.checkpoint), network)
    if network is not None:
        raise InputError("Your own network takes its weights from a checkpoint. Add checkpoint=.")
    return None


def build_method(
    settings: MethodSettings,
    rpgd: Any,
    tv: Any,
    fbp: Any,
    projector: Callable[[Tensor], Tensor] | None = None,
    checkpoint: Checkpoint | None = None,
    operator: Operator | Keys | None = None,
) -> tuple[Method, Checkpoint | None]:
    """The method for these sections, and its checkpoint: the named one, or the shipped one for the operator."""
    name, window = settings.solver, FBPSettings.parse(fbp).window
    sections = RPGDSettings.parse(rpgd), TVSettings.parse(tv)
    if name != "fbp" and window != FBPSettings().window:
        raise InputError(f"fbp.window is for method=fbp only; method={name} starts from the Ram-Lak FBP.")
    if projector is not None and (settings.checkpoint or name not in LEARNED):
        raise InputError("projector= takes the place of checkpoint=, for method=rpgd or fbpconv.")
    if name in LEARNED and projector is None:
        checkpoint = checkpoint or named_checkpoint(settings, None) or read_checkpoint(shipped_for(operator or {}))
        projector = checkpoint.projector(settings.precision).to(resolve_device(settings.device))
        if name == "fbpconv" and checkpoint.stage > 1:
            log.info("This network is from stage %d. The paper's FBPconv is stage1.ckpt.", checkpoint.stage)
        if name == "rpgd" and checkpoint.ensembles == {"fbp"}:
            log.warning("This network has seen only FBP images, so RPGD may drift. Use a later stage's checkpoint.")
    if name == "rpgd" and projector is not None:
        for sentence in sections[0].consequences(recipe_of(projector)):
            log.info("%s", sentence)
    return Method(name, projector, *sections, window, settings.rl_iterations), checkpoint


def stated_noise(keys: Keys | None, measurement: Measurement) -> StatedNoise | None:
    """What the `noise` section says of a measured scan. Its other keys describe only simulations."""
    noise, problem = Noise.parse(keys), problem_of(measurement.operator)
    changed = {key: value for key, value in vars(noise).items() if value != getattr(Noise, key)}
    for key in changed.keys() - {"snr_db", "photons", "attenuation_scale"}:
        raise InputError(f"noise.{key} is for simulated scans. Of a measured one, state noise.snr_db or noise.photons.")
    if noise.snr_db is None and noise.photons is None:
        return None
    return StatedNoise(partial(problem.stated_std, noise), changed)

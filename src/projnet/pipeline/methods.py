"""RPGD and its baselines behind one call."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import torch
from torch import Tensor

from projnet.errors import DivergenceError, InputError
from projnet.models.checkpoint import Checkpoint, OwnNetwork
from projnet.models.model import recipe_of
from projnet.networks.projector import Precision
from projnet.operators.devices import resolve_device
from projnet.operators.interface import Operator, as_batch, visible
from projnet.pipeline.learned import RPGDSettings, rpgd
from projnet.pipeline.loading import read_checkpoint
from projnet.pipeline.variational import TVSettings, tv
from projnet.problems.table import problem_of
from projnet.settings import Count, Settings, Text

log = logging.getLogger(__name__)

LABELS = {"rpgd": "RPGD", "fbpconv": "FBPconv", "tv": "TV", "fbp": "FBP"}
LEARNED = ("rpgd", "fbpconv")


class FBPSettings(Settings, section="fbp", conf="reconstruct.yaml"):
    window: Literal["ram-lak", "shepp-logan", "cosine", "hamming", "hann"]


class MethodSettings(Settings, section="", conf="reconstruct.yaml"):
    method: Literal["rpgd", "fbpconv", "tv", "fbp"]
    checkpoint: Text | None
    device: str
    precision: Precision
    batch_size: Count


@dataclass(frozen=True)
class Solution:
    """A method's images of a batch of measurements."""

    image: Tensor
    iterations: Tensor  # (batch,): 0 for FBP, 1 for FBPconv
    stalled: Tensor  # (batch,): alpha collapsed short of a fixed point
    alphas: Tensor | None = None  # (iterations, batch), RPGD only
    residuals: Tensor | None = None  # likewise
    lam: Tensor | None = None  # (batch,), TV only
    restored: Tensor | None = None  # (batch,): what the guard put back, relative to the image


@dataclass(frozen=True)
class Method:
    """A way to reconstruct, with its settings. `window` is for plain FBP: networks get the FBP they were trained on."""

    name: str
    projector: Callable[[Tensor], Tensor] | None = None
    rpgd: RPGDSettings = field(default_factory=RPGDSettings)
    tv: TVSettings = field(default_factory=TVSettings)
    window: str = FBPSettings().window

    def __post_init__(self) -> None:
        if self.name in LEARNED and self.projector is None:
            raise InputError(f"method={self.name} needs a trained network. Pass checkpoint=, or use method=tv or fbp.")
        if self.name == "rpgd" and self.projector is not None:
            object.__setattr__(self, "rpgd", self.rpgd.following(recipe_of(self.projector)))

    @property
    def identity(self) -> dict[str, Any]:
        """The settings that this method reads."""
        return {"rpgd": self.rpgd.identity(), "tv": self.tv.identity(), "fbp": {"window": self.window}}.get(
            self.name, {}
        )

    @torch.no_grad()
    def __call__(self, y: Tensor, H: Operator) -> Solution:
        """Reconstruct the measurements `y` (batch, *H.measurement_shape)."""
        as_batch(y, H.measurement_shape, "The measurement")
        if self.name == "tv":
            solved = tv(y, H, **vars(self.tv))
            return _finished(solved.image, solved.iterations, solved.lam)
        if self.name == "fbp":
            return _finished(problem_of(H).invert(y, H, self.window), 0)
        assert self.projector is not None
        if self.name == "fbpconv":
            return _finished(visible(self.projector(H.fbp(y)[:, None])[:, 0], H), 1)
        result = rpgd(y, H, self.projector, **vars(self.rpgd))
        return Solution(
            result.image, result.iterations, result.stalled, result.alphas, result.residuals, restored=result.restored
        )


def build_method(
    settings: MethodSettings,
    rpgd: Any,
    tv: Any,
    fbp: Any,
    projector: Callable[[Tensor], Tensor] | None = None,
    network: OwnNetwork | None = None,
) -> tuple[Method, Checkpoint | None]:
    """The method for these sections, and its checkpoint. FBP and TV read a named one too, for its geometry."""
    name, window = settings.method, FBPSettings.parse(fbp).window
    sections = RPGDSettings.parse(rpgd), TVSettings.parse(tv)
    if name != "fbp" and window != FBPSettings().window:
        raise InputError(f"fbp.window is for method=fbp only; method={name} starts from the Ram-Lak FBP.")
    if projector is not None and (settings.checkpoint or name not in LEARNED):
        raise InputError("projector= takes the place of checkpoint=, for method=rpgd or fbpconv.")
    loads = name in LEARNED and projector is None
    if network is not None and not settings.checkpoint:
        raise InputError("Your own network takes its weights from a checkpoint. Add checkpoint=.")
    reads = loads or settings.checkpoint
    checkpoint = read_checkpoint(str(settings.checkpoint or "shipped"), network) if reads else None
    if loads and checkpoint is not None:
        projector = checkpoint.projector(settings.precision).to(resolve_device(settings.device))
        if name == "fbpconv" and checkpoint.stage > 1:
            log.info("This network is from stage %d. The paper's FBPconv is stage1.ckpt.", checkpoint.stage)
        if name == "rpgd" and checkpoint.ensembles == {"fbp"}:
            log.warning("This network has seen only FBP images, so RPGD may drift. Use a later stage's checkpoint.")
    return Method(name, projector, *sections, window), checkpoint


def _finished(image: Tensor, iterations: int, lam: Tensor | None = None) -> Solution:
    if not image.isfinite().all():
        raise DivergenceError("The reconstruction has non-finite values. Check the input's scale and the geometry.")
    counts = torch.full(image.shape[:1], iterations, device=image.device)
    return Solution(image, counts, torch.zeros_like(counts, dtype=torch.bool), lam=lam)

"""RPGD and its baselines behind one call."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from itertools import islice
from typing import Any, Literal

import torch
from torch import Tensor

from projnet.errors import DivergenceError, InputError
from projnet.models.checkpoint import Checkpoint, OwnNetwork
from projnet.models.model import Model, recipe_of
from projnet.networks.projector import Precision
from projnet.operators.devices import resolve_device
from projnet.operators.interface import Operator, as_batch, floored, visible
from projnet.pipeline.adaptation import solve_each
from projnet.pipeline.learned import RPGDSettings, rpgd
from projnet.pipeline.loading import read_checkpoint, shipped_for
from projnet.pipeline.variational import TVSettings, tv
from projnet.problems.base import Keys
from projnet.problems.table import problem_of
from projnet.settings import Auto, Count, Settings, Text
from projnet.solvers.noise_level import spread_for
from projnet.solvers.richardson_lucy import richardson_lucy
from projnet.tensors import length

log = logging.getLogger(__name__)

LABELS = {"rpgd": "RPGD", "fbpconv": "FBPconv", "tv": "TV", "rl": "Richardson-Lucy", "fbp": "FBP"}
LEARNED = ("rpgd", "fbpconv")
_MOST_RL_ITERATIONS = 200


class FBPSettings(Settings, section="fbp", conf="reconstruct.yaml"):
    window: Literal["ram-lak", "shepp-logan", "cosine", "hamming", "hann"]


class MethodSettings(Settings, section="", conf="reconstruct.yaml"):
    method: Literal["rpgd", "fbpconv", "tv", "rl", "fbp"]
    checkpoint: Text | None
    device: str
    precision: Precision
    batch_size: Count
    rl_iterations: Count | Auto
    error_map: bool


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
    rl_iterations: int | str = "auto"
    shipped: Callable[[str], Model] | None = None  # loads another problem's model, in place of the default `projector`
    typed: RPGDSettings | None = None  # for that model: `rpgd` before it followed the default one's recipe

    def __post_init__(self) -> None:
        if self.name in LEARNED and self.projector is None:
            raise InputError(f"method={self.name} needs a trained network. Pass checkpoint=, or use method=tv or fbp.")
        if self.name == "rpgd" and self.projector is not None:
            object.__setattr__(self, "rpgd", self.rpgd.following(recipe_of(self.projector)))

    @property
    def identity(self) -> dict[str, Any]:
        """The settings that this method reads."""
        direct: dict[str, dict[str, Any]] = {"fbp": {"window": self.window}, "rl": {"iterations": self.rl_iterations}}
        return ({"rpgd": self.rpgd.identity(), "tv": self.tv.identity()} | direct).get(self.name, {})

    def projector_for(self, H: Operator, device: torch.device) -> Callable[[Tensor], Tensor]:
        """The projector, once it is clear that it was trained for this kind of operator."""
        assert self.projector is not None
        if self.shipped and not problem_of(H).attenuation:
            return self.shipped(shipped_for(H)).to(device)
        trained, wanted = recipe_of(self.projector).problem, None if problem_of(H).attenuation else H.problem_name
        if isinstance(self.projector, Model) and trained != wanted and H.problem_name:
            raise InputError(
                f"This checkpoint was trained for {trained or 'ct'}, and the operator is for {H.problem_name}. "
                "Leave out checkpoint= to use the shipped model."
            )
        return self.projector

    @torch.no_grad()
    def __call__(self, y: Tensor, H: Operator) -> Solution:
        """Reconstruct the measurements `y` (batch, *H.measurement_shape)."""
        as_batch(y, H.measurement_shape, "The measurement")
        if self.name == "tv":
            solved = tv(y, H, **vars(self.tv))
            return _finished(solved.image, solved.iterations, solved.lam)
        if self.name == "fbp":
            return _finished(problem_of(H).invert(y, H, self.window), 0)
        if self.name == "rl":
            images, counts = zip(*(_richardson_lucy(each, H, self.rl_iterations) for each in y), strict=True)
            return _finished(torch.stack(images), torch.tensor(counts))
        F = self.projector_for(H, y.device)
        if self.name == "fbpconv":
            suited = recipe_of(F).problem is not None

            def once(y: Tensor, H: Operator) -> Tensor:
                image = F(H.fbp(y)[:, None])[:, 0]
                return visible(floored(image, H) if suited else image, H)

            return _finished(solve_each(once, y, H, suited) if suited or H.calibrates else once(y, H), 1)
        result = rpgd(y, H, F, **vars(self.rpgd if F is self.projector else self.typed or self.rpgd))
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
    operator: Operator | Keys | None = None,
) -> tuple[Method, Checkpoint | None]:
    """The method for these sections, and its checkpoint. FBP and TV read a named one too, for its geometry.

    The shipped model is that of the operator's problem. Without `operator`, it is chosen when the method is called.
    """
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
    default = settings.checkpoint in (None, "shipped")
    path = shipped_for(operator or {}) if default and loads else str(settings.checkpoint or "shipped")
    checkpoint = read_checkpoint(path, network) if reads else None
    if loads and checkpoint is not None:
        projector = checkpoint.projector(settings.precision).to(resolve_device(settings.device))
        if name == "fbpconv" and checkpoint.stage > 1:
            log.info("This network is from stage %d. The paper's FBPconv is stage1.ckpt.", checkpoint.stage)
        if name == "rpgd" and checkpoint.ensembles == {"fbp"}:
            log.warning("This network has seen only FBP images, so RPGD may drift. Use a later stage's checkpoint.")
    shipped = cache(lambda name: read_checkpoint(name).projector(settings.precision))
    choose = shipped if loads and default and operator is None else None
    return Method(name, projector, *sections, window, settings.rl_iterations, choose, sections[0]), checkpoint


def _richardson_lucy(y: Tensor, H: Operator, iterations: int | str) -> tuple[Tensor, int]:
    """With "auto", it stops once the misfit is down to the noise."""
    if y.is_complex() or H.dtype.is_complex:
        raise InputError("method=rl needs real, positive measurements. Use method=tv or fbp.")
    if y.mean() < 0:
        raise InputError("method=rl needs counts, and these values are mostly negative. Add their offset back.")
    inner = H.adapted(y, False)
    noise = length(spread_for(y[None], H)) if iterations == "auto" else -1
    steps = richardson_lucy(y[None], inner.operator if inner else H)
    count = 0
    for x, explained in islice(steps, _MOST_RL_ITERATIONS if isinstance(iterations, str) else iterations):
        count, image = count + 1, x[0]
        if length(explained - y.clamp_min(0)) <= noise:
            break
    return inner.outward(image) if inner else image, count


def _finished(image: Tensor, iterations: int | Tensor, lam: Tensor | None = None) -> Solution:
    if not image.isfinite().all():
        raise DivergenceError("The reconstruction has non-finite values. Check the input's scale and the geometry.")
    counts = torch.as_tensor(iterations, device=image.device).expand(len(image))
    return Solution(image, counts, torch.zeros_like(counts, dtype=torch.bool), lam=lam)

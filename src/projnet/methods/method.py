"""RPGD and its baselines behind one call."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import torch
from torch import Tensor

from projnet.errors import DivergenceError, InputError
from projnet.methods.fbpconv import fbpconv
from projnet.methods.plan import RPGDSettings
from projnet.methods.richardson_lucy import richardson_lucy
from projnet.methods.rpgd import solve_adapted
from projnet.methods.tv import TVSettings, guessed, tv
from projnet.models.model import Model, recipe_of
from projnet.operators.interface import Operator, as_batch
from projnet.operators.noise_model import StatedNoise
from projnet.problems.table import problem_of
from projnet.settings import Settings
from projnet.tensors import norm

LABELS = {"rpgd": "RPGD", "fbpconv": "FBPconv", "tv": "TV", "rl": "Richardson-Lucy", "fbp": "FBP", "auto": "Auto"}
PER_IMAGE = ("iterations", "stalled", "converged", "restored", "lam", "disagreement")  # a solution's scalars
LEARNED = ("rpgd", "fbpconv")


class FBPSettings(Settings, section="fbp", conf="reconstruct.yaml"):
    window: Literal["ram-lak", "shepp-logan", "cosine", "hamming", "hann"]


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
    converged: Tensor | None = None  # (batch,), RPGD only
    resolved: Sequence[dict[str, Any]] = ()  # likewise: each image's settings, without any `auto`
    disagreement: Tensor | None = None  # (batch,): the distance of a blend's two images, relative to it

    def reports(self) -> list[dict[str, Any]]:
        """What a record says of each image."""
        columns = {key: column.tolist() for key in PER_IMAGE if (column := getattr(self, key)) is not None}
        columns |= {"resolved": self.resolved} if self.resolved else {}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


@dataclass(frozen=True)
class Method:
    """A way to reconstruct, with its settings. `window` is for plain FBP: networks get the FBP they were trained on."""

    name: str
    projector: Callable[[Tensor], Tensor] | None = None
    rpgd: RPGDSettings = field(default_factory=RPGDSettings)
    tv: TVSettings = field(default_factory=TVSettings)
    window: str = FBPSettings().window
    rl_iterations: int | str = "auto"
    noise: StatedNoise | None = None
    tv_weight: float = 0.0  # RPGD's image is blended with so much of TV's,
    tv_factor: float = 1.0  # whose lam is this many times `guess_lam`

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

    def with_iterations_of(self, H: Operator, device: torch.device) -> "Method":
        """The same, held to the number of iterations that RPGD would take with this operator."""
        assert self.projector is not None
        count = self.rpgd.iterations(recipe_of(self.projector), H, device)
        return replace(self, rpgd=self.rpgd.changed(max_iterations=count))

    def projector_for(self, H: Operator) -> Callable[[Tensor], Tensor]:
        """The projector, once it is clear that it was trained for this kind of operator."""
        assert self.projector is not None
        trained, wanted = recipe_of(self.projector).problem, None if problem_of(H).absolute_unit else H.problem_name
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
            images, counts = zip(*(richardson_lucy(each, H, self.rl_iterations, self.noise) for each in y), strict=True)
            return _finished(torch.stack(images), torch.tensor(counts))
        F = self.projector_for(H)
        if self.name == "fbpconv":
            return _finished(fbpconv(y, H, F), 1)
        result = solve_adapted(y, H, F, self.rpgd, stated=self.noise)
        shared = {key: value for key, value in vars(result).items() if key in Solution.__dataclass_fields__}
        if self.tv_weight:
            towards_tv = guessed(y, H, self.tv_factor) - result.image
            blend = result.image + self.tv_weight * towards_tv
            shared |= {"image": blend, "disagreement": (norm(towards_tv) / norm(blend)).nan_to_num(0)}
        return Solution(**shared)


def _finished(image: Tensor, iterations: int | Tensor, lam: Tensor | None = None) -> Solution:
    if not image.isfinite().all():
        raise DivergenceError("The reconstruction has non-finite values. Check the input's scale and the geometry.")
    counts = torch.as_tensor(iterations, device=image.device).expand(len(image))
    return Solution(image, counts, torch.zeros_like(counts, dtype=torch.bool), lam=lam)

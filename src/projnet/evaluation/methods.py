"""RPGD and its baselines behind one call."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from projnet.errors import DivergenceError, InputError
from projnet.io.checkpoints import Checkpoint
from projnet.limits import check_choice, check_range
from projnet.operators import Operator, Tomography
from projnet.solvers.rpgd import check_settings, rpgd
from projnet.solvers.tv import ITERATIONS, tv

LABELS = {"rpgd": "RPGD", "fbpconv": "FBPconv", "tv": "TV", "fbp": "FBP"}
LEARNED = ("rpgd", "fbpconv")


@dataclass(frozen=True)
class RPGDSettings:
    """The `rpgd` keys of conf/reconstruct.yaml."""

    gamma: float | str = 2.0
    C: float | Sequence[float] = 0.8
    step: str = "filtered"
    max_iterations: int = 40
    tol: float = 1e-3
    alpha: float = 1.0
    relax: bool = True
    turns: bool | str = "auto"
    finish: bool | str = "auto"

    def __post_init__(self) -> None:
        if isinstance(self.C, Sequence) and not isinstance(self.C, str):
            object.__setattr__(self, "C", tuple(self.C))
        check_settings(**{key: value for key, value in asdict(self).items() if key != "relax"})
        if not isinstance(self.relax, bool):
            raise InputError(f"rpgd.relax must be true or false, not {self.relax!r}.")

    def suited_to(self, checkpoint: Checkpoint) -> "RPGDSettings":
        """An automatic gamma follows the noise only for a network trained on trajectories, for which it is tuned."""
        fixed = self.gamma == "auto" and "trajectory" not in checkpoint.ensembles
        return replace(self, gamma=RPGDSettings.gamma) if fixed else self


def identifying(rpgd: dict[str, Any]) -> dict[str, Any]:
    """The `rpgd` keys less those left to the model, so that work stored by releases without them stays valid."""
    return {key: value for key, value in rpgd.items() if key not in ("turns", "finish") or value != "auto"}


@dataclass(frozen=True)
class TVSettings:
    """The `tv` keys of conf/reconstruct.yaml."""

    lam: float | str = "auto"
    iterations: int | None = None
    solver: str = "pdhg"

    def __post_init__(self) -> None:
        check_choice("tv.solver", self.solver, tuple(ITERATIONS))
        if self.lam != "auto":
            check_range("tv.lam, unless it is auto,", self.lam, 0, above=True)
        if self.iterations is not None:
            check_range("tv.iterations", self.iterations, 1, integer=True)


@dataclass(frozen=True)
class Reconstruction:
    image: Tensor  # (batch, rows, columns)
    iterations: Tensor  # (batch,): 0 for FBP, 1 for FBPconv
    stalled: Tensor  # (batch,): alpha collapsed short of a fixed point
    alphas: Tensor | None = None  # (iterations, batch), RPGD only
    residuals: Tensor | None = None  # likewise
    lam: Tensor | None = None  # (batch,), TV only


@dataclass(frozen=True)
class Method:
    """A way to reconstruct, with its settings. `window` is for plain FBP: networks get the FBP they were trained on."""

    name: str
    projector: Callable[[Tensor], Tensor] | None = None
    rpgd: RPGDSettings = field(default_factory=RPGDSettings)
    tv: TVSettings = field(default_factory=TVSettings)
    window: str = "ram-lak"

    def __post_init__(self) -> None:
        check_choice("method", self.name, tuple(LABELS))
        if self.name in LEARNED and self.projector is None:
            raise InputError(f"method={self.name} needs a trained network. Pass checkpoint=, or use method=tv or fbp.")

    @torch.no_grad()
    def __call__(self, y: Tensor, H: Operator) -> Reconstruction:
        """Reconstruct the sinograms `y` (batch, views, detectors)."""
        if not y.isfinite().all():
            raise InputError("The sinogram holds NaN or infinite values. Repair or remove them first.")
        if self.name == "tv":
            solved = tv(y, H, **asdict(self.tv))
            return _finished(solved.image, solved.iterations, solved.lam)
        if self.name == "fbp":
            return _finished(H.fbp(y, window=self.window) if isinstance(H, Tomography) else H.fbp(y), 0)
        assert self.projector is not None
        if self.name == "fbpconv":
            image = self.projector(H.fbp(y)[:, None])[:, 0]
            return _finished(image if H.mask is None else image * H.mask.to(image), 1)
        result = rpgd(y, H, self.projector, **asdict(self.rpgd))
        return Reconstruction(result.image, result.iterations, result.stalled, result.alphas, result.residuals)


def _finished(image: Tensor, iterations: int, lam: Tensor | None = None) -> Reconstruction:
    if not image.isfinite().all():
        raise DivergenceError("The reconstruction has non-finite values. Check the sinogram's scale and the geometry.")
    counts = torch.full(image.shape[:1], iterations, device=image.device)
    return Reconstruction(image, counts, torch.zeros_like(counts, dtype=torch.bool), lam=lam)

"""RPGD's settings, and the plain numbers that they come to for a model and a measurement."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import torch
from annotated_types import Ge, Gt, Le, MinLen
from torch import Tensor

from projnet.errors import InputError
from projnet.models.recipe import Recipe
from projnet.operators.interface import Operator, Step
from projnet.settings import Added, Auto, Count, NonNegative, Positive, Settings, Whole
from projnet.solvers.stopping import Stop


class RPGDSettings(Settings, section="rpgd", conf="reconstruct.yaml"):
    gamma: Positive | Auto
    C: Positive | Annotated[Sequence[Positive], MinLen(1)] | Auto
    step: Step
    max_iterations: Count | Auto
    tol: NonNegative
    alpha: Annotated[float, Gt(0), Le(1)]
    relax: bool
    turns: Annotated[bool | Auto, Added("auto")]
    finish: Annotated[bool | Auto, Added("auto")]
    guard: Annotated[bool | Auto, Added(False)]
    sharpness: Annotated[float, Ge(-2), Le(2), Added(0)]
    conditioning: Annotated[bool | Auto, Added("auto")]
    warm_start: Annotated[Whole | Auto, Added("auto")]

    def check_together(self) -> None:
        if self.C != "auto" and self.factors[-1] >= 1:
            raise InputError(f"rpgd.C, or its last value, must be below 1 for RPGD to converge, not {self.C!r}.")
        if self.conditioning is True and self.step != "filtered":
            raise InputError("rpgd.conditioning=true needs rpgd.step=filtered, which is the step the network knows.")

    @property
    def factors(self) -> Sequence[float]:
        """C as a sequence."""
        return [float(each) for each in (self.C if isinstance(self.C, tuple) else [self.C])]  # type: ignore[arg-type]

    def following(self, recipe: Recipe) -> "RPGDSettings":
        """The settings with the recipe's own in place of `auto`, as far as they do not depend on the scan."""
        own = {"gamma": recipe.gamma} | (
            {} if recipe.passes else {"C": recipe.C, "max_iterations": recipe.max_iterations}
        )
        return self.changed(**{key: value for key, value in own.items() if getattr(self, key) == "auto"})

    def iterations(self, recipe: Recipe, H: Operator, device: torch.device) -> int:
        return _chosen(self.max_iterations, recipe.passes.count(H, device) if recipe.passes else recipe.max_iterations)

    def consequences(self, recipe: Recipe) -> Iterator[str]:
        """A sentence for each `auto` that another setting keeps from following the recipe."""
        if self.step == "plain" and self.conditioning == "auto" and recipe.guided:
            yield "With rpgd.step=plain, the network sees the image alone: it knows only the filtered step."
        own = {"turns": recipe.turns and not recipe.guided, "finish": recipe.finish, "guard": recipe.guard}
        for key in own if not self.relax else ():
            if own[key] and getattr(self, key) == "auto":
                yield f"With rpgd.relax=false, rpgd.{key}=auto means false."
        if not self.relax and self.gamma == "auto" and not recipe.passes:
            yield "With rpgd.relax=false, rpgd.gamma=auto is at most 1, as a longer step would diverge."

    def resolve(self, recipe: Recipe, y: Tensor, H: Operator) -> "Plan":
        """For measurements (batch, 1, *H.measurement_shape)."""
        rule, count = recipe.passes, self.iterations(recipe, H, y.device)
        gamma = recipe.step_sizes(self.gamma, y, H).flatten()
        C = self.factors if self.C != "auto" else rule.factors(count) if rule else [recipe.C]
        vouched = replace(recipe, own_operator=H.problem_name is None)  # the user says that the step is as it expects
        if self.conditioning is True and not vouched.guides(H):
            raise InputError("rpgd.conditioning=true needs a conditioned network, trained for this kind of operator.")
        return Plan(
            self,
            gamma=gamma.clamp_max(1) if self.gamma == "auto" and not self.relax else gamma,
            C=C,
            damped_from=len(C) if self.C == "auto" and len(C) > 1 and self.relax else None,
            stop=Stop(count, self.tol),
            warm_start=_chosen(self.warm_start, rule.tv_iterations(H, y.device) if rule else 0),
            conditioned=_chosen(self.conditioning, recipe.guides(H) and self.step == "filtered"),
            self_ensemble=_chosen(self.turns, recipe.turns and (self.relax or recipe.guided)),
            finish=_chosen(self.finish, recipe.finish and self.relax),
            guard=_chosen(self.guard, recipe.guard and self.relax),
        )


@dataclass(frozen=True)
class Plan:
    """What `auto` came to. conf/reconstruct.yaml explains each part."""

    settings: RPGDSettings
    gamma: Tensor  # (batch,)
    C: Sequence[float]
    damped_from: int | None  # the iteration from which the recipe shrinks alpha on purpose
    stop: Stop
    warm_start: int
    conditioned: bool
    self_ensemble: bool
    finish: bool
    guard: bool

    @property
    def relaxation(self) -> Sequence[float]:
        """C as the iteration takes it. An infinite one holds alpha fixed."""
        return self.C if self.settings.relax else [math.inf]

    @property
    def noise_factor(self) -> float:
        return 2.0**-self.settings.sharpness

    @property
    def guard_noise_factor(self) -> float:
        # A conditioned network has already applied sharpness. Applying it here too would restore the noise.
        return max(self.noise_factor, 1) if self.conditioned else self.noise_factor

    def records(self) -> list[dict[str, Any]]:
        """For each measurement, `rpgd` settings without any `auto` that give the same image."""
        shared = {"C": list(self.C), "max_iterations": self.stop.max_iterations, "warm_start": self.warm_start}
        shared |= {"conditioning": self.conditioned, "turns": self.self_ensemble}
        shared |= {"finish": self.finish, "guard": self.guard}
        return [vars(self.settings) | shared | {"gamma": gamma} for gamma in self.gamma.tolist()]


def _chosen(setting: Any, auto: Any) -> Any:
    return auto if setting == "auto" else setting

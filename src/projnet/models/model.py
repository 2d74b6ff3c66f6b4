"""A projector that carries its recipe."""

import inspect
import logging
from collections.abc import Callable
from dataclasses import replace

from torch import Tensor, nn

from projnet.models.recipe import Recipe
from projnet.networks import Projector

log = logging.getLogger(__name__)


class Model(Projector):
    """A trained network with the recipe that `rpgd` follows for it."""

    def __init__(self, network: nn.Module, recipe: Recipe, precision: str = "auto") -> None:
        super().__init__(network, precision, settles=recipe.turns)
        self.recipe = recipe


def recipe_of(F: Callable[[Tensor], Tensor]) -> Recipe:
    """The recipe that a projector carries, or the plain one."""
    recipe, settles = F.recipe if isinstance(F, Model) else Recipe(), getattr(F, "settles", False) is True
    if not isinstance(F, Model) and any(model.recipe.turns for model in _wrapped(F)):
        log.warning("This projector wraps a model, whose recipe is not followed. To follow it, pass recipe=F.recipe.")
    # `settles` is the released switch for both.
    return recipe if settles == recipe.turns else replace(recipe, turns=settles, finish=settles)


def _wrapped(F: object) -> list[Model]:
    names = inspect.getclosurevars(F) if inspect.isfunction(F) else None
    inside = [*names.nonlocals.values(), *names.globals.values()] if names else [F]
    return [
        part for each in inside if isinstance(each, nn.Module) for part in each.modules() if isinstance(part, Model)
    ]

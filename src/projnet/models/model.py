"""A projector that carries its recipe."""

import logging
from collections.abc import Callable
from dataclasses import replace

from torch import Tensor, nn

from projnet.models.recipe import Recipe
from projnet.networks import Projector

log = logging.getLogger(__name__)


class Model(Projector):
    """A trained network with the recipe that `rpgd` follows for it. A function that wraps it has no recipe."""

    def __init__(self, network: nn.Module, recipe: Recipe, precision: str = "auto") -> None:
        super().__init__(network, precision, clamp=recipe.problem is None, settles=recipe.turns)
        self.recipe = recipe


def recipe_of(F: Callable[[Tensor], Tensor]) -> Recipe:
    """The recipe that a projector carries, or the plain one. Its attribute `settles` switches two parts of it."""
    recipe, settles = F.recipe if isinstance(F, Model) else Recipe(), getattr(F, "settles", False) is True
    parts = F.modules() if isinstance(F, nn.Module) and not isinstance(F, Model) else ()
    if any(isinstance(part, Model) and part.recipe.turns for part in parts):
        log.warning("This projector wraps a model, whose recipe is not followed. To follow it, pass recipe=F.recipe.")
    return recipe if settles == recipe.turns else replace(recipe, turns=settles, finish=settles)

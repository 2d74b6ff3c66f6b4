"""A projector that carries its recipe."""

import gc
import inspect
import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from torch import Tensor, nn

from projnet.models.recipe import Recipe
from projnet.networks import Projector

log = logging.getLogger(__name__)


class Model(Projector):
    """A trained network with the recipe that `rpgd` follows for it."""

    def __init__(self, network: nn.Module, recipe: Recipe, precision: str = "auto") -> None:
        super().__init__(network, precision, clamp=recipe.problem is None, settles=recipe.turns)
        self.recipe = recipe


def recipe_of(F: Callable[[Tensor], Tensor]) -> Recipe:
    """The recipe that a projector carries, or the plain one."""
    recipe, settles = F.recipe if isinstance(F, Model) else Recipe(), getattr(F, "settles", False) is True
    if not isinstance(F, Model) and any(model.recipe.turns for model in _wrapped(F)):
        log.warning("This projector wraps a model, whose recipe is not followed. To follow it, pass recipe=F.recipe.")
    # `settles` is the released switch for both.
    return recipe if settles == recipe.turns else replace(recipe, turns=settles, finish=settles)


def _wrapped(F: object) -> list[Model]:
    if inspect.isfunction(F):  # unlike `inspect.getclosurevars`, this bears a variable that is not set yet
        inside = [*gc.get_referents(*F.__closure__ or ()), *map(F.__globals__.get, F.__code__.co_names)]
    else:
        inside = [F.func, *F.args, *F.keywords.values()] if isinstance(F, partial) else [getattr(F, "__self__", F)]
    return [
        part for each in inside if isinstance(each, nn.Module) for part in each.modules() if isinstance(part, Model)
    ]

"""`method=fbpconv`: the network, once, on the direct inverse. It is the RPGD paper's learned baseline."""

from collections.abc import Callable

import torch
from torch import Tensor

from projnet.methods.adaptation import adaptations
from projnet.models.model import recipe_of
from projnet.operators.interface import Operator, visible


def fbpconv(y: Tensor, H: Operator, F: Callable[[Tensor], Tensor]) -> Tensor:
    """`F(H.fbp(y))` for measurements (batch, *H.measurement_shape)."""
    for_network = recipe_of(F).problem is not None

    def once(y: Tensor, H: Operator) -> Tensor:
        image = F(H.fbp(y)[:, None])[:, 0]
        return H.constrain(image) if for_network else visible(image, H)

    if (for_network or H.calibrates) and (each := adaptations(y, H, for_network)):
        return torch.stack([one.outward(once(one.y[None], one.operator)[0]) for one in each])
    return once(y, H)

"""The gradient step on the data term."""

from dataclasses import dataclass, replace

from torch import Tensor

from projnet.operators.interface import Operator
from projnet.tensors import per_item


@dataclass(frozen=True)
class GradientStep:
    """`x + gamma H^T W P W (y - H x)`, for a batch of images (batch, 1, *H.image_shape)."""

    y: Tensor  # (batch, 1, *H.measurement_shape)
    H: Operator
    gamma: Tensor  # (batch,)
    kind: str = "filtered"  # of the preconditioner P: see `Operator.precondition`
    weights: Tensor | None = None  # the diagonal of W, in the shape of y; None for the identity

    def __call__(self, x: Tensor) -> Tensor:
        return x.addcmul(per_item(self.gamma, x), self.H.descent(self.y - self.H(x), self.kind, self.weights))

    def select(self, items: Tensor) -> "GradientStep":
        """For some of the batch."""
        weights = None if self.weights is None else self.weights.expand(self.y.shape)[items]
        return replace(self, y=self.y[items], gamma=self.gamma[items], weights=weights)

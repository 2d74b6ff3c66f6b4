"""Clues to an image's error, from scanning the image again in simulation."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional

from projnet.networks.error_net import Clues
from projnet.operators.interface import Operator, visible
from projnet.operators.noise_model import white_noise

Solve = Callable[[Tensor], Tensor]

# Pixels by which a turn moves the image's edge, one for each scan. An image that was not turned would be measured
# where it agrees with the data already, and come back almost unchanged.
_TURNS = (2.5, -5.0)
_SMALLEST = 16  # side that is turned


def clues_to(x: Tensor, y: Tensor, H: Operator, solve: Solve, present: Solve) -> Clues:
    """For the images `x` that `solve` made of a batch `y`. Each clue has the shape of what `present` makes of them."""

    def change(seen: Tensor, image: Tensor) -> Tensor:
        return (present(image) - seen).abs().float()

    def unexplained(image: Tensor, measured: Tensor) -> Tensor:
        return change(present(image), image + H.descent(measured - H(image), "filtered"))

    std, white = H.noise_model(y).std, white_noise((2, len(_TURNS), *H.measurement_shape), y)
    shown = present(x)
    errors, moves, residuals = (torch.zeros(shown.shape, device=x.device) for _ in range(3))
    for pixels, draw, more in zip(_TURNS, *white, strict=True):
        angle = 2 * pixels / max(x.shape[-2:]) if x.ndim > 2 and min(x.shape[-2:]) >= _SMALLEST else 0.0
        stand_in = visible(_turned(x, angle), H)
        measured = H(stand_in) + std * draw
        found = solve(measured)
        errors = errors.hypot(_turned(change(present(stand_in), found), -angle, "bilinear"))
        residuals = residuals.hypot(_turned(unexplained(found, measured), -angle, "bilinear"))
        moves = moves.hypot(change(shown, solve(y + std * more)))
    return Clues(
        shown.abs().float() if shown.is_complex() else shown.float(),
        errors / len(_TURNS) ** 0.5,
        moves / len(_TURNS) ** 0.5,
        residuals / len(_TURNS) ** 0.5,
        unexplained(x, y),
        change(shown, x + H.descent(std * white[0, 0], "filtered")),
        change(shown, H.fbp(y)),
    )


def _turned(images: Tensor, angle: float, mode: str = "bicubic") -> Tensor:
    """In the plane of their last two axes, by a small angle in radians."""
    if not angle:
        return images
    if images.is_complex():
        return torch.complex(_turned(images.real, angle, mode), _turned(images.imag, angle, mode))
    rows, columns = images.shape[-2:]
    matrix = images.new_tensor([[[1, -angle * rows / columns, 0], [angle * columns / rows, 1, 0]]])
    grid = functional.affine_grid(matrix, [1, 1, rows, columns], align_corners=False)
    turned = functional.grid_sample(images.reshape(1, -1, rows, columns), grid, mode, "reflection", False)
    return turned.reshape(images.shape).clamp_min(images.min())  # no overshoot below air

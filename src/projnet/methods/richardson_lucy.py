"""`method=rl`: Richardson-Lucy, stopped by the discrepancy principle."""

from itertools import islice

from torch import Tensor

from projnet.errors import InputError
from projnet.operators.interface import Operator
from projnet.operators.noise_model import StatedNoise, noise_of
from projnet.solvers import richardson_lucy as solver
from projnet.tensors import norm

_MOST_ITERATIONS = 200


def richardson_lucy(y: Tensor, H: Operator, iterations: int | str, stated: StatedNoise | None) -> tuple[Tensor, int]:
    """The image of one measurement, and its iterations. With "auto", they end once the misfit is down to the noise."""
    if y.is_complex() or H.dtype.is_complex:
        raise InputError("method=rl needs real, positive measurements. Use method=tv or fbp.")
    if y.mean() < 0:
        raise InputError("method=rl needs counts, and these values are mostly negative. Add their offset back.")
    inner = H.adapted(y, False)
    noise = norm(noise_of(y[None], H, stated).std) if iterations == "auto" else -1
    steps = solver.richardson_lucy(y[None], inner.operator if inner else H)
    count = 0
    for x, residual in islice(steps, _MOST_ITERATIONS if isinstance(iterations, str) else iterations):
        count, image = count + 1, x[0]
        if norm(residual) <= noise:
            break
    return inner.outward(image) if inner else image, count

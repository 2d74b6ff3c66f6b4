"""Two ways to minimise |Hx - y|^2 / 2 + lam TV(x) over the allowed images, for a batch of measurements.

TV is isotropic, with forward differences between neighbouring pixels and none across the image's border.
"""

from collections.abc import Callable, Iterable, Iterator
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from projnet.operators.interface import Operator
from projnet.solvers.cg import conjugate_gradients
from projnet.tensors import per_item, power

Constraint = Callable[[Tensor], Tensor]  # the projection onto the allowed images

_TINY = 1e-30
_GAPS_FRACTION = 0.2  # of the bound on the steps, for values that were not measured
_dual_steps: WeakKeyDictionary[Operator, Tensor] = WeakKeyDictionary()


def pdhg(
    y: Tensor,
    H: Operator,
    constrain: Constraint,
    stages: Iterable[tuple[Tensor, int]],
    *,
    stride: float,
    data_fraction: float,
    relaxation: float,
) -> Iterator[Tensor]:
    """Over-relaxed Chambolle-Pock. The measurements' dual step may be a filter, and its proximal map is then one too.

    It yields the images after each stage, which is a weight `lam` and its iterations, and carries on from them.
    The keywords set the speed, not the limit. The TV term moves a pixel by at most `stride` times the image's level in
    a step, and the data term has `data_fraction` of the bound on the steps.
    """
    x = constrain(H.fbp(y)).clone()
    level = power(x).flatten(1).sum(1) / x.abs().flatten(1).sum(1).clamp_min(_TINY)
    reach = per_item(stride * level.clamp_min(1e-12), x)
    edge_step = (1 - data_fraction) / (4 * (x.ndim - 1) * reach)  # 4 an axis bounds the squared norm of the differences

    p = torch.zeros_like(y)
    # A filter spreads the dual into values that were not measured. They become unknowns, which drive it out again.
    filled = H.completed(y, H(x)) if H.valid is not None and _dual_step(H, y).shape[-1] > 1 else None
    if filled is not None:
        data_fraction -= _GAPS_FRACTION / 2  # which keeps the three steps together within the bound
    q = x.new_zeros(x.ndim - 1, *x.shape)  # the dual of the differences, over lam: it lies in the unit ball
    q_new, image, scratch = torch.empty_like(q), torch.empty_like(x), torch.empty_like(x)
    for lam, iterations in stages:
        tau = reach / per_item(lam, x)
        sigma = data_fraction * _dual_step(H, y).to(y.device) / per_item(tau, y)
        for _ in range(iterations):
            torch.addcmul(x, tau, H.adjoint(p), value=-1, out=image)
            image.addcmul_(reach, _add_adjoint_differences(scratch.zero_(), q), value=-1)
            image = constrain(image)
            ahead = torch.lerp(x, image, 2.0)
            x.lerp_(image, relaxation)

            residual = H(ahead)
            if filled is None:
                residual = residual - H.completed(y, residual)
            else:
                move = H.completed(torch.zeros_like(y), p * (_GAPS_FRACTION / sigma.amax(-1, keepdim=True)))
                residual, filled = residual - (filled + 2 * move), filled + relaxation * move
            if sigma.shape[-1] > 1:
                spectrum = (torch.fft.rfft(p) + sigma * torch.fft.rfft(residual)) / (1 + sigma)
                p_new = torch.fft.irfft(spectrum, y.shape[-1])
            else:
                p_new = (p + sigma * residual) / (1 + sigma)
            p = torch.lerp(p.to(p_new.dtype), p_new, relaxation)

            _differences(ahead.mul_(edge_step), q_new).add_(q)
            q.lerp_(q_new.mul_(_squared_length(q_new).clamp_min_(1).rsqrt_()), relaxation)
        yield image.clone()


def admm(
    y: Tensor, H: Operator, constrain: Constraint, lam: Tensor, iterations: int, *, grey_levels: float, cg_steps: int
) -> Tensor:
    """ADMM with one copy of x for its differences and one for its constraint, and rho = lam on `grey_levels`."""
    x = constrain(H.fbp(y)).clone()
    threshold = per_item(x.abs().flatten(1).amax(1).clamp_min(1e-12) / grey_levels, x)
    rho, nothing = per_item(lam, x) / threshold, y.new_zeros(())

    def differences(image: Tensor) -> Tensor:
        return _differences(image, image.new_empty(image.ndim - 1, *image.shape))

    def normal(image: Tensor) -> Tensor:
        return H.adjoint(H.completed(H(image), nothing)) + rho * _add_adjoint_differences(
            image.clone(), differences(image)
        )

    back_projection, image, edges = H.adjoint(H.completed(y, nothing)), x.clone(), differences(x)
    image_dual, edges_dual = torch.zeros_like(image), torch.zeros_like(edges)
    for _ in range(iterations):
        target = back_projection + rho * _add_adjoint_differences(image - image_dual, edges - edges_dual)
        x = conjugate_gradients(normal, target, x, cg_steps)
        edges_dual += differences(x)
        edges = edges_dual * (1 - threshold / _squared_length(edges_dual).sqrt().clamp_min(_TINY)).clamp_min(0)
        edges_dual -= edges
        image = constrain(x + image_dual)
        image_dual += x - image
    return image


def _dual_step(H: Operator, y: Tensor) -> Tensor:
    """The operator's dual filter P, or a plain number, scaled so that |H^T P H| <= 1."""
    if (whole := H) not in _dual_steps:
        H = whole.thinned()
        spectrum = H.dual_filter()
        if spectrum is None:
            spectrum, norm = torch.ones(1), H.norm(y.device) ** 2
        else:
            p = torch.randn(H.measurement_shape, generator=torch.Generator().manual_seed(0)).to(y.device)
            root = spectrum.sqrt().to(y.device)
            for _ in range(20):
                x = H.adjoint(torch.fft.irfft(root * torch.fft.rfft(p / p.norm()), y.shape[-1]))
                p = torch.fft.irfft(root * torch.fft.rfft(H(x)), y.shape[-1])
            norm = float(p.norm())
        _dual_steps[whole] = spectrum / (1.05 * norm)  # power iteration approaches the norm from below
    return _dual_steps[whole]


def _squared_length(q: Tensor) -> Tensor:
    """Of the vector of differences at each pixel."""
    first, *others = [*q.real, *q.imag] if q.is_complex() else q
    total = first * first
    for part in others:
        total.addcmul_(part, part)
    return total


def _differences(x: Tensor, out: Tensor) -> Tensor:
    """Fill `out` (axes, batch, ...) with the differences along each image axis of `x`."""
    for axis, (along, side) in enumerate(zip(out, x.shape[1:], strict=True), 1):
        torch.sub(x.narrow(axis, 1, side - 1), x.narrow(axis, 0, side - 1), out=along.narrow(axis, 0, side - 1))
        along.select(axis, -1).zero_()
    return out


def _add_adjoint_differences(x: Tensor, q: Tensor) -> Tensor:
    """Add to `x`, in place, the adjoint of the differences applied to `q`, which is zero at each axis's end."""
    for along in q:
        x.sub_(along)
    for axis, (along, side) in enumerate(zip(q, x.shape[1:], strict=True), 1):
        x.narrow(axis, 1, side - 1).add_(along.narrow(axis, 0, side - 1))
    return x

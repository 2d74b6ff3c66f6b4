"""Total-variation reconstruction: minimise |Hx - y|^2 / 2 + lam TV(x) over x >= 0.

TV is isotropic, with forward differences between neighbouring pixels and none across the image's border.
"""

import math
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from projnet.errors import DivergenceError, InputError
from projnet.limits import check_choice, check_range
from projnet.operators import Operator, Tomography
from projnet.solvers.noise import noise_level
from projnet.solvers.rpgd import as_batch

ITERATIONS = {"pdhg": 100, "admm": 100}  # each solver's default

# These set the speed of the primal-dual solver, not its limit. They were chosen on validation slices.
_STRIDE = 0.02  # how far the TV term may move a pixel in one step, relative to the image's level
_DATA_SHARE = 0.5  # the data term's part of the bound on the steps; the TV term has the rest
_RELAXATION = 1.8

_PAPER_RANGE = 350.0  # the paper's rho = lambda is stated for images that span 0 to 350
_CG_STEPS = 8
_TINY = 1e-30

_ramps: WeakKeyDictionary[Operator, Tensor] = WeakKeyDictionary()


@dataclass(frozen=True)
class TVResult:
    image: Tensor  # (..., rows, columns)
    iterations: int
    lam: Tensor  # (...), the weight that each slice was given


@torch.no_grad()
def tv(
    y: Tensor, H: Operator, lam: float | Tensor | str = "auto", iterations: int | None = None, solver: str = "pdhg"
) -> TVResult:
    """Reconstruct sinograms `y` (..., views, detectors), each slice independently of the others.

    `lam` is a number, one number per slice, or "auto": the weight that best predicts held-out views.
    `solver="pdhg"` is a ramp-preconditioned primal-dual method; "admm" is the paper's, with rho = lambda.
    """
    check_choice("tv.solver", solver, tuple(ITERATIONS))
    iterations = ITERATIONS[solver] if iterations is None else iterations
    check_range("tv.iterations", iterations, 1, integer=True)
    y, slices = as_batch(y, H)
    y = y[:, 0].float()

    # Solving at unit scale keeps the squares inside float32, whatever the sinogram's unit.
    unit = y.abs().amax((1, 2), keepdim=True)
    unit = torch.where(unit > 0, unit, 1.0)
    y = y / unit
    weights = _held_out_lam(y, H) if isinstance(lam, str) and lam == "auto" else _given_lam(lam, slices, y) / unit
    image = (_pdhg if solver == "pdhg" else _admm)(y, H, weights, iterations) * unit
    if not image.isfinite().all():
        raise DivergenceError("TV gave non-finite values. Try tv.lam=auto, and check the geometry.")
    return TVResult(image.reshape(*slices, *H.image_shape), iterations, (weights * unit).reshape(slices))


def guess_lam(y: Tensor, H: Tomography) -> Tensor:
    """Where a search for the weight starts, per slice: the spread that the sinogram's noise has in H.adjoint(y)."""
    floor = 2.5e-4 * y.square().mean((-2, -1)).sqrt()  # stands for the error of the model itself
    gain = H.geometry.pixel_size * math.sqrt(H.geometry.views * _detectors_per_pixel(H))
    return (gain * torch.maximum(noise_level(y), floor)).clamp_min(1e-12)


def _given_lam(lam: float | Tensor | str, slices: torch.Size, y: Tensor) -> Tensor:
    for value in lam.flatten().tolist() if isinstance(lam, Tensor) else [lam]:
        check_range("tv.lam, unless it is auto,", value, 0, above=True)
    weights = torch.as_tensor(lam).to(y)
    if weights.numel() > 1 and weights.shape != slices:
        raise InputError(f"lam has shape {tuple(weights.shape)}; give one number, or one per slice: {tuple(slices)}.")
    return weights.reshape(-1, 1, 1).expand(len(y), 1, 1)


def _held_out_lam(y: Tensor, H: Operator) -> Tensor:
    """Per slice, walk in factors of two to the weight whose image best predicts every fifth view from the rest."""
    if not isinstance(H, Tomography) or H.geometry.views < 5 or H.geometry.detectors < 3:
        raise InputError("tv.lam=auto needs a CT geometry with at least 5 views and 3 detectors. Give tv.lam a number.")
    angles = H.geometry.angles
    by_angle = sorted(range(len(angles)), key=angles.__getitem__)
    held = sorted(by_angle[2::5])
    kept = sorted(set(by_angle) - set(held))
    H_kept, H_held = (H.with_angles([angles[view] for view in views]) for views in (kept, held))

    def error(lam: Tensor, which: Tensor) -> Tensor:
        image = _pdhg(y[which][:, kept], H_kept, lam[which, None, None], ITERATIONS["pdhg"] // 2)
        return (H_held(image) - y[which][:, held]).square().sum((1, 2))

    lam = guess_lam(y, H)
    unmoved = torch.ones(len(y), dtype=torch.bool, device=y.device)
    best = error(lam, unmoved)
    for factor in (2.0, 0.5):
        walking = unmoved.clone()
        for _ in range(10):
            if not walking.any():
                break
            trial = best.masked_scatter(walking, error(lam * factor, walking))
            walking = trial < 0.998 * best  # smaller gains are chance
            lam, best = torch.where(walking, lam * factor, lam), torch.where(walking, trial, best)
            unmoved &= ~walking
    return lam[:, None, None]


def _pdhg(y: Tensor, H: Operator, lam: Tensor, iterations: int) -> Tensor:
    """Over-relaxed Chambolle-Pock. The sinogram's dual step is a filter, so its proximal map is one too."""
    mask = None if H.mask is None else H.mask.to(y)
    x = _feasible(H.fbp(y).clone(), mask)
    level = (x.square().sum((1, 2), keepdim=True) / x.sum((1, 2), keepdim=True).clamp_min(_TINY)).clamp_min(1e-12)
    stride = _STRIDE * level
    tau = stride / lam
    sigma = _DATA_SHARE * _ramp(H, y.device).to(y.device) / tau  # (batch, 1, frequencies)
    edge_step = (1 - _DATA_SHARE) / (8 * stride)  # 8 bounds the squared norm of the differences

    p = torch.zeros_like(y)
    q = x.new_zeros(2, *x.shape)  # the dual of the differences, over lam: it lies in the unit disc
    q_new, image, length = torch.empty_like(q), torch.empty_like(x), torch.empty_like(x)
    for _ in range(iterations):
        torch.addcmul(x, tau, H.adjoint(p), value=-1, out=image)
        image.addcmul_(stride, _add_adjoint_differences(length.zero_(), q), value=-1)
        ahead = torch.lerp(x, _feasible(image, mask), 2.0)
        x.lerp_(image, _RELAXATION)

        spectrum = (torch.fft.rfft(p) + sigma * torch.fft.rfft(H(ahead) - y)) / (1 + sigma)
        p.lerp_(torch.fft.irfft(spectrum, n=y.shape[-1]), _RELAXATION)

        _differences(ahead.mul_(edge_step), q_new).add_(q)
        torch.mul(q_new[0], q_new[0], out=length).addcmul_(q_new[1], q_new[1]).clamp_min_(1).rsqrt_()
        q.lerp_(q_new.mul_(length), _RELAXATION)
    return image


def _ramp(H: Operator, device: torch.device) -> Tensor:
    """The spectrum along the detector of a filter P that roughly inverts H H^T, scaled so that |H^T P H| <= 1."""
    if H not in _ramps:
        views, detectors = H.measurement_shape
        ramp = torch.ones(detectors // 2 + 1)
        if isinstance(H, Tomography):
            # Above the frequency at which neighbouring views stop overlapping, H H^T is flat.
            width = H.geometry.size * _detectors_per_pixel(H)
            ramp = (torch.fft.rfftfreq(detectors) * math.pi * width / views).clamp(1 / views, 1)
        p = torch.randn(views, detectors, generator=torch.Generator().manual_seed(0)).to(device)
        root, norm = ramp.sqrt().to(device), torch.ones(())
        for _ in range(20):  # power iteration, which approaches the norm from below
            x = H.adjoint(torch.fft.irfft(root * torch.fft.rfft(p / p.norm()), n=detectors))
            p = torch.fft.irfft(root * torch.fft.rfft(H(x)), n=detectors)
            norm = p.norm()
        _ramps[H] = ramp / (1.05 * norm.cpu())
    return _ramps[H]


def _admm(y: Tensor, H: Operator, lam: Tensor, iterations: int) -> Tensor:
    """ADMM with one copy of x for its differences and one for x >= 0; warm-started conjugate gradients update x."""
    mask = None if H.mask is None else H.mask.to(y)
    x = _feasible(H.fbp(y).clone(), mask)
    threshold = x.amax((1, 2), keepdim=True).clamp_min(1e-12) / _PAPER_RANGE
    rho = lam / threshold

    def differences(image: Tensor) -> Tensor:
        return _differences(image, image.new_empty(2, *image.shape))

    def normal(image: Tensor) -> Tensor:
        return H.adjoint(H(image)) + rho * _add_adjoint_differences(image.clone(), differences(image))

    def dot(a: Tensor, b: Tensor) -> Tensor:
        return (a * b).sum((1, 2), keepdim=True)

    back_projection, image, edges = H.adjoint(y), x.clone(), differences(x)
    image_dual, edges_dual = torch.zeros_like(image), torch.zeros_like(edges)
    for _ in range(iterations):
        residual = back_projection + rho * _add_adjoint_differences(image - image_dual, edges - edges_dual) - normal(x)
        direction, energy = residual, dot(residual, residual)
        for _ in range(_CG_STEPS):
            curved = normal(direction)
            step = energy / dot(direction, curved).clamp_min(_TINY)
            x, residual = x + step * direction, residual - step * curved
            previous, energy = energy, dot(residual, residual)
            direction = residual + energy / previous.clamp_min(_TINY) * direction

        edges_dual += differences(x)
        edges = edges_dual * (1 - threshold / torch.hypot(*edges_dual).clamp_min(_TINY)).clamp_min(0)
        edges_dual -= edges
        image = _feasible(x + image_dual, mask)
        image_dual += x - image
    return image


def _feasible(x: Tensor, mask: Tensor | None) -> Tensor:
    x.clamp_min_(0)
    return x if mask is None else x.mul_(mask)


def _differences(x: Tensor, out: Tensor) -> Tensor:
    """Fill `out` (2, batch, rows, columns) with the differences down and across `x`."""
    torch.sub(x[:, 1:], x[:, :-1], out=out[0, :, :-1])
    torch.sub(x[:, :, 1:], x[:, :, :-1], out=out[1, :, :, :-1])
    out[0, :, -1] = 0
    out[1, :, :, -1] = 0
    return out


def _add_adjoint_differences(x: Tensor, q: Tensor) -> Tensor:
    """Add to `x`, in place, the adjoint of the differences applied to `q`, whose last row and column are zero."""
    x.sub_(q[0]).sub_(q[1])
    x[:, 1:].add_(q[0, :, :-1])
    x[:, :, 1:].add_(q[1, :, :, :-1])
    return x


def _detectors_per_pixel(H: Tomography) -> float:
    return H.geometry.pixel_size / H.geometry.ray_spacing

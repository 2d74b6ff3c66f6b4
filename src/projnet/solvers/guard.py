"""The guard, a data-consistency step: what an image leaves unexplained must be noise, and the rest is put back.

The residual is brought back into the image, and split by frequency and place. Each part is compared with two bounds on
the noise in it. One is the same residual with every other row's sign turned, in which structure that neighbouring rows
share cancels and noise does not. The other, which serves where rows share too little, is simulated at the estimated
noise level. A part is put back by Wiener's gain, as far as that explains the residual.
The constants were tuned on CT's `val`.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import torch
from torch import Tensor
from torch.nn import functional

from projnet.operators.interface import Operator, visible
from projnet.operators.noise_model import NoiseModel, white_noise
from projnet.solvers.refit import coarsely_wrong, refitted
from projnet.tensors import norm, per_item, power

_BANDS = (0.0, 0.03, 0.09, 0.18, 0.3, 0.43, 0.56)  # the middle of each, in cycles per pixel
_WINDOW, _WAVES = 8, 2.0  # power is averaged over three cells each way, of so many pixels and wavelengths at least
_CHANCE, _SURE = 1.25, 1.8  # ratios of two such powers: one that chance often gives, and one that it seldom does
_DOUBT = 1.2  # the estimated noise's power may be this many times too low
_EDGE = 5.0  # a second difference of more times their mean is an edge
_GRID = 0.3  # of the measurement's second differences: what square pixels cannot explain of a sharp edge
_SHARED = 0.7  # of that, which neighbouring rows share. From 0.5 up, generated pins and plates came to no harm
_PIXEL_BLUR = 1 / 12  # half the variance of linear interpolation between pixels, in pixels squared
_ROUNDS, _LITTLE = 8, 0.2  # another round follows while one puts back more than this fraction of what it could
_EXPLAINED = 0.8  # a round that explains a smaller fraction of the excess counts in proportion, and is the last
_TINY = 1e-30
_CACHED = 2**18  # pixels that stay in the processor's cache


@torch.no_grad()
def guarded(x: Tensor, y: Tensor, H: Operator, noise: NoiseModel, noise_factor: float = 1.0) -> Tensor:
    """`x + sum_b g_b B_b r`, repeated, with `r = H^T W P W (y - H x)`, bands B_b and local gains g_b.

    An image without negative values gains none. If its coarse residual stays above the noise, it is `refitted`.

    Args:
        x: images (batch, 1, *H.image_shape).
        y: their measurements (batch, 1, *H.measurement_shape).
        H: the operator.
        noise: the noise in `y`.
        noise_factor: the noise counts as this many times its size.
    """
    unit = y.abs().flatten(1).amax(1).clamp_min(_TINY)  # keeps the squares inside float32
    # Noise that neighbours share lies at low frequencies, where it does more harm than its size says.
    std = noise.std * per_item(noise.correlation**1.5, y)
    x, y, std = (each / per_item(unit, each) for each in (x, y, std))
    y = H.completed(y, explained := H(x))
    # Both bounds take the noise for white. Smoothed noise goes on rising below the frequencies at which it shows.
    factors = noise_factor * (torch.ones_like(unit) if noise.colour is None else noise.colour.flatten())
    found = _restored(x, y, explained, H, std, factors)
    if H.pixelated and len(H.image_shape) == 2 and not x.is_complex():  # in a volume, the refit would cost too much
        allowed = _with_edges(std, y)
        i = (coarsely_wrong(y - explained, y, allowed) & (x.flatten(1).amin(1) >= 0)).nonzero()[:, 0]
        if len(i) and len(i := i[coarsely_wrong(y[i] - H(found[i]), y[i], allowed[i])]):
            found[i] = refitted(found[i], y[i], H)
    return found * per_item(unit, found)


def _restored(x: Tensor, y: Tensor, explained: Tensor, H: Operator, std: Tensor, factors: Tensor) -> Tensor:
    """`x` with the part of its residual that is more than noise. `explained` is `H(x)`."""
    x, i = x.clone(), torch.arange(len(x), device=x.device)
    # Noise that is weaker than what the image lacks gets no weights, or sparse objects' own values would barely count.
    excess = (norm(y - explained).square() - norm(std).square()).clamp_min(0) / y[0].numel()
    weights = NoiseModel(y, len(H.measurement_shape), std.maximum(per_item(excess.sqrt(), std))).weights

    def back(values: Tensor) -> Tensor:
        """As planes, (batch, planes, rows, columns)."""
        return H.descent(values, "filtered", weights[i]).reshape(len(values), -1, *(1, *H.image_shape)[-2:])

    def energy(residual: Tensor) -> Tensor:
        """In the norm that the gradient step descends."""
        weighted = weights[i] * residual
        return (weighted.conj() * H.precondition(weighted, "filtered")).real.double().flatten(1).sum(1)

    if H.pixelated:  # even the true image leaves this much unexplained
        y = y - _pixel_blur(y - explained, explained)
        std = _with_edges(std, y)
    lacking = back(y - explained)
    alternated = _powers(back(H.alternation().to(y.device) * (y - explained)))
    draw = std * white_noise(H.measurement_shape, y)
    simulated, of_noise, before = _powers(back(draw)), energy(draw), energy(y - explained)
    bounds = [
        per_item(factors**2, a) * torch.minimum(_smoothed(a), _DOUBT * _smoothed(b))
        for a, b in zip(alternated, simulated, strict=True)
    ]
    if H.pixelated:  # the first bound misses what rows share of the error at edges
        at_edges = _powers(back(_SHARED * _with_edges(0 * std, y) * white_noise(H.measurement_shape, y)))
        bounds = [bound + _smoothed(error) for bound, error in zip(bounds, at_edges, strict=True)]
    allowed = [torch.empty_like(bound) for bound in bounds]
    floor = None if x.is_complex() else per_item(torch.where(x.flatten(1).amin(1) < 0, -math.inf, 0), x)
    for number in range(_ROUNDS):
        restored = torch.zeros_like(lacking)
        for planes in _groups(lacking):
            for (band, found), bound, most in zip(_bands(lacking[:, planes]), bounds, allowed, strict=True):
                if not number:
                    most[:, planes] = _left(found, bound[:, planes])
                gain = (1 - (most[i, planes] / found.clamp_min(_TINY)).sqrt()).clamp_min(0)
                if gain.any():
                    restored[:, planes] += band * functional.interpolate(gain, band.shape[-2:], mode="bilinear")
        if not restored.any():
            break
        ahead = x[i] + visible(restored.reshape(-1, *x.shape[1:]), H)
        ahead = ahead if floor is None else ahead.maximum(floor[i])
        residual = y[i] - H(ahead)
        # Erased structure explains nearly all of the excess over the noise. The operator's own errors do not.
        after, excess = energy(residual), before[i] - of_noise[i]
        belief = torch.where(excess > 0, (before[i] - after) / (_EXPLAINED * excess), 1).clamp(0, 1)
        x[i], before[i] = x[i].lerp(ahead, per_item(belief, x).to(x.dtype)), after
        going = (belief == 1) & (norm(restored) > _LITTLE * norm(lacking))
        if not len(i := i[going]) or number == _ROUNDS - 1:
            break
        lacking = back(residual[going])
    return x


def _with_edges(std: Tensor, y: Tensor) -> Tensor:
    """The noise's standard deviation, with what square pixels cannot explain of the measurement's sharp edges."""
    if y.shape[-1] < 3:
        return std
    bends = functional.pad(y.diff(n=2).abs(), (1, 1))
    return torch.hypot(std, _GRID * (bends - _EDGE * per_item(bends.flatten(1).mean(1), bends)).clamp_min(0))


def _pixel_blur(residual: Tensor, explained: Tensor) -> Tensor:
    """The part of a residual that even the true image leaves, because pixels measure less sharply than its object."""
    if explained.shape[-1] < 3:
        return torch.zeros_like(explained)
    sharpening = functional.pad(-explained.diff(n=2), (1, 1))
    fitted = (residual * sharpening.conj()).real.double().flatten(1).sum(1) / norm(sharpening).square().clamp_min(_TINY)
    return per_item(fitted.clamp(0, _PIXEL_BLUR), explained) * sharpening


def _left(found: Tensor, noise: Tensor) -> Tensor:
    """The power that Wiener's gain leaves of a part. Where chance may explain the excess, the gain fades out."""
    ratio = (found / noise.clamp_min(_TINY)).clamp(1, 1 / _TINY)
    sure = ((ratio - _CHANCE) / (_SURE - _CHANCE)).clamp(0, 1)
    return found * (1 - sure * (1 - 1 / ratio)).square()


def _groups(images: Tensor) -> list[slice]:
    """A volume's planes, as many at a time as stay in the cache."""
    together = max(1, _CACHED // images[0, 0].numel())
    return [slice(first, first + together) for first in range(0, images.shape[1], together)]


def _powers(images: Tensor) -> list[Tensor]:
    """Each band's local power."""
    found = [[power for _, power in _bands(images[:, planes])] for planes in _groups(images)]
    return [torch.cat(parts, 1) for parts in zip(*found, strict=True)]


def _bands(images: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    """Each band of a batch (batch, planes, rows, columns), and its local power on a coarse grid."""
    rows, columns = images.shape[-2:]
    real = not images.is_complex()
    spectrum = torch.fft.rfft2(images) if real else torch.fft.fft2(images)
    for middle, weights in zip(_BANDS, _weights(rows, columns, real, images.device), strict=True):
        if real:  # a low band's weights end early, and the first transform need not go beyond them
            band = torch.fft.irfft(torch.fft.ifft(spectrum[..., : weights.shape[1]] * weights, dim=-2), columns)
        else:
            band = torch.fft.ifft2(spectrum * weights)
        cell = max(_WINDOW, _WAVES / max(middle, _BANDS[1]))
        cells = functional.adaptive_avg_pool2d(power(band), (math.ceil(rows / cell), math.ceil(columns / cell)))
        yield band, _smoothed(cells)


def _smoothed(cells: Tensor) -> Tensor:
    return functional.avg_pool2d(cells, 3, 1, 1, count_include_pad=False)


@lru_cache(maxsize=2)
def _weights(rows: int, columns: int, real: bool, device: torch.device) -> list[Tensor]:
    """Tents over the spectrum, which sum to one. For a real image, each lacks the columns beyond its foot."""
    across = torch.fft.rfftfreq(columns) if real else torch.fft.fftfreq(columns)
    radius = torch.hypot(torch.fft.fftfreq(rows)[:, None], across)
    middles = torch.tensor(_BANDS)[:, None, None]
    risen = ((radius - middles[:-1]) / middles.diff(dim=0)).clamp(0, 1)
    tents = -torch.cat([torch.ones_like(risen[:1]), risen, torch.zeros_like(risen[:1])]).diff(dim=0)
    feet = [int((across < foot).sum()) if real else columns for foot in (*_BANDS[1:], math.inf)]
    return [tent[:, :foot].contiguous().to(device) for tent, foot in zip(tents, feet, strict=True)]

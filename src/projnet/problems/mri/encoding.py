"""MRI's operators: with known coil maps, and with maps that each slice's own calibration lines give."""

import copy
import logging
import math
from functools import cached_property
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from projnet.errors import InputError
from projnet.operators.interface import Adapted, Operator, Part
from projnet.operators.noise_model import NoiseModel
from projnet.problems.mri.espirit import NARROWEST, REFERENCE_KERNEL, calibration_shape, espirit, to_centre
from projnet.problems.mri.fourier import PLANE, centred, root_sum_of_squares, tapered, to_images, to_kspace, unit_phase
from projnet.problems.mri.kspace import sampled_in
from projnet.problems.mri.spectral_noise import faint_covariance, kspace_noise, spectral_noise
from projnet.solvers.cg import conjugate_gradients
from projnet.tensors import as_tensor, exact_norm, per_item, power, seeded

log = logging.getLogger(__name__)

_CG_STEPS = 7
_UNEXPLAINED = 0.15  # of the calibration lines that maps may leave; sound ones leave a few per cent
_CLEAR_SIGNAL = 100  # times the noise, at the peak of k-space. A slice beside the object has less
_EXPECTED_ERROR = 0.25  # of the image's root mean square. The damping is the noise's variance over this one's square
_DAMPINGS = (2e-3, 0.25)
_VARIANCES = (0.3, 6.0)  # of the noise's principal components, relative to their median
# The power of the fainter half of k-space over that of its faintest part. Noise is flat, and signal rises. On `val`,
# whitening gained up to the first figure and lost beyond the second.
_RISES = (2.5, 4.0)
_KEPT_LINES = 8  # at the centre, which no method could predict from the others
_UNSEEN = 1e-3  # of the largest sensitivity


class MRI(Operator):
    """Cartesian parallel MRI, from complex images (..., rows, columns) to k-space (..., coils, rows, columns):

        y[c] = mask * FFT(maps[c] * x)

    This is the SENSE model (Pruessmann et al., Magn Reson Med 42:952, 1999). With several sets of maps, the products
    are summed over the sets. The FFT is orthonormal, and centred on the index `n // 2`.

    Args:
        mask: true where k-space is sampled: (rows, columns), or a shape that broadcasts to it.
        maps: the coils' sensitivities, (coils, rows, columns); None for one uniform coil.
            With several sets, (sets, coils, rows, columns), an image is (sets, rows, columns).
    """

    dtype = torch.complex64
    problem_name = "mri"
    pixelated = False
    damping = 0.01  # of the filtered step, relative to the largest eigenvalue
    root = torch.ones(())  # the factor on each sample in the adapted operator
    _normalised = False

    def __init__(self, mask: Tensor | ArrayLike, maps: Tensor | ArrayLike | None = None) -> None:
        mask = as_tensor(mask).detach().cpu()
        maps = (torch.ones_like(mask) if maps is None else as_tensor(maps)).detach().cpu().to(self.dtype)
        if not 2 <= maps.ndim <= 4 or not maps.isfinite().all() or not maps.any():
            raise InputError(
                f"The coil maps must be (coils, rows, columns), finite and not all zero. These are {tuple(maps.shape)}."
            )
        self.sampled = checked_mask(mask, maps.shape[-2:])
        self.maps = maps.resolve_conj().reshape(*[1] * (4 - maps.ndim), *maps.shape)
        self.image_shape = (*maps.shape[:-3], *maps.shape[-2:])
        self.measurement_shape = tuple(self.maps.shape[1:])

    def __call__(self, x: Tensor) -> Tensor:
        return to_kspace(self.coil_images(x)) * self.sampled.to(x.device)

    def adjoint(self, y: Tensor) -> Tensor:
        return self.combined(to_images(y * self.sampled.to(y.device)))

    def coil_images(self, x: Tensor) -> Tensor:
        maps = self.maps.to(x.device)
        x = x.reshape(*x.shape[: -len(self.image_shape)], len(maps), 1, *maps.shape[-2:])
        return x[..., 0, :, :, :] * maps[0] if len(maps) == 1 else (x * maps).sum(-4)

    def combined(self, coil_images: Tensor) -> Tensor:
        """The adjoint of `coil_images`."""
        x = (coil_images.unsqueeze(-4) * self._conjugates.to(coil_images.device)).sum(-3)
        return x.reshape(*coil_images.shape[:-3], *self.image_shape)

    def fbp(self, y: Tensor) -> Tensor:
        """Zero filling, with the coils combined by their maps. A network starts from the first step instead."""
        if self._normalised:
            return self.descent(y, "filtered")
        return self.adjoint(y) * self._inverse_sensitivity.square().reshape(self.image_shape).to(y.device)

    def descent(self, residual: Tensor, step: str = "plain", trust: Tensor | None = None) -> Tensor:
        """The filtered step is a damped least-squares solution, by conjugate gradients. MRI's noise is uniform."""
        if step != "filtered":
            return super().descent(residual, step)
        damping = self.damping * self._peak**2

        def normal(x: Tensor) -> Tensor:
            return self.combined(self._normal(self.coil_images(x))) + damping * x

        target = self.adjoint(residual)
        batch = target.reshape(-1, *self.image_shape)
        unit = per_item(batch.abs().flatten(1).amax(1).clamp_min(1e-30), batch)  # keeps the squares inside float32
        return (conjugate_gradients(normal, batch / unit, None, _CG_STEPS) * unit).reshape(target.shape)

    def adapted(self, y: Tensor, for_network: bool) -> Adapted | None:
        """Sets lie one below the other, as one picture. The noise is white, and the maps have the smooth phase."""
        if self._normalised or not (for_network or len(self.image_shape) > 2):
            return None
        maps, y = self.maps.to(y.device), y * self.sampled.to(y.device)
        smooth = self._smooth_images(y)
        phase = unit_phase(self.combined(smooth)).reshape(len(maps), *maps.shape[-2:])
        # Gaps in the middle of k-space hide some of the image's energy.
        hidden = (exact_norm(smooth) / exact_norm(y * self.root.to(y.device))).nan_to_num(1).clamp_min(1).item()
        factors = self._inverse_sensitivity.to(y.device) * phase
        maps = maps * factors[:, None]
        if y.any():
            whitening = _whitening(y)
            maps = torch.einsum("cd,mdrs->mcrs", whitening, maps)
            gain = power(maps).sum(1).max().rsqrt()
            maps, y = maps * gain, torch.einsum("cd,drs->crs", whitening * gain, y)
        H = self._with_maps(maps)
        H.image_shape = (len(factors) * factors.shape[1], factors.shape[2])
        H.mask, H._normalised, H._norm = (factors != 0).float().reshape(H.image_shape), True, 1.0
        unit = float(y.abs().max()) or 1.0
        size = float(power(y * self.root.to(y.device) / unit).sum() / factors[0].numel()) ** 0.5 or 1.0
        # What is hidden is all error at first. With more damping, its aliases would outlast the iterations.
        ratio = float(spectral_noise(y / unit)) / (
            size * math.hypot(_EXPECTED_ERROR * hidden, math.sqrt(hidden**2 - 1))
        )
        H.damping = min(max(ratio**2, _DAMPINGS[0]), _DAMPINGS[1])
        factors = factors.reshape(self.image_shape)
        inverse = torch.where(factors == 0, 0, 1 / factors)
        return Adapted(
            H,
            y,
            lambda x: x.reshape(*x.shape[:-2], *self.image_shape) * factors,
            lambda x: (x * inverse).reshape(*x.shape[: -len(self.image_shape)], *H.image_shape),
        )

    def noise_model(self, y: Tensor) -> NoiseModel:
        return kspace_noise(y, self.sampled)

    def hold_out(self, fold: int = 0) -> tuple[Part, Part]:
        """A fifth of the samples away from the centre; whole lines of them, if lines were sampled."""
        shape = [side if axis in self._undersampled_axes else 1 for axis, side in enumerate(self.sampled.shape, -2)]
        centre = centred(torch.ones([min(side, _KEPT_LINES) for side in shape], dtype=torch.bool), tuple(shape))
        held = ((5 * torch.rand(shape, generator=seeded())).floor() == fold) & ~centre
        return self._part(self.sampled & ~held), self._part(self.sampled & held)

    def _part(self, sampled: Tensor) -> Part:
        H = copy.copy(self)
        H.sampled = sampled
        vars(H).pop("_undersampled_axes", None)
        return Part(H, lambda y: y * sampled.to(y.device))

    def _with_maps(self, maps: Tensor) -> "MRI":
        return MRI(self.sampled, maps)

    def _normal(self, coil_images: Tensor) -> Tensor:
        """Sampling k-space is a circular convolution, which needs no centring, and none along an axis that is whole."""
        sampled, axes = torch.fft.ifftshift(self.sampled).to(coil_images.device), self._undersampled_axes
        return torch.fft.ifftn(torch.fft.fftn(coil_images, dim=axes) * sampled, dim=axes)

    def _smooth_images(self, y: Tensor) -> Tensor:
        """The coil images at low resolution. Where the middle of k-space has gaps, least squares fills them."""
        if min(calibration_shape(self.sampled)) >= NARROWEST or len(y) == 1:
            return _smooth_images(y, self.sampled)
        filled = to_kspace(self.coil_images(self.descent(y, "filtered")))
        return _smooth_images(filled, torch.ones_like(self.sampled))

    @cached_property
    def _undersampled_axes(self) -> tuple[int, ...]:
        varying = tuple(axis for axis in PLANE if (self.sampled != self.sampled.narrow(axis, 0, 1)).any())
        return varying or (-1,)

    @cached_property
    def _conjugates(self) -> Tensor:
        return self.maps.conj().resolve_conj()

    @cached_property
    def _sensitivity(self) -> Tensor:
        return power(self.maps).sum(1).sqrt()

    @cached_property
    def _peak(self) -> float:
        return float(self._sensitivity.max())

    @property
    def _inverse_sensitivity(self) -> Tensor:
        return torch.where(self._sensitivity > _UNSEEN * self._peak, 1 / self._sensitivity, 0)


class CoilSampling(Operator):
    """MRI without given maps, from coil images (coils, rows, columns) to their sampled k-space.

    A solver works with the maps that ESPIRiT finds in each slice. It fills in only what was not measured.
    """

    dtype = torch.complex64
    problem_name = "mri"
    pixelated = False
    calibrates = True
    settings: Any = None  # those that made it
    reference: Tensor | None = None  # k-space from which the maps are found, in the place of the slice's own
    reference_lines = 0  # a simulation scans so many lines apart, as that reference
    maps: Tensor | None = None  # (coils, rows, columns), if they are given

    def __init__(self, sampled: Tensor, coils: int, sets: int | None = None) -> None:
        self.sampled, self.sets = sampled, sets
        self.image_shape = self.measurement_shape = (coils, *sampled.shape)
        self._norm = 1.0

    def __call__(self, x: Tensor) -> Tensor:
        return to_kspace(x) * self.sampled.to(x.device)

    def adjoint(self, y: Tensor) -> Tensor:
        return to_images(y * self.sampled.to(y.device))

    def picture(self, x: Tensor) -> Tensor:
        return root_sum_of_squares(x)

    def noise_model(self, y: Tensor) -> NoiseModel:
        return kspace_noise(y, self.sampled)

    def adapted(self, y: Tensor, for_network: bool) -> Adapted:
        noise, own_lines = float(spectral_noise(y)), self.reference is None and self.maps is None
        # A roll of k-space is a slope of the phase, which the way out undoes.
        shift = to_centre(y, self.sampled) if own_lines else (0, 0)
        y, sampled = y.roll(shift, PLANE), self.sampled.roll(shift, PLANE)
        if self.maps is not None or not y.any():
            maps = (torch.ones_like(y) if self.maps is None else self.maps.to(y))[None]
        elif self.reference is None:
            maps = espirit(y, sampled, noise, self.sets)
        else:  # its middle is too bright to show its noise, which is taken to be the scan's
            maps = espirit(self.reference.to(y), sampled_in(self.reference), noise, self.sets, REFERENCE_KERNEL)
        calibrated = MRI(sampled, maps)
        if own_lines and (peak := float(y.abs().max())) > _CLEAR_SIGNAL * noise:
            _warn_of_poor_maps(calibrated, y / peak)
        inner = calibrated.adapted(y, True)
        assert inner is not None

        def completed(x: Tensor) -> Tensor:
            filled = to_kspace(calibrated.coil_images(inner.outward(x)))
            return to_images(torch.where(sampled.to(y.device), y, filled).roll((-shift[0], -shift[1]), PLANE))

        def combined(x: Tensor) -> Tensor:
            return inner.inward(calibrated.combined(to_images(to_kspace(x).roll(shift, PLANE)) if any(shift) else x))

        return inner._replace(outward=completed, inward=combined)


def checked_mask(mask: Tensor, shape: tuple[int, ...]) -> Tensor:
    if mask.ndim > 2 or any(side not in (1, full) for side, full in zip(mask.shape[::-1], shape[::-1], strict=False)):
        raise InputError(f"The mask has shape {tuple(mask.shape)}, which does not fit k-space of {tuple(shape)}.")
    if not ((mask == 0) | (mask == 1)).all() or not mask.any():
        raise InputError("The mask must be 1 where k-space is sampled and 0 elsewhere, with at least one sample.")
    return (mask != 0).expand(shape).contiguous()


def _whitening(y: Tensor) -> Tensor:
    """Mixes the coils so that their noise is equal and unshared. Less so where faint signal may pass for noise."""
    faintest, half = faint_covariance(y := y / y.abs().max()), faint_covariance(y, 0.5)
    rise = float(half.trace().real / faintest.trace().real)
    strength = min(max((_RISES[1] - rise) / (_RISES[1] - _RISES[0]), 0), 1)
    variances, vectors = torch.linalg.eigh(faintest)
    relative = variances / variances[variances > 1e-6 * variances[-1]].median()
    return (vectors * relative.clamp(*_VARIANCES) ** (-strength / 2)) @ vectors.mH


def _warn_of_poor_maps(H: MRI, y: Tensor) -> None:
    smooth = _smooth_images(y, H.sampled)
    if (left := (smooth - H.coil_images(H.combined(smooth))).norm() / smooth.norm()) > _UNEXPLAINED:
        log.warning(
            "The coil maps leave %.0f %% of the calibration lines unexplained, so the image may have ghosts. "
            "Check scan.axes, or try operator.sets=2.",
            100 * left,
        )


def _smooth_images(y: Tensor, sampled: Tensor) -> Tensor:
    """The coil images of the calibration region alone."""
    shape = tuple(min(max(side, 4), full) for side, full in zip(calibration_shape(sampled), y.shape[-2:], strict=True))
    return to_images(centred(tapered(centred(y, shape)), y.shape[-2:]))


def with_phase(coil_images: Tensor) -> Tensor:
    """The root sum of squares of (coils, rows, columns), with the phase that the coils' principal component sees."""
    unit = coil_images.abs().max().clamp_min(1e-30)
    coil_images = coil_images / unit
    smooth = _smooth_images(to_kspace(coil_images), torch.ones(coil_images.shape[1:], dtype=torch.bool))
    weights = torch.linalg.eigh(smooth.flatten(1) @ smooth.flatten(1).mH).eigenvectors[:, -1]
    weights = weights * unit_phase(weights[weights.abs().argmax()]).conj()
    detail, reference = (smooth.conj() * coil_images).sum(0), torch.einsum("c,crs->rs", weights.conj(), smooth)
    return unit * root_sum_of_squares(coil_images) * unit_phase(detail) * unit_phase(reference)

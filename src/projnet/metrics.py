"""Image quality, real or complex. An image is the last `ndim` axes, and each function gives one value per image."""

import numpy as np
import torch
from torch import Tensor

from projnet.errors import InputError
from projnet.operators import Operator
from projnet.tensors import power


def snr(estimate: Tensor, truth: Tensor, ndim: int = 2) -> Tensor:
    """The truth's norm over the error's, in dB."""
    estimate, truth = _pair(estimate, truth, ndim)
    return _decibels(power(truth).sum(-1), power(estimate - truth).sum(-1))


def regressed_snr(estimate: Tensor, truth: Tensor, ndim: int = 2) -> Tensor:
    """The SNR after the best gain and offset, as in Gupta et al. (IEEE Trans Med Imaging 37:1440, 2018):

        max over a, b of  20 log10(|truth| / |a * estimate + b - truth|)

    Args:
        estimate: (..., *image_shape), real or complex, in any unit.
        truth: of the same shape, or one image (*image_shape) for all estimates.
        ndim: the number of axes in `image_shape`.

    Returns:
        (...), in dB.
    """
    estimate, truth = _pair(estimate, truth, ndim)
    centred = estimate - estimate.mean(-1, keepdim=True)
    energy = power(centred).sum(-1, keepdim=True).clamp_min(torch.finfo(torch.float64).tiny)
    slope = (centred.conj() * truth).sum(-1, keepdim=True) / energy
    return snr(slope * centred + truth.mean(-1, keepdim=True), truth, 1)


def psnr(estimate: Tensor, truth: Tensor, ndim: int = 2) -> Tensor:
    """Peak SNR in dB. The peak is each true image's range."""
    estimate, truth = _pair(estimate, truth, ndim)
    return _decibels(_range(truth).square(), power(estimate - truth).mean(-1))


def ssim(estimate: Tensor, truth: Tensor, ndim: int = 2) -> Tensor:
    """Structural similarity in an 11 x 11 Gaussian window: of a volume by planes, of complex values by magnitude."""
    from torchmetrics.functional.image import structural_similarity_index_measure  # slow to import

    plane = tuple(truth.shape[-min(ndim, 2) :])
    if len(plane) < 2 or min(plane) < 6:
        raise InputError(f"SSIM needs images of at least 6 x 6 pixels, not {plane}.")
    estimate, truth = map(_shown, _pair(estimate, truth, ndim))
    exact = torch.float64 if truth.is_cuda else torch.float32  # a GPU may convolve float32 in the coarser TF32
    images = [(image / _range(truth)[..., None]).to(exact).reshape(-1, 1, *plane) for image in (estimate, truth)]
    with torch.autocast(truth.device.type, enabled=False):
        values = structural_similarity_index_measure(images[0], images[1], data_range=1.0, reduction="none")
    return torch.as_tensor(values).float().reshape(*truth.shape[:-1], -1).mean(-1)


def image_scores(estimate: Tensor, truth: Tensor, H: Operator) -> dict[str, Tensor]:
    """All four scores. `sinogram_snr` compares `H(estimate)` with the exact measurements, `H(truth)`."""
    explained = snr(H(estimate), H(truth), len(H.measurement_shape))
    leading = truth.ndim - len(H.image_shape)
    estimate, truth = H.picture(estimate), H.picture(truth)
    ndim = truth.ndim - leading
    return {
        "snr": regressed_snr(estimate, truth, ndim),
        "sinogram_snr": explained,
        "psnr": psnr(estimate, truth, ndim),
        "ssim": ssim(estimate, truth, ndim),
    }


def misfit(image: Tensor, y: Tensor, H: Operator) -> Tensor:
    """`|H(image) - y| / |y|`: how far the image is from explaining its measurements."""
    explained = H(image)
    return 10 ** (-snr(explained, H.completed(y, explained), len(H.measurement_shape)) / 20)


def _pair(estimate: Tensor, truth: Tensor, ndim: int) -> tuple[Tensor, Tensor]:
    """Both in double precision, with each image along the last axis."""
    estimate, truth = (x if isinstance(x, Tensor) else torch.from_numpy(np.array(x)) for x in (estimate, truth))
    # One truth may serve many estimates, but (n, 1, ...) against (n, ...) would compare every pair.
    if not 1 <= ndim <= truth.ndim or truth.shape not in (estimate.shape, estimate.shape[-ndim:]):
        raise InputError(f"Cannot compare {ndim}D images of shapes {tuple(estimate.shape)} and {tuple(truth.shape)}.")
    precise = torch.complex128 if estimate.is_complex() or truth.is_complex() else torch.float64
    estimate = estimate.to(precise).flatten(-ndim)
    return estimate, truth.to(estimate).flatten(-ndim).expand_as(estimate)


def _shown(image: Tensor) -> Tensor:
    return image.abs() if image.is_complex() else image


def _range(truth: Tensor) -> Tensor:
    span = _shown(truth).amax(-1) - _shown(truth).amin(-1)
    return torch.where(span > 0, span, 1)


def _decibels(signal: Tensor, error: Tensor) -> Tensor:
    return torch.where(error == 0, torch.inf, 10 * torch.log10(signal / error)).float()

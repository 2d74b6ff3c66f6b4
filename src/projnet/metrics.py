"""Image quality. Each function takes (..., rows, columns) and gives one value per image, (...)."""

from collections.abc import Callable

import torch
from torch import Tensor

from projnet.errors import InputError

_IMAGE = (-2, -1)


def snr(estimate: Tensor, truth: Tensor) -> Tensor:
    """The truth's norm over the error's, in dB."""
    estimate, truth = _pair(estimate, truth)
    return _decibels(truth.square().sum(_IMAGE), (estimate - truth).square().sum(_IMAGE))


def regressed_snr(estimate: Tensor, truth: Tensor) -> Tensor:
    """The paper's figure of merit: the SNR of `a * estimate + b` for the best a and b, in dB."""
    estimate, truth = _pair(estimate, truth)
    centred = estimate - estimate.mean(_IMAGE, keepdim=True)
    power = centred.square().sum(_IMAGE, keepdim=True)
    slope = (centred * truth).sum(_IMAGE, keepdim=True) / power.clamp_min(torch.finfo(power.dtype).tiny)
    return snr(slope * centred + truth.mean(_IMAGE, keepdim=True), truth)


def psnr(estimate: Tensor, truth: Tensor) -> Tensor:
    """Peak SNR in dB. The peak is each true image's range."""
    estimate, truth = _pair(estimate, truth)
    return _decibels(_range(truth).square(), (estimate - truth).square().mean(_IMAGE))


def ssim(estimate: Tensor, truth: Tensor) -> Tensor:
    """Structural similarity with an 11 x 11 Gaussian window, on each true image's range."""
    from torchmetrics.functional.image import structural_similarity_index_measure  # slow to import

    estimate, truth = _pair(estimate, truth)
    if min(truth.shape[-2:]) < 6:
        raise InputError(f"SSIM needs images of at least 6 x 6 pixels, not {tuple(truth.shape[-2:])}.")
    scale = _range(truth)[..., None, None]
    exact = torch.float64 if truth.is_cuda else torch.float32  # a GPU may convolve float32 in the coarser TF32
    images = [(image / scale).to(exact).reshape(-1, 1, *truth.shape[-2:]) for image in (estimate, truth)]
    with torch.autocast(truth.device.type, enabled=False):
        values = structural_similarity_index_measure(images[0], images[1], data_range=1.0, reduction="none")
    return torch.as_tensor(values).float().reshape(truth.shape[:-2])


def image_scores(estimate: Tensor, truth: Tensor, H: Callable[[Tensor], Tensor]) -> dict[str, Tensor]:
    """All four scores. The sinogram SNR compares `H(estimate)` with the exact sinogram, `H(truth)`."""
    return {
        "snr": regressed_snr(estimate, truth),
        "sinogram_snr": snr(H(estimate), H(truth)),
        "psnr": psnr(estimate, truth),
        "ssim": ssim(estimate, truth),
    }


def misfit(image: Tensor, y: Tensor, H: Callable[[Tensor], Tensor]) -> Tensor:
    """`|H(image) - y| / |y|`: how far the image is from explaining its measurements."""
    return 10 ** (-snr(H(image), y) / 20)


def _pair(estimate: Tensor, truth: Tensor) -> tuple[Tensor, Tensor]:
    estimate, truth = torch.as_tensor(estimate), torch.as_tensor(truth)
    # One truth may serve many estimates, but (n, 1, ...) against (n, ...) would compare every pair.
    if truth.ndim < 2 or estimate.shape[-2:] != truth.shape[-2:] or (estimate.shape != truth.shape and truth.ndim > 2):
        raise InputError(f"Cannot compare images of shapes {tuple(estimate.shape)} and {tuple(truth.shape)}.")
    return estimate.double(), truth.to(estimate.device).double().expand_as(estimate)


def _range(truth: Tensor) -> Tensor:
    span = truth.amax(_IMAGE) - truth.amin(_IMAGE)
    return torch.where(span > 0, span, 1)


def _decibels(signal: Tensor, error: Tensor) -> Tensor:
    return torch.where(error == 0, torch.inf, 10 * torch.log10(signal / error)).float()

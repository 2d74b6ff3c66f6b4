"""The centred, orthonormal Fourier transform between images and k-space, whose centre is at index `n // 2`."""

import torch
from torch import Tensor
from torch.nn import functional

PLANE = (-2, -1)


def to_kspace(images: Tensor, axes: tuple[int, ...] = PLANE) -> Tensor:
    return torch.fft.fftshift(torch.fft.fftn(torch.fft.ifftshift(images, axes), dim=axes, norm="ortho"), axes)


def to_images(kspace: Tensor, axes: tuple[int, ...] = PLANE) -> Tensor:
    return torch.fft.fftshift(torch.fft.ifftn(torch.fft.ifftshift(kspace, axes), dim=axes, norm="ortho"), axes)


def centred(values: Tensor, shape: tuple[int, ...]) -> Tensor:
    """The last two axes, cut or padded with zeros to `shape` around their centre."""
    (top, bottom), (left, right) = (
        (new // 2 - old // 2, (new + 1) // 2 - (old + 1) // 2)
        for old, new in zip(values.shape[-2:], shape, strict=True)
    )
    return functional.pad(values, (left, right, top, bottom))


def tapered(region: Tensor) -> Tensor:
    """The middle of k-space under a Hann window, so that its images do not ring."""
    down, across = (torch.cos(torch.pi * (torch.arange(n) - n // 2) / (n + 1)).square() for n in region.shape[-2:])
    return region * torch.outer(down, across).to(region.device)


def root_sum_of_squares(coil_images: Tensor) -> Tensor:
    """Over the coils of (..., coils, rows, columns)."""
    return coil_images.abs().double().square().sum(-3).sqrt().to(coil_images.real.dtype)


def unit_phase(values: Tensor) -> Tensor:
    return torch.where(values == 0, 1, values.sgn())

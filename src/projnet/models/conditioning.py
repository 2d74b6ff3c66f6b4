"""What a conditioned network is told about a measurement, in training and in reconstruction alike."""

import math
from typing import NamedTuple, Self
from weakref import WeakKeyDictionary

import torch
from torch import Tensor
from torch.nn import functional

from projnet.networks.conditioned import Channels
from projnet.operators.interface import Operator, visible
from projnet.operators.noise_model import NoiseModel, white_noise
from projnet.solvers.rpgd import Iterate
from projnet.tensors import per_item

_WINDOW = 16  # pixels over which the noise's standard deviation is taken
_BLOB = 0.1  # the coarse probe's width, relative to the image's; 16 views resolve it
_LEAST_ALPHA = 1e-3  # a move that was relaxed further drowns in the rounding of float32
_coverages: WeakKeyDictionary[Operator, tuple[float, float]] = WeakKeyDictionary()


class Conditioning(NamedTuple):
    """The part of the network's input that stays the same through a run, for a batch of measurements."""

    measured: Tensor  # H^T P y
    noise: Tensor  # the local standard deviation of the noise that a gradient step brings in
    coverage: tuple[float, float]
    unrelaxed_move: bool = False  # as in `Recipe`

    @classmethod
    def of(
        cls, y: Tensor, H: Operator, noise: NoiseModel, noise_factor: float = 1.0, unrelaxed_move: bool = False
    ) -> Self:
        """For measurements (batch, 1, *H.measurement_shape), whose noise is taken as `noise_factor` times its size."""
        draw = H.descent(white_noise(H.measurement_shape, y) * noise.coarse_std, "filtered", noise.weights)
        return cls(H.descent(y, "filtered"), noise_factor * local_std(draw), coverage(H, y.device), unrelaxed_move)

    def select(self, items: Tensor) -> "Conditioning":
        return self._replace(measured=self.measured[items], noise=self.noise[items])

    def channels(self, v: Tensor, now: Iterate) -> Tensor:
        """The network's input (batch, 7, *image_shape) for `v`, which a gradient step made of `now.x`."""
        move = v - now.v if now.k > 1 else torch.zeros_like(v)
        if self.unrelaxed_move:
            move = move / per_item(now.alpha.clamp_min(_LEAST_ALPHA), v)
        fine, coarse = (v.new_full((), fraction).expand_as(v) for fraction in self.coverage)
        stack = torch.cat(Channels(v, v - now.x, move, v - self.measured, self.noise, fine, coarse), 1)
        return stack.to(torch.complex64 if v.is_complex() else torch.float32)


def coverage(H: Operator, device: torch.device) -> tuple[float, float]:
    """The fraction of fine detail, and of coarse shapes, that one filtered step restores: 1 where all is measured.

    Each is `<p, H^T P H p> / <p, p>`, for a probe p: white noise, and a round blob of zero mean.
    """
    H = H.plane or H
    if H not in _coverages:
        axes = torch.meshgrid(*(torch.linspace(-0.5, 0.5, side) for side in H.image_shape), indexing="ij")
        squared = torch.stack(axes).square().sum(0)
        blob = (len(axes) - squared / _BLOB**2) * torch.exp(-squared / (2 * _BLOB**2))
        speckle = white_noise(H.image_shape, squared) * (squared <= 0.25)
        probes = visible(torch.stack([speckle, blob]).to(device, H.dtype), H)
        restored = (probes.conj() * H.descent(H(probes), "filtered")).real.flatten(1).double().sum(1)
        fine, coarse = (restored / probes.abs().square().flatten(1).double().sum(1).clamp_min(1e-30)).tolist()
        _coverages[H] = round(fine, 4), round(coarse, 4)
    return _coverages[H]


def local_std(images: Tensor) -> Tensor:
    """Around each pixel, within its plane."""
    rows, columns = (math.ceil(side / _WINDOW) for side in images.shape[-2:])
    planes = images.reshape(-1, 1, *images.shape[-2:])
    std = functional.adaptive_avg_pool2d(planes.abs().double().square(), (rows, columns)).sqrt().to(images.real.dtype)
    return functional.interpolate(std, images.shape[-2:], mode="bilinear").reshape(images.shape)

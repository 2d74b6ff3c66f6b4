"""Radial, spiral and any other k-space that lies off the grid, through FINUFFT."""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from projnet.errors import InputError
from projnet.operators.interface import Adapted, Operator, Part
from projnet.operators.linear import Linear
from projnet.operators.noise_model import NoiseModel
from projnet.problems.mri import nlinv
from projnet.problems.mri.encoding import MRI
from projnet.problems.mri.espirit import espirit
from projnet.problems.mri.fourier import centred, root_sum_of_squares, tapered, to_images, to_kspace
from projnet.problems.mri.spectral_noise import kspace_noise, spectral_noise

_CALIBRATION, _COARSE = 24, 48  # samples along a side of the gridded middle, and of the image that it is cut from
_VIRTUAL_COILS = 8


class Nufft:
    """`to_kspace` of (..., size, size) at the points (spokes, samples, 2), in cycles per pixel. It runs on the CPU."""

    def __init__(self, trajectory: Tensor, size: int) -> None:
        self.trajectory, self.size, self._plans = trajectory, size, dict[int, Any]()

    def __call__(self, x: Tensor) -> Tensor:
        return Linear.apply(x, self._forward, self._back)

    def adjoint(self, y: Tensor) -> Tensor:
        return Linear.apply(y, self._back, self._forward)

    @cached_property
    def density_weights(self) -> Tensor:
        """(spokes, samples): 1 on a full grid, and less where samples crowd (Pipe and Menon, Magn Reson Med 41:179)."""
        wide = Nufft(self.trajectory, 2 * self.size)
        window = 1 - (torch.arange(2 * self.size) - self.size).abs() / self.size  # whose spectrum is never negative
        weights = torch.ones(self.trajectory.shape[:2])
        for _ in range(8):
            crowding = wide(torch.outer(window, window) * wide.adjoint(weights.to(torch.complex64))).real
            weights = weights / (4 * crowding).clamp_min(1e-6)
        return weights

    @cached_property
    def _kernel(self) -> Tensor:
        spread = Nufft(self.trajectory, 2 * self.size).adjoint(self.density_weights.to(torch.complex64))
        return torch.fft.fft2(torch.fft.ifftshift(spread)).real * 2 / self.size

    def weighted_normal(self, x: Tensor) -> Tensor:
        """`adjoint(density_weights * self(x))`, which is a convolution."""
        spectra = torch.fft.fft2(x, self._kernel.shape) * self._kernel.to(x.device)
        return torch.fft.ifft(torch.fft.ifft(spectra)[..., : self.size], dim=-2)[..., : self.size, :]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_plans": {}}

    def _forward(self, x: Tensor) -> Tensor:
        values = x.reshape(-1, self.size, self.size).to(torch.complex64).contiguous().numpy(force=True)
        y = torch.from_numpy(self._plan(len(values)).execute(values))
        return y.reshape(*x.shape[:-2], *self.trajectory.shape[:2]).to(x.device) / self.size

    def _back(self, y: Tensor) -> Tensor:
        values = y.flatten(-2).reshape(math.prod(y.shape[:-2]), -1).to(torch.complex64).contiguous().numpy(force=True)
        x = torch.from_numpy(self._plan(len(values)).execute_adjoint(values))
        return x.reshape(*y.shape[:-2], self.size, self.size).to(y.device) / self.size

    def _plan(self, count: int) -> Any:
        import finufft

        if count not in self._plans:
            options: dict[str, Any] = {"eps": 1e-4, "isign": -1, "dtype": "complex64", "nthreads": 1}
            self._plans[count] = finufft.Plan(2, (self.size, self.size), count, **options)
            self._plans[count].setpts(*(2 * np.pi * self.trajectory.reshape(-1, 2).T).float().contiguous().numpy())
        return self._plans[count]


class Spokes(Operator):
    """From coil images (coils, size, size) to k-space (coils, spokes, samples). A solver finds the maps in the data.

    Args:
        trajectory: (spokes, samples, 2), as (row, column) in cycles per pixel, from -0.5 to 0.5.
    """

    dtype = torch.complex64
    problem_name = "mri"
    pixelated = False
    calibrates = True
    settings: Any = None  # those that made it

    def __init__(self, trajectory: Tensor, size: int, coils: int, sets: int | None = None) -> None:
        if not trajectory.isfinite().all() or not 0.1 < trajectory.abs().max() <= 0.55:
            raise InputError(
                f"The trajectory reaches {float(trajectory.abs().max()):.4g}. It must be in cycles per pixel, from "
                "-0.5 to 0.5. Divide radians by 2 pi, and cycles per field of view by operator.size."
            )
        self._nufft, self.sets, self.sampled = (
            Nufft(trajectory, size),
            sets,
            torch.ones(trajectory.shape[:2], dtype=torch.bool),
        )
        self.image_shape, self.measurement_shape = (coils, size, size), (coils, *trajectory.shape[:2])

    def __call__(self, x: Tensor) -> Tensor:
        return self._nufft(x)

    def adjoint(self, y: Tensor) -> Tensor:
        return self._nufft.adjoint(y)

    def fbp(self, y: Tensor) -> Tensor:
        """Gridding."""
        return self._nufft.adjoint(y * self._nufft.density_weights.to(y.device))

    def is_too_small_for(self, y: Tensor) -> bool:
        """Whether the object reaches the image's edge."""
        coarse = functional.adaptive_avg_pool2d(self.picture(self.fbp(y))[None], 32)[0]
        return bool(torch.cat([coarse[[0, -1]], coarse.T[[0, -1]]]).max() > 0.3 * coarse.max())

    def picture(self, x: Tensor) -> Tensor:
        return root_sum_of_squares(x)

    def noise_model(self, y: Tensor) -> NoiseModel:
        return kspace_noise(y, self.sampled)

    def adapted(self, y: Tensor, for_network: bool) -> Adapted:
        basis = torch.linalg.eigh(y.flatten(1) @ y.flatten(1).mH / y.abs().max().clamp_min(1e-30) ** 2)[1][
            :, -_VIRTUAL_COILS:
        ]
        y = torch.einsum("cv,crs->vrs", basis.conj(), y)
        middle, noise = self._gridded_middle(y), float(spectral_noise(y))
        calibration = centred(torch.ones(middle.shape[1:], dtype=torch.bool), self.image_shape[1:])
        whole = centred(middle, self.image_shape[1:])
        maps = espirit(whole, calibration, noise, self.sets or 1) if y.any() else torch.ones_like(whole)[None]
        calibrated = WeightedSpokes(self._nufft, maps, to_images(centred(tapered(middle), self.image_shape[1:])))
        inner = calibrated.adapted(y, True)
        assert inner is not None

        def outward(x: Tensor) -> Tensor:
            return torch.einsum("cv,...vrs->...crs", basis, calibrated.coil_images(inner.outward(x)))

        def inward(x: Tensor) -> Tensor:
            return inner.inward(calibrated.combined(torch.einsum("cv,...crs->...vrs", basis.conj(), x)))

        return Adapted(inner.operator, inner.y * calibrated.root.to(y.device), outward, inward)

    def _gridded_middle(self, y: Tensor) -> Tensor:
        """Cartesian calibration lines, from a coarse image. A spiral's own middle may have gaps."""
        size, trajectory = self.image_shape[-1], self._nufft.trajectory
        coarse = min(_COARSE, size)
        near = trajectory.abs().amax(-1) * size < coarse / 2
        nufft, unit = Nufft(trajectory[near][None] * size / coarse, coarse), y.abs().max().clamp_min(1e-30)
        target = nufft.adjoint(y[:, near][:, None] * nufft.density_weights.to(y.device) / unit)
        images = nlinv.coil_images(target, nufft.weighted_normal)
        return centred(to_kspace(images), (min(_CALIBRATION, size),) * 2) * unit


class WeightedSpokes(MRI):
    """With coil maps. Each sample is scaled by the root of its density weight, so it acts as a Cartesian scan does."""

    def __init__(self, nufft: Nufft, maps: Tensor, smooth: Tensor) -> None:
        super().__init__(torch.ones(maps.shape[-2:]), maps)
        self._nufft, self._smooth, self.root = nufft, smooth, nufft.density_weights.sqrt()
        self.sampled, self.measurement_shape = self.root > 0, (maps.shape[1], *self.root.shape)

    def __call__(self, x: Tensor) -> Tensor:
        return self._nufft(self.coil_images(x)) * (self.root * self.sampled).to(x.device)

    def adjoint(self, y: Tensor) -> Tensor:
        return self.combined(self._nufft.adjoint(y * (self.root * self.sampled).to(y.device)))

    def noise_model(self, y: Tensor) -> NoiseModel:
        root = self.root.to(y.device)
        return NoiseModel(y, 3, kspace_noise(y / root, self.sampled).std * root)

    def hold_out(self, fold: int = 0) -> tuple[Part, Part]:
        """Every fifth spoke."""
        held = (torch.arange(len(self.root)) % 5 == (2 + fold) % 5)[:, None]
        return self._part(self.sampled & ~held), self._part(self.sampled & held)

    def _part(self, sampled: Tensor) -> Part:
        H, pick = super()._part(sampled)
        assert isinstance(H, WeightedSpokes)
        H._nufft = Nufft(self._nufft.trajectory, self._nufft.size)
        H._nufft.density_weights = self.root.square() * sampled
        return Part(H, pick)

    def _normal(self, coil_images: Tensor) -> Tensor:
        return self._nufft.weighted_normal(coil_images)

    def _smooth_images(self, y: Tensor) -> Tensor:
        return self._smooth

    def _with_maps(self, maps: Tensor) -> Self:
        return type(self)(self._nufft, maps, self._smooth)

"""A DeepInverse operator in projnet's solvers, and a DeepInverse denoiser as the projector. Needs `deepinv`."""

import math

import deepinv
import torch

import projnet
from projnet.data.sources import DataSettings, open_split


class Physics(projnet.Operator):
    """Any linear physics on real images of one channel."""

    def __init__(self, physics, image_shape):
        self.physics, self.image_shape = physics, image_shape
        self.measurement_shape = tuple(physics.A(torch.zeros(1, 1, *image_shape)).shape[2:])

    def __call__(self, x):
        return self._batched(self.physics.A, x)

    def adjoint(self, y):
        return self._batched(self.physics.A_adjoint, y)

    def _batched(self, apply, values):
        result = apply(values.reshape(-1, 1, *values.shape[-2:]))
        return result.reshape(*values.shape[:-2], *result.shape[2:])


class Tomography(Physics):
    """With a direct inverse to start from, and the ramp filter in the gradient step."""

    def fbp(self, y):
        return self._batched(self.physics.fbp, y)

    def precondition(self, residual, step="plain"):
        detectors, views = self.measurement_shape
        ramp = math.pi / views * torch.fft.rfftfreq(2 * detectors).clamp_min(0.25 / detectors)
        capped = ramp.clamp_max(views / self.norm() ** 2)[:, None]  # or sparse views would overshoot
        return torch.fft.irfft(torch.fft.rfft(residual, 2 * detectors, -2) * capped, dim=-2)[..., :detectors, :]


SIZE = 96
physics = deepinv.physics.Tomography(24, SIZE, normalize=False)
H = Tomography(physics, (SIZE, SIZE))
projnet.check_operator(H)
truth = open_split(DataSettings(), "test", SIZE)[0]
y = H(truth)

denoiser, shipped = deepinv.models.TVDenoiser(n_it_max=20), projnet.load_projector()
images = {
    "FBP": H.fbp(y),
    "RPGD with DeepInverse's denoiser": projnet.rpgd(y, H, lambda x: denoiser(x, 0.02).relu(), max_iterations=30).image,
    "RPGD with the shipped model": projnet.rpgd(y, H, shipped, max_iterations=30, conditioning=True).image,
}
for name, image in images.items():
    print(f"{name}: {projnet.regressed_snr(image, truth):.1f} dB")

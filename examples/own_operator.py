"""Fill in an image of which every second row is lost, with an operator and a projector of your own."""

import torch
from torch.nn.functional import avg_pool2d

import projnet
from projnet.data.sources import DataSettings, open_split


class Inpainting(projnet.Operator):
    def __init__(self, size):
        self.image_shape, self.measurement_shape = (size, size), (size // 2, size)

    def __call__(self, x):
        return x[..., ::2, :]

    def adjoint(self, y):
        x = y.new_zeros(*y.shape[:-2], *self.image_shape)
        x[..., ::2, :] = y
        return x


def smooth(x):
    return torch.lerp(x, avg_pool2d(x, 3, stride=1, padding=1), 0.3)


H = Inpainting(128)
projnet.check_operator(H)
truth = open_split(DataSettings(), "test", 128)[0]
y = H(truth)

images = {"Adjoint": H.adjoint(y), "TV": projnet.tv(y, H, lam=0.01).image, "RPGD": projnet.rpgd(y, H, smooth).image}
for name, image in images.items():
    print(f"{name}: {projnet.regressed_snr(image, truth):.1f} dB")

"""Reconstruct one noisy scan of a generated material from smoother to sharper, and draw sharpness.png."""

import torch
from matplotlib.figure import Figure

import projnet
from projnet.data.sources import DataSettings, open_split

truth = open_split(DataSettings(phantom_kind="materials"), "test", 192)[4]
H = projnet.ParallelBeam(192, views=180)
y = H(truth)
y += 0.025 * y.mean() * torch.randn(y.shape, generator=torch.Generator().manual_seed(0))

images = {f"sharpness {dial}": projnet.reconstruct(y, H, rpgd={"sharpness": dial}).image for dial in range(-2, 3)}
images |= {"true image": truth}

figure = Figure(figsize=(12, 2.4), layout="constrained")
for axes, (name, image) in zip(figure.subplots(1, len(images)), images.items(), strict=True):
    axes.imshow(image, cmap="gray", vmin=0, vmax=float(truth.max()))
    axes.set_title(name)
    axes.set_axis_off()
figure.savefig("sharpness.png")

"""Simulate an accelerated scan of a generated head with eight coils, and draw what each method makes of it."""

import numpy as np
from matplotlib.figure import Figure

import projnet
from projnet.datasets.splits import DataSettings
from projnet.problems.noise import Noise
from projnet.problems.table import problem_of
from projnet.seeding import generator

keys = {"problem": "mri", "size": 192, "acceleration": 6, "center_lines": 20}
problem = problem_of(keys)
head = problem.images(DataSettings(), "test", 192)[0]
coil_images, H, kspace = problem.scene(head, problem.operator(keys), Noise(snr_db=35), generator(0))
np.save("kspace.npy", kspace)

truth, methods = H.picture(coil_images), {"Zero filled": "fbp", "TV": "tv", "RPGD": "rpgd"}
images = {name: projnet.reconstruct("kspace.npy", "mri", method=method).image for name, method in methods.items()}

figure = Figure(figsize=(10, 2.8), layout="constrained")
for axes, (name, image) in zip(figure.subplots(1, 4), {"Truth": truth, **images}.items(), strict=True):
    axes.imshow(image, cmap="gray", clim=(0, 0.8 * truth.max()))
    axes.set_title(name if image is truth else f"{name}, {projnet.regressed_snr(image, truth):.1f} dB")
    axes.set_axis_off()
figure.savefig("mri.png")

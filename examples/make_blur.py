"""Shake a generated picture, and draw what each method makes of it."""

import numpy as np
import tifffile
from matplotlib.figure import Figure
from scipy.signal import convolve2d

import projnet
from projnet.problems.blur.leaves import dead_leaves
from projnet.problems.blur.psfs import drawn

rng = np.random.default_rng(4)
scene, psf = dead_leaves(200, rng), drawn("shake", 3.5, 1, rng)
blurred, edge = convolve2d(scene, psf, "valid"), len(psf) // 2
blurred += rng.normal(0, 0.01, blurred.shape)
tifffile.imwrite("blurred.tif", blurred.astype(np.float32))
tifffile.imwrite("psf.tif", psf.astype(np.float32))

truth, methods = scene[edge:-edge, edge:-edge], {"Richardson-Lucy": "rl", "TV": "tv", "RPGD": "rpgd"}
images = {name: projnet.reconstruct("blurred.tif", {"psf": "psf.tif"}, method=m).image for name, m in methods.items()}

figure = Figure(figsize=(10, 2.8), layout="constrained")
for axes, (name, image) in zip(figure.subplots(1, 4), {"Blurred": blurred, **images}.items(), strict=True):
    axes.imshow(image, cmap="gray", clim=(0, 1))
    axes.set_title(f"{name}, {projnet.regressed_snr(image, truth):.1f} dB")
    axes.set_axis_off()
figure.savefig("blur.png")

"""RPGD beside Richardson-Lucy at its best iteration, on generated Z stacks: `python benchmarks/z_stacks.py`.

The objects are filaments, shells and spots, which go on beyond the stack. --report takes others than those for tuning.
"""

import argparse
import logging
from itertools import islice

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from timing import header, row

import projnet
from projnet.metrics import snr
from projnet.solvers.richardson_lucy import richardson_lucy

SHAPE, MOST = (24, 64, 64), 6000  # a stack, and iterations of Richardson-Lucy


def beam(kind: str) -> np.ndarray:
    """A Gaussian beam, in which each plane has all of the light; or its square, as in a confocal microscope."""
    z, y, x = np.ogrid[-8:9, -12:13, -12:13]
    variance = 1.3**2 * (1 + (z / 2) ** 2)
    psf = (np.exp(-(x**2 + y**2) / (2 * variance)) / variance) ** (1 + (kind == "confocal"))
    return (psf / psf.sum()).astype(np.float32)


def specimen(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    def field(width: float) -> np.ndarray:
        values = gaussian_filter(rng.standard_normal(shape), (width / 2, width, width))
        return values / values.std()

    shells = np.exp(-(((field(7) - 1) / 0.15) ** 2))
    filaments = np.exp(-(field(8) ** 2 + field(8) ** 2) / 0.03)
    return (0.5 * shells + filaments + 0.7 / (1 + np.exp(12 * (2.3 - field(3)))) + 0.02).astype(np.float32)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--report", action="store_true")
    rng = np.random.default_rng(2 * parser.parse_args().report)
    logging.getLogger("projnet").addHandler(logging.NullHandler())
    header("SNR in dB", "PSF", "Photons", "Blurred", "Richardson-Lucy", "RPGD", "Its best iteration")
    for kind, photons in (("confocal", 50), ("confocal", 1000), ("wide field", 200), ("wide field", 5000)):
        H = projnet.StackBlur(SHAPE, beam(kind))
        scene = projnet.StackBlur([side + 2 * 12 for side in SHAPE], H.psf)
        x, inner = torch.from_numpy(specimen(scene.image_shape, rng)), (slice(12, -12),) * 3
        x *= photons / scene(x)[inner].max()
        truth, y = scene.picture(x)[inner], torch.from_numpy(rng.poisson(scene(x)[inner].clamp_min(0))).float()
        best, at = torch.tensor(-np.inf), 0
        for count, (each, _) in enumerate(islice(richardson_lucy(y[None], H), MOST), 1):
            best, at = max((best, at), (snr(H.picture(each[0]), truth, 3), count))
            if count > at + 50:
                break
        image = projnet.reconstruct(y, {"psf": H.psf}, check=False).image
        row(kind, photons, *(f"{score:.2f}" for score in (snr(y, truth, 3), best, snr(image, truth, 3))), at)


if __name__ == "__main__":
    main()

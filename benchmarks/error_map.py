"""How well the error map foretells the true errors, beside an edge map, and what it costs.

    python benchmarks/error_map.py ct=DIR mri=DIR blur=DIR [split=test] [images=4]

The scans are simulated, and reconstructed by `projnet.reconstruct`. For CT, DIR is what wide_data.py lays out.
"""

import sys
import time

import numpy as np
import torch
from error_training import inside
from scipy import ndimage, stats
from timing import header, row

import projnet
from projnet.datasets.splits import DataSettings
from projnet.evaluation.scoring import simulate
from projnet.problems.blur import psfs
from projnet.problems.noise import Noise
from projnet.problems.table import open_split, problem_of
from projnet.seeding import generator

WINDOW = 7  # pixels, of the true error's local root mean square and of the edge map
SHAKE = psfs.drawn("shake", 3.0, 1, generator(0)).tolist()
ARC = {"views": 120, "arc": 120}
# The images' folder, the operator and the noise. CT is simulated on a grid twice as fine as the image's.
CASES = {
    "ct": {
        "Patients, 30 views, 45 dB": ("patients", {"views": 30}, {"snr_db": 45}),
        "Patients, 72 views, 1e4 photons": ("patients", {"views": 72}, {"photons": 1e4}),
        "Patients, 120 degrees, 1e5 photons": ("patients", ARC, {"photons": 1e5}),
        "Limbs and heads, 30 views, 45 dB": ("limbs", {"views": 30}, {"snr_db": 45}),
        "Materials, 72 views, 1e4 photons": ("materials", {"views": 72}, {"photons": 1e4}),
    },
    "mri": {
        "MRI, 4x, 30 dB": ("", {"acceleration": 4, "size": 192}, {"snr_db": 30}),
        "MRI, 8x, 30 dB": ("", {"acceleration": 8, "size": 192}, {"snr_db": 30}),
    },
    "blur": {
        "Microscopy, Gaussian of 2 pixels, 30 dB": ("", {"sigma": 2.0}, {"snr_db": 30}),
        "Microscopy, shaken, 500 photons": ("", {"psf": SHAKE}, {"photons": 500}),
        "Microscopy, enlarged twice, 40 dB": ("", {"psf": "bicubic", "stride": 2}, {"snr_db": 40}),
    },
}


def local(values):
    return np.sqrt(ndimage.uniform_filter(np.square(values, dtype=float), WINDOW).clip(0))


def scores(truth, y, H):
    """The share that twice the map covers, its rank correlation, the edge map's, and its cost in reconstructions."""
    start = time.process_time()
    projnet.reconstruct(y, H, check=False)
    plain = time.process_time() - start
    result = projnet.reconstruct(y, H, error_map=True, check=False)
    cost = (time.process_time() - start) / plain - 2
    image, expected = result.image, result.error_map
    if image.shape != truth.shape:  # with its margin, or as coil images
        image, expected = H.picture(image), H.picture(expected)
    error, within = (image - truth).abs().numpy(), inside(truth).numpy()
    maps = expected.numpy(), local(np.hypot(*np.gradient(image.numpy())))
    ranks = [stats.spearmanr(each[within], local(error)[within]).statistic for each in maps]
    return np.mean((error <= 2 * maps[0])[within]), *ranks, cost


def main(*arguments):
    keys = dict(argument.split("=", 1) for argument in arguments)
    split, count = keys.pop("split", "test"), int(keys.pop("images", 4))
    header("Inside the object", "Scan", "Covered", "Rank correlation", "An edge map's", "Cost, in reconstructions")
    for problem, root in keys.items():
        for name, (folder, operator, noise) in CASES[problem].items():
            operator = {"size": 256} | operator | ({} if problem == "ct" else {"problem": problem})
            H, results = problem_of(operator).operator(operator), []
            data = DataSettings(root=root, values="attenuation" if problem == "ct" else "auto")
            images = open_split(data, split, operator["size"] * (1 + (problem == "ct")), H)
            fitting = [k for k, each in enumerate(images.names) if folder in each]
            for place in np.linspace(0, len(fitting) - 1, count).round().astype(int):
                truth, y = simulate(images, fitting[place], H, Noise(jitter_deg=0, **noise), 0)
                results.append(scores(H.picture(truth), y, H))
            covered, *ranks = np.mean(results, 0)[:3]
            row(name, f"{covered:.1%}", *(f"{each:.3f}" for each in ranks), f"{np.median(results, 0)[3]:.1f}")


if __name__ == "__main__":
    with torch.no_grad():
        main(*sys.argv[1:])

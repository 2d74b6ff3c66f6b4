"""Draw overview.png: a generated measurement of each problem, its direct inverse, RPGD's image, and its error map."""

from matplotlib.figure import Figure

import projnet
from projnet.datasets.splits import DataSettings
from projnet.problems.blur.psfs import drawn
from projnet.problems.noise import Noise
from projnet.problems.table import problem_of
from projnet.seeding import generator

SIZE, SHAKE = 192, drawn("shake", 3.5, 1, generator(3)).tolist()
SCANS = {  # the operator, the noise, and the kind of object
    "CT, 24 views": ({"views": 24}, Noise(snr_db=50), "body"),
    "CT, low dose": ({"views": 240}, Noise(photons=2e3), "body"),
    "MRI, 6x": ({"problem": "mri", "acceleration": 6, "center_lines": 16}, Noise(snr_db=35), "body"),
    "Deconvolution": ({"problem": "blur", "psf": SHAKE}, Noise(snr_db=35), "body"),
    "Super-resolution, 4x": ({"problem": "blur", "psf": "bicubic", "stride": 4}, Noise(), "body"),
}

figure = Figure(figsize=(10, 6.1), layout="constrained")
grid = figure.subplots(3, len(SCANS), subplot_kw={"xticks": [], "yticks": []})
for number, (title, (keys, noise, kind)) in enumerate(SCANS.items()):
    problem, fineness = problem_of(keys), 1 if "problem" in keys else 2
    image = problem.images(DataSettings(phantom_kind=kind), "test", fineness * SIZE)[number]
    truth, H, y = problem.scene(image, problem.operator(keys | {"size": SIZE}), noise, generator(0))
    given = {key: value for key, value in keys.items() if key in ("problem", "psf", "stride")} or H  # as a user has it
    direct, result = projnet.reconstruct(y, given, method="fbp"), projnet.reconstruct(y, given, error_map=True)
    white = H.picture(truth).quantile(0.995)
    grid[0, number].imshow(direct.image, cmap="gray", clim=(0, white))
    grid[1, number].imshow(result.image, cmap="gray", clim=(0, white))
    grid[2, number].imshow(result.error_map, cmap="inferno", clim=(0, 0.1 * white))
    grid[0, number].set_title(title)
for axes, label in zip(grid[:, 0], ("Direct inverse", "projnet", "Expected error"), strict=True):
    axes.set_ylabel(label, size="large")
figure.savefig("overview.png")

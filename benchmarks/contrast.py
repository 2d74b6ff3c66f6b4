"""Measure how much contrast TV and RPGD keep of a faint lesion, and of a crack one pixel wide.

    python benchmarks/contrast.py DATA_ROOT [--checkpoint FILE] [--split val] [--sharpness 0 1]

Each scan is simulated twice with the same noise, with the feature and without it, and the images are subtracted.
"""

import argparse

import torch
from timing import header, row
from torch import Tensor
from torch.nn.functional import avg_pool2d

import projnet
from projnet.datasets.splits import DataSettings
from projnet.methods.method import Method
from projnet.methods.plan import RPGDSettings
from projnet.methods.tv import TVSettings, guess_lam
from projnet.problems.noise import Noise
from projnet.problems.table import measure, open_split
from projnet.seeding import generator

RADIUS, CONTRAST = 6, 0.05  # pixels, and 50 HU
LESION_SCANS = [(None, 0.25), (40, 16.0)]  # SNR in dB, and TV's lambda, from val
SIDE = 256  # of the cracked disc's image
CRACK_SCANS = [(45, None), (45, 40), (180, 40)]  # views, and SNR in dB


def lesion(image: Tensor) -> Tensor:
    """A disc on the smoothest patch of soft tissue."""
    side = 4 * RADIUS + 1
    mean, square = avg_pool2d(torch.stack([image, image**2]), side, 1, side // 2)
    roughness = torch.where((mean - 1.08).abs() < 0.1, square - mean**2, torch.inf)
    row, column = divmod(int(roughness.argmin()), len(image))
    along = torch.arange(len(image))
    return CONTRAST * (torch.hypot((along[:, None] - row).float(), (along - column).float()) <= RADIUS)


def cracked_plastic(fineness: int = 1) -> tuple[Tensor, Tensor]:
    """A uniform disc, and what three empty cracks at different angles take from it, as batches of one.

    On a grid that is finer than the image's, the cracks cut through its pixels, as real ones do.
    """
    size = SIDE * fineness
    along = torch.arange(size) - (size - 1) / 2
    disc, cracks = (0.42 * size - torch.hypot(along, along[:, None])).clamp(0, 1), torch.zeros(size, size)
    steps = torch.arange(size // 4)
    for start, slope in ((0.25, 0.0), (0.4, 0.3), (0.55, 0.8)):
        for across in range(fineness):
            cracks[(start * size + slope * steps).long() + across, size // 3 + steps] = -1
    return disc[None], cracks[None]


def scan(images: Tensor, H: projnet.Operator, snr_db: float | None) -> Tensor:
    return torch.stack([measure(image, H, Noise(snr_db=snr_db), generator(0, k)) for k, image in enumerate(images)])


def kept(methods: list[Method], truth: Tensor, feature: Tensor, H: projnet.Operator, snr_db: float | None) -> list[str]:
    present, absent = scan(truth + feature, H, snr_db), scan(truth, H, snr_db)
    feature = avg_pool2d(feature, feature.shape[-1] // H.image_shape[-1])
    changes = (method(present, H).image - method(absent, H).image for method in methods)
    return [f"{(change * feature).sum() / feature.square().sum():.0%}" for change in changes]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root")
    parser.add_argument("--checkpoint")
    parser.add_argument("--split", default="test")
    parser.add_argument("--slices", type=int, default=3)
    parser.add_argument("--sharpness", type=float, nargs="+", default=[0])
    arguments = parser.parse_args()
    F = projnet.load_projector(arguments.checkpoint)
    learned = [Method("rpgd", F, RPGDSettings(sharpness=each)) for each in arguments.sharpness]
    columns = "Views", "SNR", "TV", *(f"RPGD, sharpness {each:g}" for each in arguments.sharpness)

    data = DataSettings(root=arguments.root, val_limit=arguments.slices, test_limit=arguments.slices)
    truth, H = torch.stack(list(open_split(data, arguments.split, 512))), projnet.ParallelBeam(512, 45)
    discs = torch.stack([lesion(image) for image in truth])
    header(f"Contrast kept of a {1000 * CONTRAST:.0f} HU disc, {2 * RADIUS} pixels wide", *columns)
    for snr_db, lam in LESION_SCANS:
        row(45, snr_db, *kept([Method("tv", tv=TVSettings(lam)), *learned], truth, discs, H, snr_db))

    for fineness, kind in ((1, "cracks that fill whole pixels"), (2, "cracks drawn on a finer grid")):
        header(f"Contrast kept of {kind}. TV has the lambda that comes nearest to the true image", *columns)
        disc, cracks = cracked_plastic(fineness)
        for views, snr_db in CRACK_SCANS:
            H = projnet.ParallelBeam(SIDE, views)
            y = scan(disc + cracks, H, snr_db)
            lams = guess_lam(y, H) * 2.0 ** torch.arange(-2, 4)
            images = projnet.tv(y.expand(len(lams), -1, -1), H, lams).image
            scores = projnet.regressed_snr(images, avg_pool2d(disc + cracks, fineness).expand_as(images))
            tuned = Method("tv", tv=TVSettings(float(lams[scores.argmax()])))
            row(views, snr_db, *kept([tuned, *learned], disc, cracks, H, snr_db))


if __name__ == "__main__":
    main()

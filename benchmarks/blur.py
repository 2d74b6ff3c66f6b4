"""Deconvolution and super-resolution on public test sets, beside tuned TV and Richardson-Lucy.

python benchmarks/blur.py OPTICS [microscopy] [set12] [levin] [set5] [checkpoint=FILE]
"""

import csv
import sys
from pathlib import Path
from statistics import fmean

import h5py
import numpy as np
import torch
from PIL import Image
from scipy import ndimage, signal
from timing import header, row

import projnet
from projnet.evaluation.search import ladder, search
from projnet.methods.method import Method
from projnet.methods.tv import TVSettings
from projnet.pipeline.choosing import MethodSettings, build_method
from projnet.problems.blur import psfs

TV_ITERATIONS = 150


class Case:
    """A blurred picture, and the PSNR of an estimate of it. As in the command, the scene goes on beyond its edges."""

    def __init__(self, y, psf, psnr, stride=1):
        self.y, self.psnr = torch.from_numpy(y.astype(np.float32)), psnr
        self.H = projnet.Blur([side * stride for side in y.shape], psf, stride, "open")

    def score(self, method):
        return self.psnr(self.H.picture(method(self.y[None], self.H).image)[0].numpy())


def psnr(image, truth, peak=255):
    return 10 * np.log10(peak**2 / np.mean((image - truth.astype(float)) ** 2))


def as_bytes(truth):
    return lambda image: psnr(image.clip(0, 255).round(), truth)


def tuned(make, start, cases):
    """The method whose one setting does best on these cases."""
    found = search(lambda keys: fmean(case.score(make(keys["it"])) for case in cases), [ladder("it", start)], 5)
    return make(found.best["it"])


def compare(name, cases, tuning, rpgd, lam):
    tv = tuned(lambda lam: Method("tv", tv=TVSettings(lam, TV_ITERATIONS)), lam, tuning)
    rl = tuned(lambda count: Method("rl", rl_iterations=max(round(count), 1)), 16.0, tuning)
    scores = np.array([[case.score(method) for method in (Method("fbp"), rl, tv, rpgd)] for case in cases])
    lead = scores[:, 3] - scores[:, 2]
    settings = f"{tv.tv.lam:g}, {rl.rl_iterations}"
    row(
        name,
        *(f"{mean:.2f}" for mean in scores.mean(0)),
        f"{lead.mean():+.2f}",
        f"{sum(lead > 0)} of {len(lead)}",
        settings,
    )


def levin_kernels(folder):
    with h5py.File(folder / "kernels/Levin09.mat") as file:
        return [file[reference][()].T for reference in file["kernels"][()].ravel()]


def microscopy(folder, rpgd):
    """Each image spans 0 to 255. It is blurred by a Gaussian, and only the part that the blur covers whole is kept."""

    def cases(split, sigma, noise):
        psf, rng = psfs.gaussian(sigma), np.random.default_rng(0)
        for path in sorted((folder / "microscopy" / split).glob("*.png")):
            image, edge = np.array(Image.open(path), float), len(psf) // 2
            image = 255 * (image - image.min()) / np.ptp(image)
            y = signal.fftconvolve(image, psf, "valid")
            inner = image[edge:-edge, edge:-edge]
            yield Case(y + noise * rng.standard_normal(y.shape), psf, lambda x, inner=inner: psnr(x, inner))

    for sigma, noise in ((1.5, 2.55), (2.5, 7.65)):
        tuning = list(cases("val", sigma, noise))[::3]
        compare(
            f"Microscopy, Gaussian {sigma}, noise {noise}",
            list(cases("test", sigma, noise)),
            tuning,
            rpgd,
            noise**2 / 32,
        )


def set12(folder, rpgd):
    """Circular blur of 8-bit images, as in DPIR. Each image meets two kernels, and so each kernel three images."""
    kernels = levin_kernels(folder)

    def case(path, psf, noise):
        image = np.array(Image.open(path).convert("L"))
        y = ndimage.convolve(image, psf, mode="wrap") + np.random.RandomState(0).normal(0, noise, image.shape)
        return Case(y, psf, as_bytes(image))

    paths, others = (sorted((folder / "testsets" / name).glob("*.png")) for name in ("set12", "set3c"))
    for noise in (2.55, 7.65):
        cases = [case(path, kernels[(n + turn) % 8], noise) for n, path in enumerate(paths) for turn in (0, 4)]
        tuning = [case(path, kernels[3 * n], noise) for n, path in enumerate([*others[::2], paths[0]])]
        compare(f"Set12, noise {noise}", cases, tuning, rpgd, noise**2 / 32)


def levin(folder, rpgd):
    """Each estimate is aligned to a quarter of a pixel, and scored without 15 pixels at each edge."""
    kernels, cases, folder = levin_kernels(folder), [], folder / "real_blur/levin"
    for entry in csv.DictReader((folder / "shifts.csv").read_text().splitlines()):
        name, shift = entry["file"], (-int(entry["shift_down"]), -int(entry["shift_right"]))
        y, sharp = (np.array(Image.open(folder / each).convert("L")) for each in (name, f"{name[:3]}_sharp.png"))

        def aligned(image, sharp=sharp, shift=shift):
            moved, steps = np.roll(image, shift, (0, 1)), np.arange(-3, 4) / 4
            rows = (moved + abs(d) * (np.roll(moved, int(np.sign(d)), 0) - moved) for d in steps)
            both = (each + abs(d) * (np.roll(each, int(np.sign(d)), 1) - each) for each in rows for d in steps)
            return max(psnr(each[15:-15, 15:-15], sharp[15:-15, 15:-15]) for each in both)

        cases.append(Case(y, kernels[int(name[-5]) - 1][::-1, ::-1].copy(), aligned))
    compare("Levin's photographs", cases, cases[::9], rpgd, 0.125)


def set5(folder, rpgd):
    """On luma that Pillow's antialiased bicubic filter has shrunk, without `stride` pixels at each edge."""
    header("Set5, PSNR in dB", "Scale", "Bicubic", "RPGD")
    for stride in (2, 3, 4):
        scores = []
        for path in sorted((folder / "testsets/set5").glob("*.png")):
            luma = np.array(Image.open(path).convert("RGB")) @ np.array([65.481, 128.553, 24.966]) / 255 + 16
            rows, columns = (side // stride for side in luma.shape)
            luma, inner = luma[: rows * stride, : columns * stride].round(), np.s_[stride:-stride, stride:-stride]
            small = Image.fromarray(luma.astype(np.float32)).resize((columns, rows), Image.BICUBIC)
            case = Case(np.array(small), psfs.bicubic(stride), lambda x, t=luma, i=inner: psnr(x[i], t[i]), stride)
            scores.append((case.psnr(np.array(small.resize(luma.shape[::-1], Image.BICUBIC))), case.score(rpgd)))
        row(stride, *(f"{mean:.2f}" for mean in np.mean(scores, 0)))


def main(folder, *arguments):
    keys = dict(argument.split("=") for argument in arguments if "=" in argument)
    rpgd = build_method(MethodSettings(**keys), None, None, None, operator={"problem": "blur"})[0]
    parts = {part.__name__: part for part in (microscopy, set12, levin, set5)}
    names = [argument for argument in arguments if "=" not in argument] or list(parts)
    if names != ["set5"]:
        header("PSNR in dB", "Set", "Wiener", "Richardson-Lucy", "TV", "RPGD", "Lead over TV", "Ahead on", "Settings")
    for name in names:
        parts[name](Path(folder), rpgd)


if __name__ == "__main__":
    main(*sys.argv[1:])

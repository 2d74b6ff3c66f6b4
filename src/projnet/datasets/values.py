"""Which stored values mean air and water, in files that do not declare HU."""

import logging
from collections.abc import Sequence

import numpy as np

from projnet.errors import InputError
from projnet.io.slices import Slice

log = logging.getLogger(__name__)

SCALES = {"hu": (-1000.0, 0.0), "attenuation": (0.0, 1.0)}


def guess_scale(sample: Sequence[Slice]) -> tuple[float, float]:
    """The values of (air, water) that suit a sample of a data set's slices. Logs the assumption."""
    pixels = [_thinned(item.read()) for item in sample]
    negative = [item for item, values in zip(sample, pixels, strict=True) if values.min() < -500]
    small = [item for item, values in zip(sample, pixels, strict=True) if values.any() and np.abs(values).max() < 8]
    if negative and small:
        raise InputError(
            f"{negative[0].path} looks like HU, but {small[0].path} has values near 1. "
            "Save all files on one scale, or state it with data.values."
        )
    air, water, meaning = _interpret(np.concatenate(pixels))
    if not water > air:
        raise InputError(f"{sample[0].path} and the files like it are blank: nearly every pixel is {air:g}.")
    log.info(
        "Assuming that the %s files hold %s: air is %g and water is %g. If not, set data.values.",
        sample[0].format,
        meaning,
        air,
        water,
    )
    return air, water


def _thinned(image: np.ndarray) -> np.ndarray:
    step = max(image.shape) // 256 + 1
    return image[::step, ::step].flatten()


def _interpret(values: np.ndarray) -> tuple[float, float, str]:
    low, high = np.percentile(values, [1, 99.9]).tolist()
    for offset in (0, 1024, 32768):  # unsigned formats store HU shifted
        if np.mean(np.abs(values - offset + 1000) < 60) > 0.02 and np.mean(np.abs(values - offset) < 120) > 0.1:
            return offset - 1000.0, float(offset), f"HU + {offset}" if offset else "HU"
    if -4096 <= low <= -100 and (low <= -900 or high < 4096):
        return (*SCALES["hu"], "HU")
    if low > -0.5 and 0.5 <= high <= 8:
        return (*SCALES["attenuation"], "attenuation relative to water")
    air = 0.0 if -high / 2 < low < 0 else low  # slightly negative values are noise around zero
    solid = values[values >= air + (high - air) / 4]
    return float(f"{air:.5g}"), float(f"{np.median(solid):.5g}"), "arbitrary units, with the typical material as water"

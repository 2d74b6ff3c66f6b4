"""One pass over a scan before any reconstruction: it finds bad values early, and where the object's shadow falls."""

import logging
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from projnet.data.scans.layout import CONVENTION
from projnet.data.scans.reader import Scan
from projnet.errors import InputError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Survey:
    example: np.ndarray  # (views, detectors): the slice with the most contrast
    shadow: np.ndarray  # (views, detectors), bool: where any slice has something in the beam
    outlines: np.ndarray  # (some slices, views, a few bands of detectors): sums over each band

    @property
    def truncated(self) -> bool:
        """Whether the object reaches past the detector in more than a stray view."""
        return bool((self.shadow[:, 0] | self.shadow[:, -1]).mean() > 0.03)

    def reach(self, center: float) -> np.ndarray:
        """(views,): how many columns from the axis the shadow ends."""
        return (self.shadow * np.abs(np.arange(self.shadow.shape[1]) - center)).max(1)


def survey(scan: Scan) -> Survey:
    highest = np.full((scan.views, scan.detectors), -np.inf, np.float32)
    example, contrast, noise, outlines = highest, -1.0, 0.0, []
    bands = np.arange(0, scan.detectors, -(-scan.detectors // 12))
    for number, sinogram in enumerate(tqdm(scan, "Checking", len(scan.slices), leave=False, unit="slice", delay=2)):
        np.maximum(highest, sinogram, out=highest)
        if (spread := float(sinogram.std(dtype=np.float64))) > contrast:
            example, contrast = sinogram.copy(), spread
        if number % -(-len(scan.slices) // 32) == 0:
            outlines.append(np.add.reduceat(sinogram, bands, axis=1, dtype=np.float64))
    if scan.detectors > 2:  # the median second difference of white noise is 1.65 of its deviation
        noise = float(np.median(np.abs(np.diff(example, 2)))) / 1.65
    peak = float(np.percentile(highest, 99.9))
    lit = np.pad(highest > max(0.04 * peak, min(5 * noise, 0.5 * peak)), ((0, 0), (1, 1)))
    shadow = lit[:, 1:-1] & (lit[:, :-2] | lit[:, 2:])  # a column on its own is a stripe

    if repaired := sum(scan.repaired.values()):
        scan.assumed["dead pixels"] = f"{repaired:,} filled in from their neighbours"
        if (share := repaired / (len(scan.slices) * example.size)) > 0.02:
            log.warning("%.0f %% of the pixels measured nothing. Check scan.values, .flat and .dark.", 100 * share)
    if scan.intensity and np.median(example) < -0.2:
        log.warning("The scan is brighter than its open beam. Check scan.flat and scan.values.")
    return Survey(example, shadow, np.array(outlines))


def check_axes(scan: Scan, surveyed: Survey) -> None:
    """Every view sees the same object, so sums along the detector agree. Stop if they do so along another axis."""
    if scan.layout_reason != CONVENTION:
        return
    example, axes = surveyed.example, scan.layout.axes
    as_read = _variation(example.sum(1, dtype=np.float64), 0)
    if as_read > 0.15 and _variation(example.sum(0, dtype=np.float64), 0) < as_read / 4:
        other = axes.translate(str.maketrans("vd", "dv"))
    elif len(surveyed.outlines) >= 6 and _slices_look_like_views(surveyed.outlines):
        other = axes.translate(str.maketrans("vs", "sv"))
    else:
        return
    raise InputError(
        f"{scan.name} is {scan.layout.shape}, and its values suggest the axis order {other}, not {axes} "
        f"(s slice, v view, d detector). Set scan.axes={other} or scan.axes={axes}."
    )


def _slices_look_like_views(outlines: np.ndarray) -> bool:
    """From view to view a shadow changes its shape but keeps its sum."""
    shape_by_slice, shape_by_view = (_variation(outlines, axis) for axis in (0, 1))
    sum_by_slice, sum_by_view = (_variation(outlines.sum(2), axis) for axis in (0, 1))
    if shape_by_slice < max(0.01, 3 * sum_by_slice):
        return False
    return shape_by_view < shape_by_slice / 4 or sum_by_view > max(0.01, 4 * sum_by_slice)


def _variation(values: np.ndarray, axis: int) -> float:
    return float(values.std(axis).mean() / (np.abs(values).mean() or 1.0))

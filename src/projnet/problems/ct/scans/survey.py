"""One pass over a scan before any reconstruction: it finds bad values early, and where the object's shadow falls."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from projnet.bars import progress_bar
from projnet.problems.ct.scans.guessing.air import noise_level
from projnet.problems.ct.scans.guessing.axes import Outlines
from projnet.problems.ct.scans.guessing.center import binned
from projnet.problems.ct.scans.options import counted
from projnet.problems.ct.scans.reader import Scan

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Survey:
    example: np.ndarray  # (views, detectors): the slice with the most contrast
    shadow: np.ndarray  # (views, detectors), bool: where any slice has something in the beam
    outlines: Outlines

    @property
    def truncated(self) -> bool:
        """Whether the object reaches past the detector in more than a stray view."""
        return self.crosses(0, -1)

    @property
    def around_shadow(self) -> slice:
        """The columns without most of the air, whose noise would swamp the moments."""
        seen, air = np.flatnonzero(self.shadow.any(0)), max(2, self.example.shape[1] // 30)
        return slice(max(int(seen[0]) - air, 0), seen[-1] + air + 1) if len(seen) else slice(0, None)

    def binned(self, factor: int) -> "Survey":
        return replace(self, example=binned(self.example, factor), shadow=binned(self.shadow, factor) > 0)

    def crosses(self, *columns: int) -> bool:
        return bool(self.shadow[:, columns].any(1).mean() > 0.03)

    def reach(self, center: float) -> np.ndarray:
        """(views,): how many columns from the axis the shadow ends."""
        return (self.shadow * np.abs(np.arange(self.shadow.shape[1]) - center)).max(1)


def survey(scan: Scan, watch: Callable[[int, np.ndarray], None] | None = None) -> Survey:
    """`watch` is shown each sinogram, with its number."""
    highest = np.full((len(scan.kept), scan.detectors), -np.inf, np.float32)
    example, contrast, outlines = highest, -1.0, []
    step = -(-len(scan.readable) // 32)
    for number, sinogram in enumerate(progress_bar(scan, desc="Checking", total=len(scan.readable), delay=2)):
        if watch:
            watch(number, sinogram)
        np.maximum(highest, sinogram, out=highest)
        if (std := float(sinogram.std(dtype=np.float64))) > contrast:
            example, contrast = sinogram.copy(), std
        if number % step == 0:
            outlines.append(Outlines.of(sinogram[None], [scan.readable[number]]))
    noise, peak = noise_level(example), float(np.percentile(highest, 99.9))
    lit = np.pad(highest > max(0.04 * peak, min(5 * noise, 0.5 * peak)), ((0, 0), (1, 1)))
    shadow = lit[:, 1:-1] & (lit[:, :-2] | lit[:, 2:])  # a column on its own is a stripe

    if repaired := sum(scan.repaired.values()):
        scan.assumed["dead pixels"] = f"{repaired:,} filled in from their neighbours"
        fraction, explained = repaired / (len(scan.readable) * example.size), {"mask", "border"} & set(scan.assumed)
        if opaque := sum(scan.starved.values()):
            log.warning(
                "%s are starved: something opaque, such as metal, let no photons through. Its values are too low, and "
                "streaks may lead from it. A higher voltage would mend that.",
                counted(opaque, "pixel"),
            )
        elif fraction > 0.02 and not explained:
            log.warning("%.0f %% of the pixels measured nothing. Check scan.values, .flat and .dark.", 100 * fraction)
    scan.assumed |= {step.heading: line for step in scan.steps if (line := step.line())}
    if scan.intensity and np.median(example) < -0.2:
        log.warning("The scan is brighter than its open beam. Check scan.flat and scan.values.")
    return Survey(example, shadow, Outlines(*map(np.concatenate, zip(*outlines, strict=True))))

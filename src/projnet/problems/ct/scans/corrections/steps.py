"""The corrections to line integrals, in their order. Each has one job, one switch and one printed line."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from projnet.problems.ct.scans.corrections.levelling import fit_levels
from projnet.problems.ct.scans.corrections.rings import remove_rings, remove_stripes
from projnet.problems.ct.scans.corrections.zingers import plainly_hit, remove_zingers
from projnet.problems.ct.scans.guessing.air import find_air
from projnet.problems.ct.scans.guessing.order import Neighbours
from projnet.problems.ct.scans.options import ScanSettings, counted


class Step(NamedTuple):
    heading: str
    apply: Callable[[np.ndarray, Sequence[int]], np.ndarray]  # of sinograms and their slices' positions
    line: Callable[[], str]  # once all slices have been read; empty if nothing was changed


class Evidence(NamedTuple):
    """What a step is fitted to."""

    sample: np.ndarray  # a few slices, as the steps before it leave them
    settings: ScanSettings
    neighbours: Neighbours
    intensity: bool


def zingers(evidence: Evidence) -> Step | None:
    order, hits, wanted = evidence.neighbours.order, dict[int, int](), evidence.settings.zingers
    # The test needs to know how much brighter a pixel is, which line integrals in an unknown unit do not tell.
    if not (evidence.intensity or plainly_hit(evidence.sample, order) if wanted == "auto" else wanted):
        return None

    def apply(sinograms: np.ndarray, slices: Sequence[int]) -> np.ndarray:
        sinograms, counts = remove_zingers(sinograms, order)
        hits.update(zip(slices, counts.tolist(), strict=True))
        return sinograms

    def line() -> str:
        return f"{counted(sum(hits.values()), 'pixel')} filled in (scan.zingers)" * any(hits.values())

    return Step("zingers", apply, line)


def levelling(evidence: Evidence) -> Step | None:
    sample = evidence.sample
    if not (levels := fit_levels(sample, find_air(sample), evidence.neighbours, evidence.intensity)):
        return None
    offsets, ends = levels.offsets(sample.shape[-1]), (levels.middle.min(), levels.middle.max())
    if evidence.intensity:
        span = " to ".join(dict.fromkeys(f"{100 * np.exp(-end):.0f}" for end in ends[::-1]))
        found = f"the beam had {span} % of the flat's strength"
    else:
        found = "the air read " + " to ".join(dict.fromkeys(f"{end:.3g}" for end in ends))
    line = f"{found}{', unevenly' * int(levels.tilt.any())}; each view is levelled on its edges (scan.level)"
    return Step("air", lambda sinograms, _: sinograms - offsets, lambda: line)


def hardening(strength: float, origin: str) -> Step:
    """It comes last and apart from the others, because estimating its strength needs the geometry."""
    line = f"each line integral p becomes p + {strength:.3g} p^2, {origin} (scan.hardening)"
    return Step("hardening", lambda sinograms, _: sinograms + np.float32(strength) * sinograms**2, lambda: line)


def fit_steps(evidence: Evidence, slices: Sequence[int]) -> Iterator[Step]:
    """The steps that are switched on and have something to do. `slices` are those of the sample."""
    if step := zingers(evidence):
        evidence = evidence._replace(sample=step.apply(evidence.sample, slices))
        yield step
    if evidence.settings.level and (step := levelling(evidence)):
        yield step
    if width := evidence.settings.stripes:
        line = f"removed up to a width of {width} (scan.stripes)"
        yield Step("stripes", lambda sinograms, _: remove_stripes(sinograms, width), lambda: line)
    if evidence.settings.rings:
        yield Step("rings", lambda sinograms, _: remove_rings(sinograms), lambda: "removed by algotom (scan.rings)")

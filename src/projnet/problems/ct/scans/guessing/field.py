"""The field of an object that is wider than the detector: a half acquisition, a truncated scan, or both."""

import math
from dataclasses import replace

from projnet.errors import InputError
from projnet.limits import MAX_SIZE
from projnet.problems.ct.geometry import Geometry, is_full_turn
from projnet.problems.ct.scans.guessing.flatness import find_margin
from projnet.problems.ct.scans.options import ScanSettings
from projnet.problems.ct.scans.survey import Survey


def widen(rays: Geometry, survey: Survey, settings: ScanSettings) -> Geometry:
    """The geometry with its views joined and continued, as far as the shadow calls for it."""
    near, far = rays.arms
    full_turn, joined = is_full_turn(rays.angles), settings.join
    if joined == "auto":
        near_edge = 0 if rays.center == near else -1
        # If both edges cut the shadow, joining is worth it only where it widens the field by a tenth.
        joined = full_turn and survey.crosses(near_edge) and (not survey.crosses(~near_edge) or far > 1.2 * near)
    elif joined and not full_turn:
        raise InputError("scan.join=true needs views all the way round. Check operator.arc or scan.angles.")
    rays = replace(rays, joined=bool(joined))
    if settings.extend != "auto":
        return replace(rays, margin=int(settings.extend))
    cut = is_cut(rays, survey) and rays.detectors >= 8
    return replace(rays, margin=find_margin(survey.example, rays)) if cut else rays


def is_cut(rays: Geometry, survey: Survey) -> bool:
    """Whether some of the object lies outside the field, even with opposite views joined."""
    return survey.crosses(-1 if rays.center == rays.arms[0] else 0) if rays.joined else survey.truncated


def solved_size(geometry: Geometry) -> int:
    """Pixels enough for the whole of a truncated object. In fewer, a solver would heap its outer parts on the rim."""
    if not geometry.margin:
        return geometry.size
    # A shadow that fades as cos^2 has as much mass as a round object's that ends after 0.7 of the margin.
    radius = (geometry.arms[1] + 0.8 * geometry.margin + 2) * geometry.ray_spacing
    width = min(2 * radius, 1.3 * (geometry.source_to_axis or math.inf)) / geometry.pixel_size
    # A typed image much smaller than the field may have tiny pixels, of which the object would need too many.
    width = min(width, 4 * geometry.size, MAX_SIZE - 1)
    return geometry.size + 2 * max(0, int(width - geometry.size) // 2)

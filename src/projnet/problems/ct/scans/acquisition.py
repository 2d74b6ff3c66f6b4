"""The operator of a scan: what was typed, then what the file says, then a checkpoint of the same scanner."""

import logging
import math
from dataclasses import replace

import numpy as np

from projnet.errors import InputError
from projnet.io.units import MILLIMETRES
from projnet.limits import MAX_SIZE
from projnet.problems.ct.geometry import Geometry, magnification
from projnet.problems.ct.scanner import LENGTHS, OperatorSettings
from projnet.problems.ct.scans.cone_scan import Alignment
from projnet.problems.ct.scans.guessing.center import find_center, rough_center
from projnet.problems.ct.scans.guessing.field import is_cut, solved_size, widen
from projnet.problems.ct.scans.guessing.views import choose_angles, choose_center
from projnet.problems.ct.scans.reader import Scan
from projnet.problems.ct.scans.survey import Survey
from projnet.problems.ct.tomography import Tomography

log = logging.getLogger(__name__)


def check_typed(scan: Scan, typed: OperatorSettings) -> None:
    """Refuse settings that the scan's shape contradicts."""
    kept = int(np.sum(scan.kept % scan.settings.every == 0))
    if kept < 2:
        raise InputError(f"scan.every={scan.settings.every} leaves one of the {scan.views} views. Lower it.")
    for key, counts in (
        ("views", (scan.views, kept, len(range(0, scan.views, scan.settings.every)))),
        ("detectors", (scan.detectors,)),
    ):
        if (value := getattr(typed, key)) not in (None, *counts):
            mend = "Set scan.axes to their order" if value in scan.layout.shape else "Correct it or leave it out"
            raise InputError(
                f"operator.{key} is {value}, but {scan.name} has shape {scan.layout.shape}: {scan.views} views and "
                f"{scan.detectors} detectors with axes {scan.layout.axes}. {mend}."
            )


def scan_operator(
    scan: Scan,
    survey: Survey,
    typed: OperatorSettings,
    trained: OperatorSettings | None,
    *,
    estimate_center: bool,
    cone: Alignment | None = None,
) -> tuple[Tomography, int, Geometry, dict[str, str]]:
    """The kept views' operator, the size to cut from its image, its rays before binning, and what was assumed."""
    scale = MILLIMETRES[scan.settings.length_unit or "mm"] if scan.file.length_unit else 1.0
    written = OperatorSettings(**{key: value / scale for key, value in scan.file.lengths.items()})
    if typed.beam == "parallel" and written.detector_pitch:  # parallel rays are as far apart as the fan's at the axis
        zoom = magnification(written.source_to_axis, written.source_to_detector)
        written = OperatorSettings(pixel_size=written.pixel_size, detector_pitch=written.detector_pitch / zoom)
    inherited = _inherited(scan, typed.over(written), written, trained)
    known = typed.over(written).over(inherited)

    def origin(*keys: str) -> str:
        sources = {"typed": typed, "from the file": written, "from the checkpoint": inherited}
        found = [next((name for name, one in sources.items() if key in one.given()), "assumed") for key in keys]
        return " and ".join(dict.fromkeys(found))

    is_fan, kind = _beam(known) == "fan", "cone" if scan.cone else "fan"
    distances = known.source_to_axis, known.source_to_detector
    if is_fan and None in distances:
        raise InputError(
            f"A {kind} beam needs operator.source_to_axis and .source_to_detector, which {scan.name} lacks."
        )
    zoom = magnification(*distances)
    if zoom < 1:
        raise InputError("operator.source_to_detector counts from the source, so it is at least source_to_axis.")
    pitch = known.detector_pitch or (known.pixel_size or 1.0) * zoom
    fan = pitch / known.source_to_detector if is_fan and known.source_to_detector else 0.0

    angles, about_angles = choose_angles(scan, survey, typed, inherited, fan)
    center = None
    if cone:
        start = typed.center or scan.file.center or rough_center(survey.example, angles, fan, survey.truncated)
        rough = Geometry(1, tuple(angles), scan.detectors, start, pitch / zoom, pitch, *distances)
        angles, remark, center = cone.refine(widen(rough, survey, scan.settings))
        about_angles += remark
    if center is not None:
        about_center = "estimated"
    elif estimate_center:
        center, about_center = find_center(survey.example, angles, fan, survey.truncated), "estimated"
    else:
        center, about_center = choose_center(scan, survey, angles, fan, typed.center, inherited.center)

    rays = Geometry(1, tuple(angles), scan.detectors, center, pitch / zoom, pitch, *distances)
    stored = widen(rays, survey, scan.settings)
    if (factor := scan.settings.bin) > scan.detectors // 4 > 0 or (scan.cone and factor > len(scan.slices)):
        raise InputError(f"scan.bin={factor} leaves too little of {scan.name}. Lower it.")
    rays, survey = stored.binned(factor), survey.binned(factor)
    size, pixel = _grid(rays, survey, known, typed, pitch_in_file=written.detector_pitch is not None)
    geometry = replace(rays, size=size, pixel_size=pixel)
    support = typed.support or _support(geometry, survey, inherited)
    solved = max(size if support == "circle" else solved_size(geometry), _holding_size(geometry, survey))
    _warn_of_missing_rays(replace(geometry, size=solved), survey)
    sizes = {"size": solved, "detectors": rays.detectors, "pixel_size": pixel, "detector_pitch": rays.detector_pitch}
    scanner = known.changed(**sizes, center=rays.center, support=support).build([0.0])
    H = scanner.with_angles(angles).widened(rays.joined, rays.margin)

    unit = f" {name}" if (name := scan.settings.length_unit or scan.file.length_unit) else ""
    beam = f"parallel, {origin('beam')}"
    if is_fan:
        beam = f"{kind}, source {known.source_to_axis:g}{unit} from the axis and {known.source_to_detector:g}{unit} "
        beam += f"from the detector, {origin('source_to_axis', 'source_to_detector')}"
    first, last = np.degrees(angles[[0, -1]])
    assumed = {
        "beam": beam,
        "angles": f"{len(angles)} from {first:.6g} to {last:.6g} degrees, {about_angles}",
        "detectors": f"{scan.detectors} of pitch {pitch:.6g}{unit}, {origin('detector_pitch')}",
        "centre": f"column {center:.2f}, {about_center}",
        "image": f"{size} x {size} pixels of {pixel:.6g}{unit}, {origin('size', 'pixel_size')}; {support} support",
    }
    if factor > 1:
        assumed["binned"] = f"{factor} pixels each way make one (scan.bin)"
    if rays.joined:
        assumed["half scan"] = f"opposite views are joined; they share {2 * rays.arms[0]:.0f} columns (scan.join)"
    if solved > size and not rays.margin:
        assumed["image"] += f"; the middle of {solved} x {solved}, which hold the object"
    if rays.margin:
        assumed["truncated"] = f"views are continued over {rays.margin} columns (scan.extend)"
        assumed["truncated"] += f"; the image is the middle of {solved} x {solved} pixels" * (solved > size)
    return H, size, stored, assumed


def _beam(settings: OperatorSettings) -> str | None:
    return settings.beam or ("fan" if settings.source_to_axis or settings.source_to_detector else None)


def _inherited(
    scan: Scan, stated: OperatorSettings, written: OperatorSettings, trained: OperatorSettings | None
) -> OperatorSettings:
    """The checkpoint's geometry if it describes this scanner, else nothing: half of another's would be a wrong one."""
    if trained is None:
        return OperatorSettings()
    lengths_agree = all(
        math.isclose(value, getattr(trained, key) or 0, rel_tol=0.01) for key, value in written.given().items()
    )
    if trained.detectors == scan.detectors and _beam(stated) in (None, trained.beam) and lengths_agree:
        # Equal lengths are a default, not a fact: giving either one sets the unit of both.
        if (
            trained.beam == "parallel"
            and trained.pixel_size == trained.detector_pitch
            and stated.given().keys() & LENGTHS
        ):
            trained = trained.changed(pixel_size=None, detector_pitch=None)
        return trained.changed(backend=None)
    if trained.beam == "fan" and _beam(stated) is None:
        raise InputError(
            f"The checkpoint is for a fan beam with {trained.detectors} detectors, which is not the scanner of "
            f"{scan.name} ({scan.detectors} detectors). Set operator=parallel, or operator=fan with its distances."
        )
    log.warning(
        "The checkpoint's geometry (%s beam, %s views, %s detectors of pitch %g) is not this scan's, and is not used.",
        *(trained.beam, trained.views, trained.detectors, trained.detector_pitch or 1),
    )
    return OperatorSettings()


def _grid(
    rays: Geometry, survey: Survey, known: OperatorSettings, typed: OperatorSettings, pitch_in_file: bool
) -> tuple[int, float]:
    """The image's size and its pixel's."""
    field = (2 * math.ceil(rays.arms[1] + 0.5) if rays.joined else rays.detectors) * rays.ray_spacing
    if rays.source_to_axis:  # a wide fan covers less than its detector, and the corners must stay clear of the source
        field = min(field, 1.3 * rays.source_to_axis)
    pixel = known.pixel_size or rays.ray_spacing
    if known.size is None:
        return max(1, round(field / pixel)), pixel
    # Python's operators default to pixels of 1, so a size and a pitch typed as they were there mean the same here.
    if known.pixel_size is None and not pitch_in_file and field / 3 <= known.size <= field:
        pixel = 1.0
    chosen = typed.size is not None and typed.pixel_size is None
    plainly_small = not is_cut(rays, survey) or 1.6 * known.size * pixel < field
    if chosen and plainly_small and not _holds_object(rays, survey, known.size * pixel):
        log.info(
            "The object is wider than %d pixels of %g, so they are enlarged to cover the field.", known.size, pixel
        )
        pixel = field / known.size
    return known.size, pixel


def _reach(geometry: Geometry, survey: Survey) -> np.ndarray:
    """(views,): the distance from the axis to the outermost ray that meets the object."""
    offsets = survey.reach(geometry.center) * geometry.ray_spacing
    return offsets / np.hypot(1, offsets / (geometry.source_to_axis or math.inf))


def _holds_object(geometry: Geometry, survey: Survey, width: float) -> bool:
    reach, angles = _reach(geometry, survey), np.array(geometry.angles)
    tilt = reach / (geometry.source_to_axis or math.inf)  # of that ray against the view
    square = width / 2 * (np.abs(np.cos(angles)) + np.abs(np.sin(angles)) + tilt)
    return bool((reach > 1.02 * square + 2 * geometry.ray_spacing).mean() < 0.05)


def _holding_size(geometry: Geometry, survey: Survey) -> int:
    """Pixels enough for the object. In an image that shows only its middle, a solver would heap up the rest."""
    if _holds_object(geometry, survey, geometry.size * geometry.pixel_size):
        return geometry.size
    radius = _reach(geometry, survey).max() + (0.8 * geometry.margin + 2) * geometry.ray_spacing
    width = min(2 * radius, 1.3 * (geometry.source_to_axis or math.inf)) / geometry.pixel_size
    # Far finer pixels than the rays would make too many.
    affordable = width < min(4 * max(geometry.size, geometry.detectors), MAX_SIZE)
    return geometry.size + 2 * max(0, math.ceil(width - geometry.size) // 2) * bool(affordable)


def _support(geometry: Geometry, survey: Survey, inherited: OperatorSettings) -> str:
    corner = geometry.size * geometry.pixel_size / math.sqrt(2)
    inside = (_reach(geometry, survey) > geometry.field_radius).mean() < 0.01
    masses = survey.example.sum(1)
    # Between sparse views, a small object can leave the field unseen.
    inside &= geometry.joined or masses.min() >= 0.4 * masses.max()
    round_field = inherited.support == "circle" or (inside and corner > geometry.field_radius)
    return "circle" if round_field and not is_cut(geometry, survey) else "square"


def _warn_of_missing_rays(geometry: Geometry, survey: Survey) -> None:
    if is_cut(geometry, survey):
        log.warning(
            "The projections are truncated: the object reaches past the detector's edge. Inside the circle that all "
            "views cover, shapes are right but values may be shifted. Outside it, the image is a guess."
        )
    elif not _holds_object(geometry, survey, geometry.size * geometry.pixel_size):
        log.warning("The object reaches outside the image. Raise operator.size or operator.pixel_size.")
    period = 2 * math.pi if geometry.beam == "fan" else math.pi
    angles = np.unique(np.round(np.array(geometry.angles) % period, 6))
    gaps = np.diff(angles, append=angles[0] + period)
    covered, needed = period - gaps.max() + np.median(gaps), math.pi + 2 * np.abs(geometry.fan_angles()).max()
    if gaps.max() > 4 * np.median(gaps) and covered < needed - 0.2 and gaps.max() > 8 * period / len(angles):
        log.warning(
            "The views cover %.0f degrees, and a complete image needs %.0f. Some edges will be missing.%s",
            *np.degrees([covered, needed]),
            " If the angles are radians, set scan.angle_unit=rad." * bool(covered < 0.7),
        )

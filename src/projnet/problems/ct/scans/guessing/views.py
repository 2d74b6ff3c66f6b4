"""The angle of each view and the rotation axis of a scan, each checked against the measurements."""

import logging

import numpy as np

from projnet.errors import InputError
from projnet.problems.ct.scanner import OperatorSettings
from projnet.problems.ct.scans.guessing import arc as arcs
from projnet.problems.ct.scans.guessing.air import noise_level
from projnet.problems.ct.scans.guessing.center import ENOUGH_OPPOSITES, SLACK, find_center, match_opposites
from projnet.problems.ct.scans.guessing.consistency import OppositeRays, moment_fit
from projnet.problems.ct.scans.guessing.order import looks_shuffled
from projnet.problems.ct.scans.reader import Scan
from projnet.problems.ct.scans.survey import Survey

log = logging.getLogger(__name__)

_SAME_AXIS = 0.15  # columns. Estimates on generated scans err by less, and such an error costs under 0.2 dB


def choose_angles(
    scan: Scan, survey: Survey, typed: OperatorSettings, inherited: OperatorSettings, fan: float
) -> tuple[np.ndarray, str]:
    """Radians for every view that is kept, and where they come from."""
    if scan.settings.angles is not None and typed.arc is not None:
        raise InputError("scan.angles and operator.arc both give the angles. Leave one out.")
    if typed.angles is not None:
        raise InputError("For a measured scan, give the angles as scan.angles, not as operator.angles.")
    if scan.angles is not None and typed.arc is None:
        if typed.start is not None:
            log.warning("operator.start has no effect without operator.arc: the angles are listed.")
        if typed.endpoint is not None:
            log.warning("operator.endpoint has no effect without operator.arc: the angles are listed.")
        angles, unit = scan.angles.radians(scan.settings.angle_unit)
        angles = angles[scan.kept]
        origin = f"from {scan.angles.source}, read as {'degrees' if unit == 'deg' else 'radians'}"
    elif inherited.angles is not None and typed.arc is None:
        if len(inherited.angles) != scan.views:
            raise InputError(
                f"The checkpoint lists {len(inherited.angles)} angles, and {scan.name} has {scan.views} views but no "
                "angles. Set operator.arc or scan.angles."
            )
        angles, origin = np.radians(inherited.angles)[scan.kept], "from the checkpoint"
    else:
        angles, origin = _equal_steps(scan, survey, typed, inherited, fan)
        angles = angles + np.radians(typed.over(inherited).start or 0)
    if scan.settings.reverse:
        angles, origin = 0.0 - angles, f"{origin}, reversed"
    if not scan.cone:
        _check_opposites(scan, survey, angles, fan)
    if looks_shuffled(survey.example, np.argsort(angles if scan.posed else angles % (2 * np.pi), kind="stable")):
        log.warning("Views at neighbouring angles do not resemble each other. Check their order, and scan.angles.")
    return angles, origin


def choose_center(
    scan: Scan, survey: Survey, angles: np.ndarray, fan: float, typed: float | None, inherited: float | None
) -> tuple[float, str]:
    """The axis's column when no estimate was asked for, and where it comes from."""
    middle = (scan.detectors - 1) / 2
    if typed is not None:
        return typed, "typed"
    center, origin = (middle, "the middle") if inherited in (None, middle) else (inherited, "from the checkpoint")
    center, origin = (scan.file.center, "from the file") if scan.file.center else (center, origin)
    assert center is not None
    # Raw counts come from a real scanner, whose axis is never quite where it was meant to be.
    measured = scan.intensity and not scan.file.center
    hint = None if measured else _quick_center(survey, angles, fan)
    if not measured and (hint is None or abs(hint - center) < 2 * _SAME_AXIS):
        return center, origin
    if hint is not None and scan.file.center:
        if abs(hint - center) > 1 + scan.detectors / 500:
            log.warning("The axis seems to be near column %.1f, not %g. Try operator.center=auto.", hint, center)
        return center, origin
    try:
        estimate = find_center(survey.example, angles, fan, survey.truncated)
    except InputError:
        log.warning("The rotation axis could not be estimated. If edges look doubled, set operator.center.")
        return center, origin
    if hint is None:
        # Noise of 3 % of the signal moves an estimate by up to 0.4 columns.
        error = np.clip(13 * noise_level(survey.example) / np.ptp(survey.example), _SAME_AXIS, 0.4)
        return (estimate, "estimated") if abs(estimate - center) > error else (center, f"{origin}, as estimated")
    # Line integrals are often simulated about the middle, so both estimates must speak against it.
    agreed = abs(estimate - center) > max(2 * _SAME_AXIS, abs(estimate - hint))
    return (estimate, "estimated") if agreed else (center, origin)


def _quick_center(survey: Survey, angles: np.ndarray, fan: float) -> float | None:
    """An estimate where one comes cheaply and can be trusted."""
    sinogram = survey.example
    if len(angles) >= 30 and OppositeRays(sinogram, angles, fan).paired_fraction() > ENOUGH_OPPOSITES:
        center, mismatch = match_opposites(sinogram, angles, fan, survey.truncated)
        return center if mismatch < 0.1 else None
    if len(angles) < 6 or np.ptp(angles) < 2.5:
        return None
    if fan or survey.truncated:  # only the views at the two ends face each other
        center, mismatch = match_opposites(sinogram, angles, fan, slack=SLACK) if len(angles) >= 60 else (0.0, 1.0)
        return center if mismatch < 0.05 else None
    center, residual = moment_fit(sinogram[:, survey.around_shadow], angles)
    center += survey.around_shadow.start
    # Over half a turn, the constant of the fit has 2.3 times the error of a mean.
    sure = 3 * 2.3 * residual / np.sqrt(len(angles)) < max(abs(center - (sinogram.shape[1] - 1) / 2), _SAME_AXIS)
    return center if sure and residual < 1 + sinogram.shape[1] / 500 else None


def _equal_steps(
    scan: Scan, survey: Survey, typed: OperatorSettings, inherited: OperatorSettings, fan: float
) -> tuple[np.ndarray, str]:
    if typed.arc is None and scan.file.container.format == "mrc":
        raise InputError(
            f"{scan.name} has no tilt angles. Give scan.angles=FILE, such as its .rawtlt, or operator.arc."
        )
    (arc, origin), endpoint = _arc(scan, typed, inherited, fan), bool(typed.endpoint)
    sinogram, numbering, whole = survey.example, (scan.views, scan.kept), not fan and not survey.truncated
    stated, shadow = arcs.steps(arc, endpoint, *numbering), sinogram[:, survey.around_shadow]
    better = arcs.arc_by_moments(shadow, *numbering, stated) if whole else None

    if typed.arc is None and not fan:
        if (better and better[0] == 360) or (abs(arc) == 180 and arcs.has_opposites(sinogram, *numbering)):
            arc, origin = float(np.copysign(360, arc)), "a full turn, as the views show"
    elif typed.arc is None and abs(arc) == 360 and not scan.cone and not arcs.is_closed(sinogram):
        raise arcs.not_closed(scan.name)
    if typed.endpoint is None and abs(arc) in ((360,) if fan else (180, 360)):
        endpoint = _repeats_first_view(scan, survey, arc, whole)
        origin += ", and the last view repeats the first" * endpoint
    angles = arcs.steps(arc, endpoint, *numbering)
    if better and (better := arcs.arc_by_moments(shadow, *numbering, angles)):
        settings = f"operator.arc={better[0]:g} operator.endpoint={str(better[1]).lower()}"
        log.warning("The views fit %s better than the angles in use.", settings)
    return angles, origin


def _repeats_first_view(scan: Scan, survey: Survey, arc: float, whole: bool) -> bool:
    if scan.kept[0] != 0 or scan.kept[-1] != scan.views - 1 or len(scan.kept) < 8 or scan.detectors < 16:
        return False
    center, angles = None, arcs.steps(arc, True, scan.views, scan.kept)
    if abs(arc) == 180:
        center = match_opposites(survey.example, angles, 0.0)[0]
    shadow = survey.example[:, survey.around_shadow]
    evidence = arcs.endpoint_evidence(shadow, arc, scan.views, scan.kept) if whole else 0.0
    return arcs.ends_where_it_began(survey.example, center, evidence)


def _arc(scan: Scan, typed: OperatorSettings, inherited: OperatorSettings, fan: float) -> tuple[float, str]:
    if typed.arc is not None:
        if abs(typed.arc) < 7:
            raise InputError(f"operator.arc={typed.arc:g} is in degrees. Half a turn is 180, and a full one 360.")
        return typed.arc, "typed" if scan.angles is None else "typed, in place of the file's"
    if inherited.arc is None:
        return 360.0 if fan else 180.0, "assumed"
    if typed.endpoint and inherited.views and inherited.arc % 180:
        # A checkpoint leaves the end out, so the arc of a scan that included it is one step longer there.
        inclusive = round(inherited.arc * (inherited.views - 1) / inherited.views, 6)
        if inclusive.is_integer():
            return inclusive, "from the checkpoint"
    if inherited.views != scan.views and abs(inherited.arc) not in (180, 360):
        raise InputError(
            f"The checkpoint has {inherited.views} views over {inherited.arc:.6g} degrees, and {scan.name} has "
            f"{scan.views} views but no angles. Set operator.arc or scan.angles."
        )
    return inherited.arc, "from the checkpoint"


def _check_opposites(scan: Scan, survey: Survey, angles: np.ndarray, fan: float) -> None:
    if len(angles) < 30 or scan.detectors < 16 or OppositeRays(survey.example, angles, fan).paired_fraction() < 0.05:
        return
    mismatch = match_opposites(survey.example, angles, fan, survey.truncated)[1]
    # Turning the wrong way only mirrors a parallel scan. In a fan it pairs the wrong rays, and blurs the image.
    unsettled = fan and scan.settings.reverse is None and mismatch > 1e-3
    if unsettled and match_opposites(survey.example, -angles, fan, survey.truncated)[1] < mismatch / 3:
        raise InputError(
            f"Opposite rays of {scan.name} agree far better if it turned the other way. "
            "Set scan.reverse=true, or false to keep the angles as they are."
        )
    noise = noise_level(survey.example) ** 2 / (survey.example.var() or 1.0)
    if mismatch > 0.25 + noise and survey.shadow.any():
        log.warning("Opposite rays disagree at any centre. Check the angles (operator.arc, scan.angles) and scan.axes.")

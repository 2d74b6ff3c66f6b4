"""The angle of each view and the rotation axis of a scan, each checked against the measurements."""

import logging
import math

import numpy as np

from projnet.errors import InputError
from projnet.limits import check_range
from projnet.problems.ct.scanner import OperatorSettings
from projnet.problems.ct.scans.centering import ENOUGH_OPPOSITES, find_center, match_opposites
from projnet.problems.ct.scans.consistency import OppositeRays, moment_fit
from projnet.problems.ct.scans.reader import Scan
from projnet.problems.ct.scans.survey import Survey

log = logging.getLogger(__name__)


def choose_angles(
    scan: Scan, survey: Survey, typed: OperatorSettings, inherited: OperatorSettings, fan: float
) -> tuple[np.ndarray, str]:
    """Radians for every view, and a line on where they come from."""
    if scan.settings.angles is not None and typed.arc is not None:
        raise InputError("scan.angles and operator.arc both give the angles. Leave one out.")
    if scan.angles is not None and typed.arc is None:
        if typed.endpoint is not None:
            log.warning("operator.endpoint has no effect without operator.arc: the angles are listed.")
        angles, unit = scan.angles.radians(scan.settings.angle_unit)
        origin = f"from {scan.angles.source}, read as {'degrees' if unit == 'deg' else 'radians'}"
    else:
        arc, origin = _arc(scan, typed, inherited, fan)
        angles = np.linspace(0, math.radians(arc), scan.views, endpoint=bool(typed.endpoint))
        if not fan and not survey.truncated:
            _check_arc(scan, survey, angles, stop=typed.arc is None)
        elif typed.arc is None and abs(arc) == (360 if fan else 180):
            _check_closure(scan, survey.example, fan)
    if scan.settings.reverse:
        angles, origin = 0.0 - angles, f"{origin}, reversed"
    _check_opposites(scan, survey, angles, fan)
    return angles, f"{len(angles)} from {np.degrees(angles[0]):.6g} to {np.degrees(angles[-1]):.6g} degrees, {origin}"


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
    if scan.intensity and not scan.file.center:
        # Raw counts come from a real scanner, whose axis is never quite where it was meant to be.
        try:
            estimate = find_center(survey.example, angles, fan, survey.truncated)
        except InputError:
            log.warning("The rotation axis could not be estimated. If edges look doubled, set operator.center.")
            return center, origin
        return (estimate, "estimated") if abs(estimate - center) > 0.4 else (center, f"{origin}, as estimated")
    if (hint := _quick_center(survey, angles, fan)) is not None and abs(hint - center) > 1 + scan.detectors / 500:
        log.warning("The rotation axis seems to be near column %.1f, not %g. Try operator.center=auto.", hint, center)
    return center, origin


def _quick_center(survey: Survey, angles: np.ndarray, fan: float) -> float | None:
    """An estimate where one comes cheaply and can be trusted."""
    sinogram = survey.example
    if len(angles) >= 30 and OppositeRays(sinogram, angles, fan).share() > ENOUGH_OPPOSITES:
        center, mismatch = match_opposites(sinogram, angles, fan)
        return center if mismatch < 0.1 else None
    if fan or survey.truncated or len(angles) < 6 or np.ptp(angles) < 2.5:
        return None
    center, residual = moment_fit(sinogram, angles)
    return center if residual < 1 + sinogram.shape[1] / 500 else None


def _arc(scan: Scan, typed: OperatorSettings, inherited: OperatorSettings, fan: float) -> tuple[float, str]:
    if not isinstance(typed.endpoint, bool | None):
        raise InputError(f"operator.endpoint must be true or false, not {typed.endpoint!r}.")
    if typed.arc is not None:
        check_range("operator.arc", typed.arc, -1440, 1440)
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


def _check_arc(scan: Scan, survey: Survey, angles: np.ndarray, stop: bool) -> None:
    """Speak up if the shadow's movement fits half a turn or a full one far better than `angles`."""
    if scan.views < 8:
        return
    seen = np.flatnonzero(survey.shadow.any(0))
    margin = max(2, scan.detectors // 30)
    sinogram = survey.example[:, max(seen[0] - margin, 0) : seen[-1] + margin + 1] if len(seen) else survey.example
    fits = {
        (arc, endpoint): moment_fit(sinogram, np.linspace(0, math.radians(arc), scan.views, endpoint=endpoint))[1]
        for arc in (180, 360)
        for endpoint in (False, True)
    }
    (arc, endpoint), residual = min(fits.items(), key=lambda fit: fit[1])
    if moment_fit(sinogram, angles)[1] <= 4 * residual + 0.02:
        return
    settings = f"operator.arc={arc} operator.endpoint={str(endpoint).lower()}"
    if stop and arc == 360:
        raise InputError(f"{scan.name} has no angles, and its views seem to cover a full turn. If so, set {settings}.")
    log.warning("The views fit %s better than the angles in use.", settings)


def _check_closure(scan: Scan, sinogram: np.ndarray, fan: float) -> None:
    """Only a full turn ends where it began. Stop if a fan's does not, or if a truncated parallel scan plainly does."""
    if scan.views < 30 or scan.detectors < 16:
        return
    step = float(np.diff(sinogram, axis=0).var(1).max())
    gap, change = float((sinogram[-1] - sinogram[0]).var()), float(sinogram.var(0).mean())
    if fan and gap > max(6 * step, 0.3 * change):
        raise InputError(
            f"{scan.name} has no angles, and its last view is not next to its first, as in a full turn. "
            "Set operator.arc to the degrees that it covers, or give scan.angles."
        )
    if not fan and gap < 2 * step:
        mismatch = match_opposites(sinogram, np.linspace(0, 2 * np.pi, scan.views, endpoint=False), 0.0)[1]
        if mismatch < 0.1 * change / (sinogram.var() or 1.0):
            raise InputError(
                f"{scan.name} has no angles, and its views seem to cover a full turn. Set operator.arc=360 or 180."
            )


def _check_opposites(scan: Scan, survey: Survey, angles: np.ndarray, fan: float) -> None:
    if scan.views < 30 or scan.detectors < 16 or OppositeRays(survey.example, angles, fan).share() < 0.05:
        return
    mismatch = match_opposites(survey.example, angles, fan)[1]
    # Turning the wrong way only mirrors a parallel scan. In a fan it pairs the wrong rays, and blurs the image.
    unsettled = fan and scan.settings.reverse is None and mismatch > 1e-3
    if unsettled and match_opposites(survey.example, -angles, fan)[1] < mismatch / 3:
        raise InputError(
            f"Opposite rays of {scan.name} agree far better if it turned the other way. "
            "Set scan.reverse=true, or false to keep the angles as they are."
        )
    if mismatch > 0.25 and survey.shadow.any():
        log.warning("Opposite rays disagree at any centre. Check the angles (operator.arc, scan.angles) and scan.axes.")

"""A scanner's description as configs, scan files and checkpoints give it: in degrees, and possibly incomplete."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from annotated_types import Ge, Le, MinLen
from numpy.typing import ArrayLike

from projnet.errors import InputError
from projnet.limits import MAX_SIZE, MAX_SLICES
from projnet.problems.ct.tomography import BackendName, FanBeam, ParallelBeam, Support, Tomography
from projnet.settings import Auto, Count, Positive, Settings, Text

LENGTHS = ("pixel_size", "detector_pitch", "source_to_axis", "source_to_detector")
_SAME_ANGLE = 1e-4  # degrees, which allows for angles that were rounded to float32


class OperatorSettings(Settings, section="operator", conf="operator/auto.yaml"):
    """None means not given."""

    beam: Literal["parallel", "fan"] | None
    size: Annotated[int, Ge(1), Le(MAX_SIZE)] | None
    views: Count | None
    detectors: Count | None
    arc: Annotated[float, Ge(-1440), Le(1440)] | None  # degrees
    endpoint: bool | None
    center: float | None
    pixel_size: Positive | None
    detector_pitch: Positive | None
    source_to_axis: Positive | None
    source_to_detector: Positive | None
    support: Support | None
    backend: BackendName | None
    start: Annotated[float, Ge(-1440), Le(1440)] | None  # degrees
    angles: Annotated[Sequence[float], MinLen(1)] | None  # degrees

    def over(self, other: "OperatorSettings") -> "OperatorSettings":
        """These settings, with `other`'s wherever these have none."""
        return other.changed(**self.given())

    def completing(self, typed: "OperatorSettings") -> "OperatorSettings":
        """`typed` over these settings, less those that belong with a setting that was typed differently."""
        changed = {key for key, value in typed.given().items() if value != getattr(self, key)}
        dropped = ["backend"]  # it belongs to the machine, not to the model
        if "beam" in changed:
            dropped += ["arc", "detector_pitch", "source_to_axis", "source_to_detector"]
        if changed & {"beam", "size", "detectors", *LENGTHS}:
            dropped += ["detectors", "center"]
        if changed & {"beam", "views", "arc", "endpoint", "start"}:
            dropped += ["angles"]
        if "angles" in changed:
            dropped += ["views", "arc", "endpoint", "start"]
        return typed.over(self.changed(**dict.fromkeys(dropped)))

    def build(self, angles: ArrayLike | None = None) -> Tomography:
        """The operator, with defaults for what is not given. `angles`, in radians, replace views, arc and endpoint."""
        arguments: dict[str, Any] = {"size": 512, "views": 45, **self.given()}
        distances = [key for key in ("source_to_axis", "source_to_detector") if key in arguments]
        beam = arguments.pop("beam", "fan" if distances else "parallel")
        if self.arc is not None:
            arguments["arc"] = math.radians(self.arc)
        start = math.radians(arguments.pop("start", 0))
        if angles is not None:
            arguments.update(angles=angles, views=None)
        elif self.angles is not None:
            arguments.update(angles=np.radians(self.angles), views=self.views)
        if beam == "parallel":
            H: Tomography = ParallelBeam(**{key: value for key, value in arguments.items() if key not in distances})
        elif len(distances) < 2:
            raise InputError("A fan beam needs operator.source_to_axis and operator.source_to_detector.")
        else:
            H = FanBeam(**arguments)
        return H.with_angles(np.add(H.geometry.angles, start)) if start and "angles" not in arguments else H

    @classmethod
    def of(cls, H: Tomography) -> "OperatorSettings":
        """Settings that rebuild `H`. They list its angles only if those are not equal steps."""
        geometry = H.geometry
        degrees = np.degrees(geometry.angles)
        steps, start = np.diff(degrees), round(float(degrees[0]), 9)
        arc = round(float(steps.mean()) * geometry.views, 9) if len(steps) else 180.0
        keys = {key: getattr(geometry, key) for key in ("beam", "size", "views", "detectors", "center", *LENGTHS)}
        even = np.abs(start + arc / geometry.views * np.arange(geometry.views) - degrees).max() < _SAME_ANGLE
        if even and arc and max(abs(arc), abs(start)) <= 1440:
            keys["start"] = start or None
        else:
            keys["angles"] = degrees.round(9).tolist()
        return cls(**keys, arc=arc if abs(arc) <= 1440 else None, endpoint=False, support=H.support, backend=H.backend)


class ConeSettings(Settings, section="operator", conf="operator/auto.yaml"):
    """What a cone has beyond a fan. None means not given."""

    slices: Annotated[int, Ge(1), Le(MAX_SLICES)] | None
    rows: Count | None
    row_pitch: Positive | None
    center_row: float | Auto | None
    tilt: Annotated[float, Ge(-15), Le(15)] | Auto | None  # degrees
    helix: float | None
    lean: Annotated[float, Ge(-85), Le(85)] | None  # degrees
    vectors: Text | None
    refine: bool | None

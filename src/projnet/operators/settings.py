"""A scanner's description as configs, scan files and checkpoints give it: in degrees, and possibly incomplete."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from projnet.errors import InputError
from projnet.limits import check_choice, check_range
from projnet.operators.tomography import FanBeam, ParallelBeam, Tomography


@dataclass(frozen=True)
class OperatorSettings:
    """The keys of conf/operator/auto.yaml. None means not given."""

    beam: str | None = None
    size: int | None = None
    views: int | None = None
    detectors: int | None = None
    arc: float | None = None  # degrees
    endpoint: bool | None = None
    center: float | None = None
    pixel_size: float | None = None
    detector_pitch: float | None = None
    source_to_axis: float | None = None
    source_to_detector: float | None = None
    support: str | None = None
    backend: str | None = None

    def over(self, other: "OperatorSettings") -> "OperatorSettings":
        """These settings, with `other`'s wherever these have none."""
        return OperatorSettings(**{**other.given(), **self.given()})

    def given(self) -> dict[str, Any]:
        """The settings that are not None."""
        return {key: value for key, value in asdict(self).items() if value is not None}

    def build(self, angles: ArrayLike | None = None) -> Tomography:
        """The operator, with defaults for what is not given. `angles`, in radians, replace views, arc and endpoint."""
        arguments: dict[str, Any] = {"size": 512, "views": 45, **self.given()}
        distances = [key for key in ("source_to_axis", "source_to_detector") if key in arguments]
        beam = arguments.pop("beam", "fan" if distances else "parallel")
        check_choice("operator.beam", beam, ("parallel", "fan"))
        if self.endpoint not in (None, True, False):
            raise InputError(f"operator.endpoint must be true or false, not {self.endpoint!r}.")
        if self.arc is not None:
            check_range("operator.arc (degrees)", self.arc, -1440, 1440)
            arguments["arc"] = math.radians(self.arc)
        if angles is not None:
            arguments.update(angles=angles, views=None)
        if beam == "parallel":
            return ParallelBeam(**{key: value for key, value in arguments.items() if key not in distances})
        if len(distances) < 2:
            raise InputError("A fan beam needs operator.source_to_axis and operator.source_to_detector.")
        return FanBeam(**arguments)

    @classmethod
    def of(cls, H: Tomography) -> "OperatorSettings":
        """Settings that rebuild `H`, provided that its angles are equal steps from zero."""
        geometry = H.geometry
        steps = np.degrees(np.diff(geometry.angles))
        return cls(
            beam=geometry.beam,
            size=geometry.size,
            views=geometry.views,
            detectors=geometry.detectors,
            arc=round(float(steps.mean()) * geometry.views, 9) if len(steps) else 180.0,
            endpoint=False,
            center=geometry.center,
            pixel_size=geometry.pixel_size,
            detector_pitch=geometry.detector_pitch,
            source_to_axis=geometry.source_to_axis,
            source_to_detector=geometry.source_to_detector,
            support=H.support,
            backend=H.backend,
        )

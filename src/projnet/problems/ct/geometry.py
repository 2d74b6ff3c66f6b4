"""Where the pixels, rays and detectors are. The orientation is ASTRA's."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from projnet import limits
from projnet.errors import InputError
from projnet.limits import check_range


@dataclass(frozen=True)
class Geometry:
    """A square image seen by a flat row of detectors. Without the two source distances, the beam is parallel."""

    size: int
    angles: tuple[float, ...]  # radians
    detectors: int
    center: float  # the detector column of the rotation axis
    pixel_size: float
    detector_pitch: float
    source_to_axis: float | None = None
    source_to_detector: float | None = None
    joined: bool = False  # a half acquisition: what lies past the detector's near edge is seen from the opposite side
    margin: int = 0  # a truncated scan: the columns past the detector's edges over which the shadow is taken to fade

    def __post_init__(self) -> None:
        check_range("operator.size", self.size, 1, limits.MAX_SIZE, integer=True)
        check_range("operator.views", self.views, 1, limits.MAX_VIEWS, integer=True)
        check_range("operator.detectors", self.detectors, 1, limits.MAX_DETECTORS, integer=True)
        check_range("operator.views x operator.detectors", self.views * self.detectors, 1, limits.MAX_RAYS)
        check_range("operator.center", self.center, -0.5, self.detectors - 0.5)
        if not all(map(math.isfinite, self.angles)):
            raise InputError("The angles contain NaN or infinity.")
        if not 1e-3 <= self.ray_spacing / self.pixel_size <= 1e3:
            raise InputError(
                f"Pixels are {self.pixel_size:g} wide but rays are {self.ray_spacing:g} apart. "
                "Give operator.pixel_size and operator.detector_pitch in one unit."
            )
        corner = (self.size + 1) * self.pixel_size / math.sqrt(2)
        if self.source_to_axis is not None and self.source_to_axis <= corner:
            raise InputError(
                f"The source passes through the image: operator.source_to_axis is {self.source_to_axis:g}, and the "
                f"image's corners are {corner:g} from the axis. Check the unit, operator.size and operator.pixel_size."
            )

    @property
    def beam(self) -> str:
        return "parallel" if self.source_to_axis is None else "fan"

    @property
    def views(self) -> int:
        return len(self.angles)

    @property
    def ray_spacing(self) -> float:
        """The distance between neighbouring rays at the rotation axis."""
        return self.detector_pitch / magnification(self.source_to_axis, self.source_to_detector)

    @property
    def arms(self) -> tuple[float, float]:
        """How many columns lie between the axis and the detector's nearer edge, and its farther one."""
        left, right = self.center, self.detectors - 1 - self.center
        return min(left, right), max(left, right)

    @property
    def field_radius(self) -> float:
        """The radius of the circle that every view covers, or if views are joined, every opposite pair."""
        half = (self.arms[self.joined] + 0.5) * self.ray_spacing
        return half if self.source_to_axis is None else half / math.hypot(1, half / self.source_to_axis)

    def binned(self, factor: int) -> "Geometry":
        """With so many neighbouring detectors merged into one. Any that are left over at the end are dropped."""
        detectors = self.detectors // factor
        center = float(np.clip((self.center + 0.5) / factor - 0.5, -0.5, detectors - 0.5))
        lengths = {"detector_pitch": self.detector_pitch * factor, "pixel_size": self.pixel_size * factor}
        sizes = {"size": max(1, self.size // factor), "detectors": detectors, "margin": -(-self.margin // factor)}
        return self if factor == 1 else replace(self, center=center, **lengths, **sizes)  # type: ignore[arg-type]

    def refined(self, pixels: int, rays: int) -> "Geometry":
        """With so many pixels along each pixel's side, and so many rays for each detector."""
        image = replace(self, size=self.size * pixels, pixel_size=self.pixel_size / pixels)
        center = (self.center + 0.5) * rays - 0.5
        return replace(image, detectors=self.detectors * rays, detector_pitch=self.detector_pitch / rays, center=center)

    def fan_angles(self) -> np.ndarray:
        """Each detector's angle from the central ray, (detectors,)."""
        offsets = (np.arange(self.detectors) - self.center) * self.ray_spacing
        return np.arctan(offsets / (self.source_to_axis or math.inf))

    def cameras(self) -> np.ndarray:
        """(views, 2, 3) matrices that take a pixel's (column, row, 1) to (detector * depth, depth).

        Depth is the distance from the source along the central ray, relative to the axis's: 1 in a parallel beam.
        """
        cos, sin = np.cos(self.angles)[:, None], np.sin(self.angles)[:, None]
        middle = (self.size - 1) / 2
        x, y = self.pixel_size * np.array([[1, 0, -middle], [0, -1, middle]])
        depth = np.array([0, 0, 1]) + (cos * y - sin * x) / (self.source_to_axis or math.inf)
        return np.stack([(cos * x + sin * y) / self.ray_spacing + self.center * depth, depth], axis=1)


def magnification(source_to_axis: float | None, source_to_detector: float | None) -> float:
    """How much larger an object on the axis appears on the detector."""
    return 1.0 if source_to_axis is None or source_to_detector is None else source_to_detector / source_to_axis


def is_full_turn(angles: ArrayLike) -> bool:
    """Whether the views go all the way round. A gap of a few steps, or of 30 degrees, is only some lost views."""
    turned = np.sort(np.asarray(angles) % (2 * np.pi))
    widest = np.diff(turned, append=turned[0] + 2 * np.pi).max()
    return bool(widest < np.clip(3 * 2 * np.pi / len(turned), np.pi / 6, np.pi / 2))


def covering_detectors(size: int, pixel_size: float, ray_spacing: float, source_to_axis: float | None) -> int:
    """An odd number of detectors that sees the whole image from every side: 729 for 512 pixels in a parallel beam."""
    half = size * pixel_size / math.sqrt(2)
    if source_to_axis is not None and source_to_axis > half:
        half /= math.sqrt(1 - (half / source_to_axis) ** 2)
    return 2 * math.ceil(half / ray_spacing) + 3

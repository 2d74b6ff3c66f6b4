"""The settings that a cone has beyond a fan's."""

from typing import Annotated

from annotated_types import Ge, Le

from projnet.limits import MAX_SLICES
from projnet.settings import Auto, Count, Positive, Settings


class ConeSettings(Settings, section="operator", conf="operator/auto.yaml"):
    """None means not given."""

    slices: Annotated[int, Ge(1), Le(MAX_SLICES)] | None
    rows: Count | None
    row_pitch: Positive | None
    center_row: float | Auto | None
    tilt: Annotated[float, Ge(-15), Le(15)] | Auto | None  # degrees

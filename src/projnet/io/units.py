"""Units of length."""

from typing import Literal

LengthUnit = Literal["m", "cm", "mm", "um", "nm"]
MILLIMETRES = {"m": 1e3, "cm": 10.0, "mm": 1.0, "um": 1e-3, "nm": 1e-6}

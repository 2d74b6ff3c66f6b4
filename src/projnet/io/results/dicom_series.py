"""A reconstruction as a DICOM series that is marked as derived and belongs to no patient."""

from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path

import numpy as np
from pydicom import Dataset, dcmread
from pydicom.errors import InvalidDicomError
from pydicom.uid import CTImageStorage, generate_uid

_MAKER = "projnet"
_REQUIRED_BUT_UNKNOWN = (
    *("PatientName", "PatientBirthDate", "PatientSex", "PatientPosition", "ReferringPhysicianName", "StudyID"),
    *("AccessionNumber", "PositionReferenceIndicator", "KVP", "AcquisitionNumber", "SliceThickness", "Laterality"),
)


def series(
    slices: Callable[[], Iterator[np.ndarray]], spacing: tuple[float, float], unit: str | None, method: str
) -> Iterator[Dataset]:
    """One data set for each slice, in 16 bits with one rescale slope. `spacing` is (pixel, slice) in mm."""
    peak = max(float(np.abs(image).max()) for image in slices()) or 1.0
    slope = _decimal(peak / 32_000)
    study, this_series, frame = generate_uid(), generate_uid(), generate_uid()
    now = datetime.now()
    for position, image in enumerate(slices()):
        corner = [-spacing[0] * (n - 1) / 2 for n in image.shape[::-1]]
        elements = {
            "SOPClassUID": CTImageStorage,
            "StudyInstanceUID": study,
            "SeriesInstanceUID": this_series,
            "FrameOfReferenceUID": frame,
            "PatientID": f"{_MAKER}-{study[-12:]}",
            "StudyDate": f"{now:%Y%m%d}",
            "StudyTime": f"{now:%H%M%S}",
            "Modality": "CT",
            "Manufacturer": _MAKER,
            "ImageType": ["DERIVED", "SECONDARY", "AXIAL"],
            "SeriesDescription": f"{_MAKER} {method}, not for diagnosis",
            "DerivationDescription": f"Research reconstruction. Attenuation per {unit or 'unit length'}, not HU.",
            "SeriesNumber": 1,
            "InstanceNumber": position + 1,
            "PixelSpacing": [_decimal(spacing[0])] * 2,
            "SpacingBetweenSlices": _decimal(spacing[1]),
            "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
            "ImagePositionPatient": [_decimal(value) for value in (*corner, position * spacing[1])],
            "RescaleSlope": slope,
            "RescaleIntercept": 0,
            "RescaleType": "US",  # unspecified: the values are not HU
        }
        dataset = Dataset()
        for keyword, value in (dict.fromkeys(_REQUIRED_BUT_UNKNOWN) | elements).items():
            setattr(dataset, keyword, value)
        dataset.set_pixel_data(np.round(image / float(slope)).astype(np.int16), "MONOCHROME2", 16)
        yield dataset


def is_our_slice(path: Path) -> bool:
    """Whether `series` made this file, so that a new series may replace it."""
    try:
        return dcmread(path, specific_tags=["Manufacturer"]).get("Manufacturer") == _MAKER
    except (OSError, EOFError, InvalidDicomError):
        return False


def _decimal(value: float) -> str:
    return f"{value:.8g}"  # DICOM allows 16 characters

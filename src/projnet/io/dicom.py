"""DICOM headers, classic and enhanced: which frames are CT slices, whose they are, and what their values mean."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import Dataset
from pydicom.multival import MultiValue
from pydicom.uid import UID

from projnet.io.containers.stored import truncated
from projnet.io.dicom_pixels import locate_pixels
from projnet.io.slices import NotAnImage, Slice, check_shape, pixel_spacing

_STANDARD = "1.2.840.10008."  # the root of all UIDs that are not private
_SCOUTS = {"LOCALIZER", "SCOUT", "TOPOGRAM", "SURVIEW"}
_REPORTS = {"SCREEN SAVE", "DOSE_INFO", "CT_SOM5 PROT"}
_RENDERINGS = {"MIP", "MINIP", "PROJECTION IMAGE"}
_MAPS = {"PERFUSION", "MGML", "Z_EFF", "ED", "EDW", "PCT"}  # image types and rescale types


def index(path: Path, ct_only: bool) -> list[Slice]:
    with path.open("rb") as file:
        header = pydicom.dcmread(file, force=True, stop_before_pixels=True)
        storage = UID(header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID") or "").name
        modality = "CT" if "CT Image" in storage else header.get("Modality") or "OT"
        foreign = "" if modality in ("CT", "OT", "SC") else f"not CT (modality {modality})"
        _check_is_slice(header, storage)
        if foreign and ct_only:
            raise NotAnImage(foreign)
        if "Columns" not in header:
            raise truncated(path)
        frames, shape = int(header.get("NumberOfFrames") or 1), (int(header.Rows), int(header.Columns))
        check_shape(path, frames, *shape)
        pixels = locate_pixels(path, file, header)

    slices = []
    for frame in range(frames):
        field = partial(_field, header, frame)
        kinds = _words(field("CTImageFrameTypeSequence", "FrameType") or header.get("ImageType"))
        slope, intercept, unit = (
            field("PixelValueTransformationSequence", f"Rescale{name}") for name in ("Slope", "Intercept", "Type")
        )
        unit = str(unit or "").upper()
        # Some scanners label original slices "unspecified", though the standard requires HU of them.
        in_hu = unit.startswith("H") or not unit or (unit == "US" and "ORIGINAL" in kinds)
        is_ct = modality == "CT"
        is_map = bool(_MAPS & {unit, *kinds}) and not unit.startswith("H")
        hounsfield = is_ct and in_hu and not is_map and intercept is not None
        normal = _normal(field("PlaneOrientationSequence", "ImageOrientationPatient"))
        corner = _numbers(field("PlanePositionSequence", "ImagePositionPatient"), 3)
        oddities = {
            foreign: bool(foreign),
            "a map of something other than attenuation": is_map,
            "a projection through the volume": bool(_RENDERINGS & kinds),
            "not axial": normal is not None and abs(normal[2]) < 0.7,  # a gantry tilts by 30 degrees at most
            "a secondary capture": not is_ct or ("Secondary Capture" in storage and not hounsfield),
        }
        slices.append(
            Slice(
                path,
                "DICOM",
                shape,
                partial(pixels.decode, frame, float(slope or 1), float(intercept or 0)),
                frame=frame if frames > 1 else None,
                spacing=pixel_spacing(*(_numbers(field("PixelMeasuresSequence", "PixelSpacing"), 2) or (1, 1))),
                hounsfield=hounsfield,
                patient=str(header.get("PatientID") or header.get("PatientName") or ""),
                series=str(header.get("SeriesInstanceUID") or ""),
                number=(_numbers(header.get("InstanceNumber"), 1) or [0.0])[0],
                position=float(normal @ corner) if normal is not None and corner else None,
                oddity=next((oddity for oddity, applies in oddities.items() if applies), ""),
                notice="" if hounsfield else f"the values are not HU by the header (rescale type {unit or 'missing'})",
            )
        )
    return slices


def _check_is_slice(header: Dataset, storage: str) -> None:
    kinds = _words(header.get("ImageType"))
    if "Storage" in storage and "Image" not in storage:
        raise NotAnImage(f"not an image ({storage})")
    if storage[:1].isdigit() and not _STANDARD.startswith(storage[: len(_STANDARD)]) and "Columns" not in header:
        raise NotAnImage("a vendor's private record")
    if kinds & _SCOUTS:
        raise NotAnImage("a scout view (localizer)")
    if kinds & _REPORTS:
        raise NotAnImage("a report or screen capture")
    if (header.get("SamplesPerPixel") or 1) > 1 or header.get("PhotometricInterpretation") == "PALETTE COLOR":
        raise NotAnImage("a colour picture")


def _field(header: Dataset, frame: int, group: str, keyword: str) -> Any:
    """An attribute of one frame. Enhanced files keep it in a functional group, the frame's own or a shared one."""
    own = (header.get("PerFrameFunctionalGroupsSequence") or [])[frame : frame + 1]
    for groups in (*own, *(header.get("SharedFunctionalGroupsSequence") or [])):
        for item in groups.get(group) or []:
            if keyword in item:
                return item.get(keyword)
    return header.get(keyword)


def _words(value: Any) -> set[str]:
    return {str(word).strip().upper() for word in (value if isinstance(value, MultiValue) else [value])}


def _numbers(value: Any, count: int) -> list[float] | None:
    """`count` finite numbers, or None where an anonymiser has blanked or garbled the attribute."""
    try:
        numbers = [float(number) for number in (value if isinstance(value, MultiValue) else [value])]
    except (TypeError, ValueError):
        return None
    return numbers if len(numbers) == count and np.isfinite(numbers).all() else None


def _normal(orientation: Any) -> np.ndarray | None:
    cosines = _numbers(orientation, 6)
    return np.cross(cosines[:3], cosines[3:]) if cosines and any(cosines) else None

"""The files of scanners that projnet does not read. Their frames are cone-beam views all the same."""

import logging
from fnmatch import fnmatch
from pathlib import Path

from projnet.errors import InputError
from projnet.io.containers.formats import Container

log = logging.getLogger(__name__)

_FILES = {
    "*.nsipro": "North Star Imaging",
    "unireconstruction.xml": "RX Solutions",
    "*settings xre.txt": "Tescan XRE",
    "*.xtekhelixct": "Nikon helical",
    "*.xteklam*": "Nikon laminography",
    "*.pcr": "Waygate reconstruction",
    "*.pcj": "Waygate trajectory",
    "*.vgi": "Volume Graphics",
    "scan.xml": "Varian",
    "_frames.xml": "Elekta",
}
_REMEDY = "operator=cone with operator.source_to_axis, .source_to_detector and .detector_pitch"


def refuse_other_vendors(path: Path) -> None:
    if (vendor := _vendor(path)) and path.is_file():
        raise InputError(
            f"{path} is a {vendor} file, which projnet does not read. Give its frames as input, and {_REMEDY}."
        )


def warn_of_other_vendors(container: Container) -> None:
    """For frames whose beam nobody has stated. The scanner's file may lie one level up."""
    if container.format == "folder":
        above = container.path.parent.iterdir() if container.path.name.lower().startswith("proj") else ()
        if found := next(filter(_vendor, [*container.others, *above]), None):
            log.warning(
                "%s is a %s file, which projnet does not read. The frames are taken as a parallel beam, which would "
                "blur a laboratory scan. Set %s, or operator=parallel to keep that.",
                *(found, _vendor(found), _REMEDY),
            )


def _vendor(path: Path) -> str | None:
    return next((vendor for pattern, vendor in _FILES.items() if fnmatch(path.name.lower(), pattern)), None)

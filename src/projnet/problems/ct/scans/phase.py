"""The phase retrieval that a scan's file and settings ask for."""

from projnet.errors import InputError
from projnet.io.units import MILLIMETRES
from projnet.problems.ct.geometry import magnification
from projnet.problems.ct.scanner import LENGTHS, OperatorSettings
from projnet.problems.ct.scans.corrections.paganin import PaganinSettings, Retrieval
from projnet.problems.ct.scans.reader import Scan


def mixed_slices(scan: Scan, typed: OperatorSettings) -> set[int]:
    """The slices that phase retrieval mixes into the chosen ones."""
    retrieval = None if scan.cone else retrieval_of(scan, typed)
    around = retrieval.reach if retrieval else 0
    return {row + step for row in scan.slices for step in range(-around, around + 1)}


def retrieval_of(scan: Scan, typed: OperatorSettings) -> Retrieval | None:
    """A diverging beam counts as a parallel one with a shorter distance."""
    if not scan.settings.paganin:
        return None
    file, settings = scan.file, PaganinSettings.parse(scan.settings.paganin)
    if not (unit := scan.settings.length_unit or file.length_unit):
        raise InputError("Phase retrieval needs real lengths. Give operator.detector_pitch and scan.length_unit.")
    scale = MILLIMETRES[unit]
    lengths = {key: value * (1 if file.length_unit else scale) for key, value in file.lengths.items()}
    lengths |= {key: value * scale for key, value in typed.given().items() if key in LENGTHS}
    before, whole = lengths.get("source_to_axis"), lengths.get("source_to_detector")
    zoom, behind = magnification(before, whole), whole - before if before and whole else None
    spacing = lengths["detector_pitch"] / zoom if "detector_pitch" in lengths else lengths.get("pixel_size")
    distance = settings.distance * scale if settings.distance else file.distance_mm or behind
    energy = settings.energy_kev or file.energy_kev
    if not (spacing and distance and energy):
        key = (
            "scan.paganin.energy_kev"
            if not energy
            else "scan.paganin.distance"
            if spacing
            else "operator.detector_pitch"
        )
        raise InputError(f"Phase retrieval needs {key}, which {scan.name} does not state.")
    length = settings.length_mm(distance / zoom, energy) / spacing
    if length > scan.detectors:
        raise InputError(
            f"Phase retrieval would blur over {length:.3g} pixels. Check scan.paganin and scan.length_unit."
        )
    line = f"Paganin's filter over {length:.3g} pixels{' of the one row' * (scan.layout['s'] == 1)}, for {energy:g} keV"
    line += f", {distance / scale:g} {unit} and delta/beta {settings.delta_beta:g} (scan.paganin)"
    return Retrieval((length / file.row_aspect, length), line)

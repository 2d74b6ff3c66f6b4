"""CT as the rest of projnet sees it."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from projnet.datasets.sources import ImageSet
from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.io.containers.formats import open_container
from projnet.models.checkpoint import Checkpoint
from projnet.operators import Operator
from projnet.problems.base import Chart, GroundTruth, Keys, Problem, Variation
from projnet.problems.ct.cone.cone_beam import ConeBeam
from projnet.problems.ct.faults import dead_columns
from projnet.problems.ct.phantoms.body import body_phantom
from projnet.problems.ct.phantoms.lab import lab_phantom
from projnet.problems.ct.phantoms.machined import machined_phantom
from projnet.problems.ct.scanner import ConeSettings, OperatorSettings
from projnet.problems.ct.scans.measurement import read_for_operator, read_scan
from projnet.problems.ct.scans.options import ScanSettings
from projnet.problems.ct.simulated_scans import scenes, sinograms
from projnet.problems.ct.suitability import refuse_sinograms
from projnet.problems.ct.tomography import FanBeam, ParallelBeam, Tomography
from projnet.problems.ct.trained_range import cautions
from projnet.problems.measured import Measurement
from projnet.problems.noise import Noise
from projnet.problems.own import OwnProblem
from projnet.seeding import generator, log_uniform

_SHORT_SCANS = 0.25  # of drawn fans
_ESTIMATED = ("center", "auto")
_OF_ANGLES = ("arc", "endpoint", "start", "angles")  # a record lists the angles in their place
_CONE_KEYS = tuple(ConeSettings.__dataclass_fields__)


class CT(Problem[Tomography]):
    def settings(self, keys: Keys) -> OperatorSettings:
        """Those of a single slice: for a cone, of the source's plane."""
        keys = {key: value for key, value in keys.items() if (key, value) != _ESTIMATED and key not in _CONE_KEYS}
        settings = OperatorSettings.parse(keys | ({"beam": "fan"} if keys.get("beam") == "cone" else {}))
        if settings.beam == "parallel" and (settings.source_to_axis, settings.source_to_detector) != (None, None):
            raise InputError("A parallel beam has no source distances. Use operator=fan, or leave them out.")
        return settings

    def operator(self, keys: Keys, trained: OperatorSettings | None = None) -> Tomography:
        if _ESTIMATED in keys.items():
            raise InputError(
                "operator.center=auto needs a measured scan, as input=FILE. Give a column or leave it out."
            )
        if keys.get("beam") == "cone" or any(keys.get(key) is not None for key in _CONE_KEYS):
            raise InputError(
                "A cone beam needs a measured scan, as input=FILE. Its networks are trained and scored on slices: "
                "use operator=fan with the same distances."
            )
        return (trained or OperatorSettings()).completing(self.settings(keys)).build()

    def read(self, source: Path | np.ndarray, operator: Keys | Operator, scan: Keys, trained: Any) -> Measurement:
        settings = ScanSettings.parse(scan)
        if isinstance(operator, Operator):
            return read_for_operator(source, operator, settings, self)
        typed, cone = self.settings(operator), ConeSettings.parse({key: operator.get(key) for key in _CONE_KEYS})
        return read_scan(
            source, typed, settings, self, trained, _ESTIMATED in operator.items(), cone, operator.get("beam")
        )

    def phantom(self, name: str, kind: str, size: int, settings: DataSettings) -> np.ndarray:
        from scipy.ndimage import gaussian_filter  # slow to import

        from projnet.problems.ct.phantoms.haze import hazy
        from projnet.problems.ct.phantoms.materials import composite_phantom, material_phantom

        if kind in ("emitters", "specimens"):
            raise InputError(f"The phantoms of the kind {kind} are for operator=blur.")
        rng = generator(settings.seed, "phantom", name)
        with_own_edges = {"materials": material_phantom, "composites": composite_phantom, "machined": machined_phantom}
        if kind in with_own_edges:
            return with_own_edges[kind](size, rng)
        image = (body_phantom if kind == "body" else lab_phantom)(size, rng)
        image = gaussian_filter(image, settings.phantom_blur) if settings.phantom_blur else image
        rng = generator(settings.seed, "haze", name)
        return hazy(image, rng) if rng.random() < settings.phantom_haze else image

    def check_images(self, images: ImageSet) -> None:
        refuse_sinograms(images)

    def settings_of(self, H: Tomography | ConeBeam) -> OperatorSettings:
        return OperatorSettings.of(_plane(H))

    def describe(self, settings: OperatorSettings) -> str:
        return f"{settings.beam} beam, {settings.size} x {settings.size}, {settings.views} views"

    def record(self, H: Tomography | ConeBeam) -> dict[str, Any]:
        operator = {key: value for key, value in vars(self.settings_of(H)).items() if key not in _OF_ANGLES}
        if isinstance(H, ConeBeam):
            cone = H.geometry
            operator |= {"beam": "cone", "slices": cone.slices, "rows": cone.rows, "row_pitch": cone.row_pitch}
            # Rounded, so that an estimate names the same work on every machine.
            places = {"center_row": cone.center_row, "source_slice": cone.source_slice, "tilt": math.degrees(cone.tilt)}
            operator |= {key: round(value, 3) for key, value in places.items()}
            if not cone.is_circular:
                operator["matrices"] = cone.matrices().round(4).tolist()
        return {"operator": operator, "angles_deg": np.degrees(_plane(H).geometry.angles).round(9).tolist()}

    def spacing(self, H: Tomography | ConeBeam) -> tuple[float, float]:
        """In a stack of slices, detector rows are taken to be as far apart as its columns."""
        plane = _plane(H).geometry
        return plane.pixel_size, plane.pixel_size if H.section else plane.ray_spacing

    def chart(self, H: Tomography | ConeBeam) -> Chart:
        geometry = _plane(H).geometry
        axis, field = f"with the axis at column {geometry.center:.2f}", geometry.field_radius / geometry.pixel_size
        if H.section:
            return Chart(f"A view, {axis}", column=geometry.center, field=field)
        degrees = np.degrees(geometry.angles)
        degrees = degrees % 360 if np.ptp(degrees) > 361 else degrees
        ends = f"{degrees.min():.4g}\u00b0", f"{degrees.max():.4g}\u00b0"
        return Chart(f"Sinogram, {axis}", np.argsort(degrees, kind="stable"), geometry.center, ends, field)

    def invert(self, y: Tensor, H: Tomography, window: str) -> Tensor:
        return H.fbp(y, window)

    def simulate(self, image: Tensor, H: Tomography, noise: Noise, rng: np.random.Generator) -> Tensor:
        return sinograms(image[None], H, [noise], [rng])[0]

    def scene(self, image: Tensor, H: Tomography, noise: Noise, rng: np.random.Generator) -> GroundTruth:
        truth, _, y = scenes(image[None], H, [noise], [rng])
        return GroundTruth(truth[0], H, y[0])

    simulate_all, scenes = staticmethod(sinograms), staticmethod(scenes)

    def vary(self, H: Tomography, wanted: Variation, rng: np.random.Generator) -> Tomography:
        size, views, fan = wanted.size, wanted.views or H.geometry.views, rng.random() < wanted.fan_share
        keys: dict[str, Any] = {"detectors": size, "support": "circle"} if wanted.circle else {}
        if fan:
            distance = size * log_uniform(wanted.source_distances, rng)
            keys |= {"source_to_axis": distance, "source_to_detector": distance}
            if rng.random() < _SHORT_SCANS:
                keys["arc"] = math.pi + 2 * math.asin(size / math.sqrt(2) / distance)
        if wanted.arc:
            keys["angles"] = np.arange(views) * wanted.arc / views + rng.choice([0, rng.uniform(0, math.pi)])
        if wanted.field:
            keys["detectors"] = round(wanted.field * size)
        H = (FanBeam if fan else ParallelBeam)(size, views, backend=H.backend, **keys)
        if wanted.field:  # the margin for which a measured scan would be solved at this size, give or take
            H = H.widened(False, round((size - H.geometry.detectors) * rng.uniform(0.45, 0.7)))
        H.valid = ~dead_columns(H.geometry.detectors, rng) if wanted.gaps else None
        return H

    def field_of_view(self, H: Tomography) -> Tensor | None:
        circle = Tomography(H.geometry, "circle").mask if H.geometry.margin else None
        return None if circle is None else circle > 0

    def samples(self, measurement: Measurement, count: int) -> list[tuple[Tensor, Operator]]:
        """Of a cone, only the source's plane is a slice by itself."""
        H = measurement.operator
        if not isinstance(H, ConeBeam):
            return super().samples(measurement, count)
        if not H.geometry.is_circular:  # which has no such plane
            y, whole, _ = (
                measurement.slabs().slab(range(H.geometry.slices))
                if measurement.slabs
                else (measurement.data[None], H, 0)
            )
            return [(y.reshape(-1, *whole.measurement_shape)[0], whole)]
        if not measurement.slabs:
            return [(H.source_plane(y), H.section) for y, _ in super().samples(measurement, count)]
        middle = min(max(round(H.geometry.source_slice), 0), H.geometry.slices - 1)
        y, slab, _ = measurement.slabs().slab(range(middle, middle + 1))
        assert isinstance(slab, ConeBeam)
        valid = None if slab.valid is None else slab.source_plane(slab.valid.float()) > 0.9
        if valid is not None and valid.float().mean() < 0.5:
            raise InputError("The source's plane lies in a gap of the detector.")
        return [(slab.source_plane(y[0]), slab.section if valid is None else slab.section.with_valid(valid))]

    def stated_std(self, noise: Noise, y: Tensor, H: Tomography | ConeBeam) -> Tensor:
        """Line integrals are minus the logarithm of a transmission. Far higher ones are taken as in a simulation."""
        std = noise.gaussian_std(y, len(H.measurement_shape))
        if noise.photons is None:
            return std
        width = _plane(H).geometry.size * _plane(H).geometry.pixel_size
        scale = 1.0 if y.max() < math.log(noise.photons) + 1 else noise.attenuation_scale / width
        counts = (noise.photons * (-scale * y).exp()).clamp_min(1)
        return torch.hypot(counts.rsqrt() / scale, std)

    def cautions(self, checkpoint: Checkpoint, H: Tomography | ConeBeam, y: Tensor) -> list[str]:
        return cautions(checkpoint, _plane(H), y[:, y.shape[1] // 2] if y.ndim == 3 else y)


class OwnScanner(OwnProblem):
    """A user's own operator borrows CT's phantoms, and its reader of scans if its measurements are like sinograms."""

    phantom, check_images = CT().phantom, CT().check_images

    def read(self, source: Path | np.ndarray, operator: Keys | Operator, scan: Keys, trained: Any) -> Measurement:
        with ExitStack() as stack:
            real = not any(array.dtype.kind == "c" for array in open_container(source, stack).arrays.values())
        if real and isinstance(operator, Operator) and len(operator.measurement_shape) == 2:
            return read_for_operator(source, operator, ScanSettings.parse(scan), self)
        return super().read(source, operator, scan, trained)


PROBLEMS = {"ct": CT(), None: OwnScanner()}


def _plane(H: Tomography | ConeBeam) -> Tomography:
    return H.section or H  # type: ignore[return-value]

"""MRI as the rest of projnet sees it."""

import copy
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from projnet.datasets.sources import ImageSet
from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.models.checkpoint import Checkpoint
from projnet.operators.interface import Operator
from projnet.problems.base import Chart, GroundTruth, Keys, Problem, Variation
from projnet.problems.measured import Measurement
from projnet.problems.mri.coil_sets import find_coil_sets, with_coils
from projnet.problems.mri.encoding import MRI, CoilSampling
from projnet.problems.mri.fourier import centred, to_kspace
from projnet.problems.mri.kspace_files import is_kspace_format
from projnet.problems.mri.kspace_scan import read_kspace
from projnet.problems.mri.protocol import MRISettings, Protocols
from projnet.problems.mri.shapes import shapes_phantom
from projnet.problems.mri.simulation import coil_images, coil_noise, resampled
from projnet.problems.noise import Noise
from projnet.problems.selection import Selection
from projnet.seeding import generator

_SPARSEST = 0.08  # the fraction of k-space below which no shipped or default training goes


class MagneticResonance(Problem[MRI | CoilSampling]):
    absolute_unit = False
    telling_keys = frozenset({"mask", "acceleration", "center_lines", "coils", "sets", "complex", "trajectory"})

    def settings(self, keys: Keys) -> MRISettings:
        return MRISettings.parse(keys)

    def operator(self, keys: Keys, trained: MRISettings | None = None) -> CoilSampling:
        return (trained or MRISettings()).changed(**self.settings(keys).given()).build()

    def settings_of(self, H: MRI | CoilSampling) -> MRISettings:
        return getattr(H, "settings", None) or MRISettings()

    def describe(self, settings: MRISettings) -> str:
        coils, size, acceleration = settings.coils, settings.size, settings.acceleration
        return f"{coils}-coil MRI, {size} x {size}, {acceleration:g}x {settings.mask}" if size else "MRI"

    def record(self, H: MRI | CoilSampling) -> dict[str, Any]:
        keys = {
            key: str(value) if isinstance(value, Path) else value for key, value in self.settings_of(H).given().items()
        }
        return {"operator": keys | {"sampled": float(H.sampled.float().mean())}}

    def chart(self, H: MRI | CoilSampling) -> Chart:
        return Chart("K-space of one coil")

    def read(self, source: Path | np.ndarray, operator: Keys | Operator, scan: Keys, trained: Any) -> Measurement:
        selection = Selection.of(scan, "mri")
        measurement = read_kspace(
            source, operator if isinstance(operator, Operator) else self.settings(operator), selection
        )
        measurement.record |= {"scan": selection.identity(), **self.record(measurement.operator)}  # type: ignore[arg-type]
        return measurement

    def recognises(self, path: Path) -> bool:
        return is_kspace_format(path)

    def images(self, settings: DataSettings, split: str, size: int) -> ImageSet:
        found = None if settings.root is None else find_coil_sets(settings, split)
        if found is None:
            return super().images(settings, split, size)
        return ImageSet(found, size, lambda name, kind, size: self.phantom(name, kind, size, settings))

    def phantom(self, name: str, kind: str, size: int, settings: DataSettings) -> np.ndarray:
        return shapes_phantom(size, kind == "body", generator(settings.seed, "phantom", name))

    def scene(self, image: Tensor, H: MRI | CoilSampling, noise: Noise, rng: np.random.Generator) -> GroundTruth:
        """A magnitude image gets a phase and coils. Measured coil images have their own."""
        coils, size = H.measurement_shape[0], H.measurement_shape[-1]
        if isinstance(H, MRI):
            if image.is_complex() or len(H.image_shape) > 2:
                raise InputError("With given coil maps, simulation takes magnitude images and one set of maps.")
            truth = coil_images(image, 1, size, 1, rng)[0]
        elif image.is_complex():
            truth = resampled(with_coils(image, coils), size)
        else:
            truth = coil_images(image, coils, size, self.settings_of(H).fold or 1, rng)
        if isinstance(H, CoilSampling) and H.reference_lines:
            apart = self.settings_of(H).changed(acceleration=1).build()
            lines = centred(self.simulate(truth, apart, noise, rng), (size, H.reference_lines))
            (H := copy.copy(H)).reference = centred(lines, (size, size))
        return GroundTruth(truth, H, self.simulate(truth, H, noise, rng))

    def simulate(self, image: Tensor, H: MRI | CoilSampling, noise: Noise, rng: np.random.Generator) -> Tensor:
        """`noise.snr_db` is that of the fully sampled scan."""
        if image.shape != H.image_shape:
            return self.scene(image, H, noise, rng).y
        if noise.photons is not None:
            raise InputError("MRI has no photon noise. Use noise.snr_db.")
        full = to_kspace(H.coil_images(image) if isinstance(H, MRI) else image)
        noisy = full if noise.snr_db is None else full + coil_noise(full, noise.snr_db, rng)
        return noisy * H.sampled.to(full.device)

    def stated_std(self, noise: Noise, y: Tensor, H: MRI | CoilSampling) -> Tensor:
        """The sampled part holds nearly all of the fully sampled scan's power."""
        return super().stated_std(noise, y, H) * H.sampled.to(y.device)

    def vary(self, H: MRI | CoilSampling, wanted: Variation, rng: np.random.Generator) -> CoilSampling:
        wanted.refuse_views()
        if wanted.instrument:
            return Protocols.parse(wanted.instrument).draw(wanted.size, rng)
        return self.settings_of(H).changed(size=wanted.size).build()

    def cautions(self, checkpoint: Checkpoint, H: MRI | CoilSampling, y: Tensor) -> list[str]:
        fraction = float(H.sampled.sum() / (H.sampled.any(1).sum() * H.sampled.shape[1]))
        fraction = min(fraction, float(H.sampled.sum() / (H.sampled.any(0).sum() * H.sampled.shape[0])))
        sparse = f"Only {100 * fraction:.2g} % of k-space is measured, so much of the image is the network's guess."
        return [sparse] * (fraction < _SPARSEST)


PROBLEMS = {"mri": MagneticResonance()}

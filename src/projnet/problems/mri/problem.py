"""MRI as the rest of projnet sees it."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from projnet.datasets.sources import ImageSet
from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.models.checkpoint import Checkpoint
from projnet.operators.interface import Operator, Part
from projnet.problems.base import Chart, GroundTruth, Keys, Measurement, Problem, Variation
from projnet.problems.mri.coil_sets import find_coil_sets, with_coils
from projnet.problems.mri.encoding import MRI, CoilSampling, with_phase
from projnet.problems.mri.espirit import calibration_shape
from projnet.problems.mri.fourier import centred, to_kspace
from projnet.problems.mri.kspace import KSpace, check_kspace, sampled_in
from projnet.problems.mri.kspace_files import is_kspace_format, open_kspace
from projnet.problems.mri.protocol import MRISettings, Protocols
from projnet.problems.mri.shapes import shapes_phantom
from projnet.problems.mri.simulation import coil_images, coil_noise, resampled
from projnet.problems.noise import Noise
from projnet.problems.selection import Selection
from projnet.seeding import generator

_SPARSEST = 0.08  # the fraction of k-space below which no shipped or default training goes


class MagneticResonance(Problem[MRI | CoilSampling]):
    absolute_unit = False
    telling_keys = frozenset({"mask", "acceleration", "center_lines", "coils", "sets", "complex"})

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
        return {"operator": self.settings_of(H).given() | {"sampled": float(H.sampled.float().mean())}}

    def chart(self, H: MRI | CoilSampling) -> Chart:
        return Chart("K-space of one coil")

    def read(self, source: Path | np.ndarray, operator: Keys | Operator, scan: Keys, trained: Any) -> Measurement:
        selection = Selection.of(scan, "mri")
        with ExitStack() as stack:
            kspace = open_kspace(source, selection, stack)
            positions = selection.positions(kspace.count)
            leading = selection.leading((kspace.count,) * (kspace.count > 1), positions)
            typical = kspace.slice(positions[len(positions) // 2])
            check_kspace(typical, kspace.name)
            if isinstance(operator, MRI | CoilSampling):
                measurement = _with_operator(kspace, typical, operator, positions, leading)
            else:
                assert not isinstance(operator, Operator)
                measurement = _self_calibrating(kspace, typical, self.settings(operator), positions, leading)
            measurement.assumed = {"k-space": kspace.layout} | measurement.assumed
            measurement.record = {"scan": selection.identity(), **self.record(measurement.operator)}  # type: ignore[arg-type]
            measurement.inputs, measurement.files = kspace.files, stack.pop_all()
        if kspace.spacing:
            measurement.spacing, measurement.length_unit = kspace.spacing, "mm"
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


def _with_operator(
    kspace: KSpace, typical: Tensor, H: MRI | CoilSampling, positions: Sequence[int], leading: tuple[int, ...]
) -> Measurement:
    if typical.shape != H.measurement_shape:
        raise InputError(
            f"{kspace.name} has slices of {tuple(typical.shape)}; the operator needs {H.measurement_shape}."
        )

    def read(wanted: Sequence[int]) -> np.ndarray:
        return torch.stack([kspace.slice(position) * H.sampled for position in wanted]).numpy()

    return Measurement(kspace.name, H, read, positions, leading)


def _self_calibrating(
    kspace: KSpace, typical: Tensor, settings: MRISettings, positions: Sequence[int], leading: tuple[int, ...]
) -> Measurement:
    for key in ("size", "coils", "fold"):
        if getattr(settings, key) is not None:
            raise InputError(f"operator.{key} is for simulated scans. A file's k-space has its own.")
    found = sampled_in(typical)
    thinned = any(value is not None for value in (settings.mask, settings.acceleration, settings.center_lines))
    H = CoilSampling(found & settings.pattern(found.shape) if thinned else found, len(typical), settings.sets)
    H.settings = settings

    def read(wanted: Sequence[int]) -> np.ndarray:
        slices = [kspace.slice(position) for position in wanted]
        for position, values in zip(wanted, slices, strict=True):
            if values.any() and not (values.shape == typical.shape and torch.equal(sampled_in(values), found)):
                raise InputError(
                    f"Slice {position} of {kspace.name} is sampled differently from others. Choose slices with one "
                    "mask by scan.slices=."
                )
        return torch.stack(slices).numpy()

    def present(images: Tensor) -> Tensor:
        shown = torch.stack([with_phase(each) for each in images]) if settings.complex else H.picture(images)
        return centred(shown, tuple(map(min, kspace.shown or found.shape, found.shape)))

    measurement = Measurement(kspace.name, H, read, positions, leading, present=present)
    fraction, (rows, columns) = float(H.sampled.float().mean()), calibration_shape(H.sampled)
    origin = f"kept by the {settings.filled().mask} mask" if thinned else "found in the data"
    measurement.assumed["mask"] = f"{100 * fraction:.3g} % of the samples, {origin}"
    if len(typical) > 1:
        sets = f"{settings.sets} set(s)" if settings.sets else "a second set where the object folds over"
        measurement.assumed["coil maps"] = f"by ESPIRiT from the middle {rows} x {columns} samples; {sets}"
    if kspace.shown and kspace.shown != found.shape:
        measurement.assumed["image"] = f"cut to {kspace.shown[0]} x {kspace.shown[1]}, as the header says"
    if (rest := found & ~H.sampled).any():
        measurement.pick = lambda y: y * H.sampled.to(y.device)
        measurement.left_out = Part(CoilSampling(rest, len(typical)), lambda y: y * rest.to(y.device))
        measurement.extent = " on the samples in use", " on those left out"
    return measurement


PROBLEMS = {"mri": MagneticResonance()}

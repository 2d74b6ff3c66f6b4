"""Blur as the rest of projnet sees it."""

import hashlib
import math
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.models.checkpoint import Checkpoint
from projnet.operators.interface import Operator
from projnet.problems.base import Chart, GroundTruth, Keys, Problem, Variation
from projnet.problems.blur.convolving import Blur
from projnet.problems.blur.emitters import emitters
from projnet.problems.blur.optics import BlurSettings, Lenses
from projnet.problems.blur.picture_scan import read_pictures
from projnet.problems.blur.psfs import checked_psf, width_of
from projnet.problems.blur.specimens import specimen
from projnet.problems.measured import Measurement
from projnet.problems.noise import Noise
from projnet.problems.selection import Selection
from projnet.seeding import generator

_WIDEST, _LONGEST_STRIDE = 8.0, 4  # beyond the shipped and the default training, in pixels


class Blurring(Problem[Blur]):
    absolute_unit = False
    telling_keys = frozenset({"psf", "sigma", "stride", "aperture"})

    def settings(self, keys: Keys) -> BlurSettings:
        if isinstance(psf := keys.get("psf"), np.ndarray | Tensor):
            keys = {**keys, "psf": checked_psf(psf, [math.inf] * (2 + (psf.ndim == 3))).tolist()}
        return BlurSettings.parse(keys)

    def operator(self, keys: Keys, trained: BlurSettings | None = None) -> Blur:
        return self.settings(keys).over(trained).build()

    def settings_of(self, H: Blur) -> BlurSettings:
        if isinstance(H.settings, BlurSettings):
            return H.settings
        return BlurSettings(psf=H.psf.tolist(), stride=H.stride, edges=H.edges, size=max(*H.image_shape, 16))

    def describe(self, settings: BlurSettings) -> str:
        named = Path(settings.psf).name if isinstance(settings.psf, str | Path) else "given"
        psf = f"a Gaussian of {settings.sigma:g} pixels" if settings.sigma else f"the PSF {named}"
        if settings.aperture:
            psf = f"a {'confocal' if settings.pinhole else 'wide-field'} objective of aperture {settings.aperture:g}"
        return f"blur by {psf}" + (f", stride {settings.stride}" if (settings.stride or 1) > 1 else "")

    def record(self, H: Blur) -> dict[str, Any]:
        digest = hashlib.sha256(H.psf.contiguous().numpy().tobytes()).hexdigest()[:16]
        psf = {"psf_shape": list(H.psf.shape), "psf_sha256": digest}
        return {"operator": {"problem": "blur", **psf, "stride": H.stride, "edges": H.edges}}

    def chart(self, H: Blur) -> Chart:
        return Chart("Blurred picture")

    def read(self, source: Path | np.ndarray, operator: Keys | Operator, scan: Keys, trained: Any) -> Measurement:
        selection = Selection.of(scan, "blur")
        given = operator if isinstance(operator, Operator) else self._for_a_picture(operator, trained)
        line = "as given" if isinstance(given, Operator) else self.describe(given).removeprefix("blur by ")
        measurement = read_pictures(source, given, selection, line)
        measurement.record |= {"scan": selection.identity(), **self.record(measurement.operator)}  # type: ignore[arg-type]
        return measurement

    def _for_a_picture(self, keys: Keys, trained: BlurSettings | None) -> BlurSettings:
        if (typed := self.settings(keys)).size is not None:
            raise InputError("operator.size is for simulated pictures. A file has its own.")
        if not (settings := typed.over(trained)).names_psf:
            raise InputError(
                "Say how the picture was blurred: operator.psf=FILE, operator.sigma=PIXELS for a Gaussian, "
                "operator.aperture for a microscope, or operator.psf=bicubic with operator.stride for a picture that "
                "was shrunk."
            )
        return settings

    def phantom(self, name: str, kind: str, size: int, settings: DataSettings) -> np.ndarray:
        """Any other kind than `emitters` and `specimens` is dead leaves."""
        from projnet.problems.blur.leaves import dead_leaves  # numba is slow to import

        draw = {"emitters": emitters, "specimens": specimen}.get(kind, dead_leaves)
        return draw(size, generator(settings.seed, "phantom", name))

    def invert(self, y: Tensor, H: Blur, window: str) -> Tensor:
        """Wiener's filter, for each picture's own noise."""
        damped = (H.suited_to(each) for each in y)
        images = [(each, each.fbp(picture)) for each, picture in zip(damped, y, strict=True)]
        return torch.stack([image if each.edges == H.edges else each.picture(image) for each, image in images])

    def scene(self, image: Tensor, H: Blur, noise: Noise, rng: np.random.Generator) -> GroundTruth:
        if image.ndim != len(H.image_shape):
            raise InputError(
                "To train on Z stacks, give variety.phantom=specimens together with variety.instrument.psfs of "
                "wide_field or confocal."
            )
        if H.plane:  # whose margin may have grown to a size that is quick to transform
            image = functional.interpolate(image[None, None], H.image_shape, mode="trilinear")[0, 0]
        return super().scene(image, H, noise, rng)

    def simulate(self, image: Tensor, H: Blur, noise: Noise, rng: np.random.Generator) -> Tensor:
        """`noise.photons` is the mean count in the brightest pixel."""
        if (fineness := image.shape[-1] // H.image_shape[-1]) > 1:
            image = functional.avg_pool2d(image[None], fineness)[0]
        if H.actual_psfs:
            near, far = (Blur(H.shape, psf, H.stride, H.edges)(image) for psf in H.actual_psfs)
            y = near.lerp(far, torch.linspace(0, 1, near.shape[-1]).to(near))
        else:
            y = H(image)
        if noise.photons is not None and (peak := float(y.max())) > 0:
            counts = noise.counts(y.clamp_min(0).double().numpy(force=True) * (noise.photons / peak), rng, 2)
            y = torch.from_numpy(counts * (peak / noise.photons)).to(y)
        return noise.changed(photons=None).added_to(y, 1.0, rng, detector_axes=2)

    def stated_std(self, noise: Noise, y: Tensor, H: Blur) -> Tensor:
        std = noise.gaussian_std(y, 2)
        if noise.photons is None:
            return std
        return torch.hypot((y.clamp_min(0) * y.amax((-2, -1), True).clamp_min(0) / noise.photons).sqrt(), std)

    def vary(self, H: Blur, wanted: Variation, rng: np.random.Generator) -> Operator:
        wanted.refuse_views()
        if wanted.instrument:
            return Lenses.parse(wanted.instrument).draw(wanted.size, rng)
        return self.settings_of(H).changed(size=wanted.size).build()

    def cautions(self, checkpoint: Checkpoint, H: Blur, y: Tensor) -> list[str]:
        wide = f"The PSF's standard deviation is {width_of(H.psf):.3g} pixels, more than the shipped model has seen."
        long = f"The shipped model has seen strides of up to {_LONGEST_STRIDE}, and not {H.stride}."
        return [wide] * (width_of(H.psf) > _WIDEST) + [long] * (H.stride > _LONGEST_STRIDE)


PROBLEMS = {"blur": Blurring()}

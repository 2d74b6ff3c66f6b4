"""A microscope's PSF from its objective, by Richards and Wolf's integral (Proc R Soc A 253:358, 1959).

Gohlke's library `psf` computes it. It has no aberrations, so the sample must match the immersion's refractive index.
"""

import math
from collections.abc import Sequence

import numpy as np

from projnet.io.extras import import_extra

_FINER = 3  # samples along a pixel, whose light they gather
_RINGS, _DEPTHS = 4, 3  # Airy radii and depths of field, each way, that the PSF covers


def objective_psf(
    aperture: float, wavelength: float, index: float, pinhole: float | None, voxel: Sequence[float], most: Sequence[int]
) -> np.ndarray:
    """(rows, columns), or with three sides (planes, rows, columns). It sums to one.

    Args:
        aperture: the numerical aperture.
        wavelength: of the emission, in nanometres. A confocal microscope's excitation is taken to be the same.
        index: the refractive index of the immersion.
        pinhole: its diameter in Airy units. None for a wide field.
        voxel: the distances between planes, if there are any, rows and columns, in micrometres.
        most: the sides that the result may have.
    """
    library, airy = import_extra("psf", "optics", "operator.aperture"), 0.61e-3 * wavelength / aperture
    spacing, planes = (voxel[0], most[0]) if len(most) == 3 else (0.0, 1)
    deep = min(math.ceil(_DEPTHS * 2e-3 * wavelength * index / aperture**2 / spacing), planes - 1) if spacing else 0
    radius = _RINGS * airy + (0 if pinhole else deep * spacing * math.tan(math.asin(aperture / index)))
    reaches = [min(math.ceil(radius / size), (side - 1) // 2) for size, side in zip(voxel[-2:], most[-2:], strict=True)]
    down, across = (
        (np.arange(_FINER * (2 * reach + 1)) - _FINER * reach - _FINER // 2) * size / _FINER
        for reach, size in zip(reaches, voxel[-2:], strict=True)
    )
    distances, step = np.hypot(down[:, None], across), airy / 16
    radii = step * np.arange(math.ceil(max(distances.max(), (2 + (pinhole or 0)) * airy) / step) + 2)
    profiles = library.PSF(
        library.ISOTROPIC | (library.CONFOCAL if pinhole else library.EMISSION),
        (max(deep, 1) + 1, len(radii)),
        (max(deep, 1) * spacing, radii[-1]),
        ex_wavelen=wavelength,
        em_wavelen=wavelength,
        num_aperture=aperture,
        refr_index=index,
        pinhole_radius=pinhole and pinhole * airy,
    ).data
    fine = np.stack([np.interp(distances, radii, profile) for profile in profiles[: deep + 1]])
    half = fine.reshape(deep + 1, -1, _FINER, len(across) // _FINER, _FINER).mean((2, 4))
    psf = np.concatenate([half[:0:-1], half]) if len(most) == 3 else half[0]
    return psf / psf.sum()

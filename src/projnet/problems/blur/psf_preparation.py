"""From a PSF as it was measured or saved to one that can be used. Each change is said."""

import math

import numpy as np
from scipy import ndimage

_FLAT = 0.3  # of the background: how far the middles of the edges may lie above the corners
_SYMMETRIC = 0.8  # of its light lies where its mirror image's does, in a bead. A shake's path is lopsided
_OFF_CENTRE = 0.3  # pixels
_LOST = 1e-4  # of the light, which cropping may take


def prepared(psf: np.ndarray, zoom: np.ndarray, most: tuple[int, ...], centre: bool) -> tuple[np.ndarray, list[str]]:
    """The PSF, of two or three axes, and what was done to it.

    Args:
        zoom: along each axis, the PSF's pixel size over the image's.
        most: the sides that it may have.
        centre: a bead that lies beside the middle is moved there.
    """
    if not (np.isfinite(psf).all() and psf.max() > 0 and min(psf.shape[-2:]) >= 5):
        return psf, []  # the operator refuses what is unfit
    psf, done = psf.astype(float), []
    if psf.argmax() == 0 and psf[(-1,) * psf.ndim] > np.median(psf):
        psf, done = np.fft.fftshift(psf), ["moved from its corner to its centre"]
    if background := _background(psf):
        psf = _without_noise(psf - background)
        done.append(f"less a background of {background:.4g}")
    if not np.allclose(zoom, 1, rtol=0.01):
        psf = _resampled(psf, zoom)
        done.append(f"resampled from a pixel size of {zoom[-1]:.3g} times the image's")
    middle = np.array(psf.shape) // 2
    offset = _bead_at(psf) - middle if centre else np.zeros(psf.ndim)
    if np.abs(offset).max() > _OFF_CENTRE:
        whole = np.round(offset)
        psf = ndimage.shift(np.pad(psf, [(0, 1 - side % 2) for side in psf.shape]), -whole, order=0)
        psf = ndimage.shift(psf, whole - offset) if np.abs(whole - offset).max() > 0.05 else psf
        done.append(f"centred by a move of {', '.join(f'{-each + 0:.1f}' for each in offset)} pixels")
    if (
        any(side > limit // 2 for side, limit in zip(psf.shape, most, strict=True))
        and (cut := _cropped(psf)).size < psf.size
    ):
        psf = cut
        done.append(f"cropped to {' x '.join(map(str, psf.shape))}")
    return psf / (psf.sum() if done and psf.sum() > 0 else 1), done


def _rim(psf: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values at the edges of the planes, and which of them lie near a corner."""
    down, across = np.meshgrid(*(np.abs(np.linspace(-1, 1, side)) for side in psf.shape[-2:]), indexing="ij")
    on_rim = np.maximum(down, across) > 0.92
    return psf[..., on_rim], np.minimum(down, across)[on_rim] > 0.6


def _background(psf: np.ndarray) -> float:
    """The level of a rim that is flat, if it holds light that matters. A PSF's own skirt falls towards the corners."""
    rim, corners = _rim(psf)
    level, sides = float(rim[..., corners].mean()), float(rim[..., ~corners].mean())
    flat = abs(sides - level) < _FLAT * level + 3 * rim.std() / math.sqrt(rim[..., corners].size)
    flat &= rim.std() < 2.5 * level  # noise that was clipped at zero has 1.5, and a path that grazes the rim far more
    return level if flat and psf.max() > 1.2 * rim.max() and level * psf.size > 0.01 * psf.sum() else 0.0


def _without_noise(psf: np.ndarray) -> np.ndarray:
    """Zero where only noise is left, which would outweigh the bead."""
    smooth = ndimage.gaussian_filter(psf, 1)
    parts = ndimage.label(smooth > 2.5 * _rim(smooth)[0].std())[0]
    return psf * ndimage.binary_dilation(parts == parts.flat[smooth.argmax()])


def _resampled(psf: np.ndarray, zoom: np.ndarray) -> np.ndarray:
    middle, reach = np.array(psf.shape) // 2, (np.array(psf.shape) // 2 * zoom).astype(int)
    # The image's pixels gather light over their width, which finer ones did only in part.
    psf = ndimage.gaussian_filter(psf, np.sqrt(np.maximum(zoom**-2.0 - 1, 0) / 12))
    return ndimage.affine_transform(psf, 1 / zoom, middle - reach / zoom, tuple(2 * reach + 1))


def _bead_at(psf: np.ndarray) -> np.ndarray:
    """The centroid of a round spot's core. For any other shape, the middle, since its place may be meant."""
    core = (psf - 0.2 * psf.max()).clip(0)
    at = np.array(ndimage.center_of_mass(core))
    mirrored = ndimage.affine_transform(core, -np.ones(psf.ndim), 2 * at, order=1)
    plane = core.sum(0) if psf.ndim == 3 else core
    spreads = np.linalg.eigvalsh(
        np.cov(np.indices(plane.shape).reshape(2, -1), aweights=plane.ravel(), bias=True) + 0.1 * np.eye(2)
    )
    is_bead = np.minimum(core, mirrored).sum() > _SYMMETRIC * core.sum() and spreads[1] < 3 * spreads[0]
    return at if is_bead else np.array(psf.shape) // 2


def _cropped(psf: np.ndarray) -> np.ndarray:
    """Without the dark surroundings, and with the same middle."""
    for axis, side in enumerate(psf.shape):
        distances = np.abs(np.arange(side) - side // 2)
        light = np.bincount(distances, np.abs(np.moveaxis(psf, axis, 0)).reshape(side, -1).sum(1)).cumsum()
        psf = psf.compress(distances <= np.argmax(light >= (1 - _LOST) * light[-1]), axis)
    return psf

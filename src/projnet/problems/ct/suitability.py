"""Tell sinograms from images, since a network trains on either without complaint."""

import numpy as np

from projnet.datasets.sources import ImageSet, evenly_spaced
from projnet.errors import InputError

_SAMPLE = 8
_MOST_CHANGE = 0.06  # of a view's sum, relative to the mean; a fan's magnification changes it by a few per cent
_CONTRAST = 4.0  # times by which the detectors' sums must vary more than the views'
_LEAST_MOTION = 0.05  # of the traces, relative to the mean view. A slice along a rod has even sums too, but no motion


def refuse_sinograms(images: ImageSet) -> None:
    """Raise if most of the stored images look like sinograms."""
    stored = [(images.names[index], images.stored(index)) for index in evenly_spaced(images.files, _SAMPLE)]
    found = [name for name, values in stored if _is_sinogram(values) or _is_sinogram(values.T)]
    if 2 * len(found) > len(stored):
        raise InputError(
            f"{found[0]} looks like a sinogram, and training needs images. Reconstruct the scans first, with "
            "projnet-reconstruct input=SCAN method=fbp output=DIR/volume.tif, and train on the result. "
            "If these are images, set refuse_sinograms=false."
        )


def _is_sinogram(values: np.ndarray) -> bool:
    """Every view (a row) sees the whole object, so all have nearly the same sum, while the traces move."""
    values = values.astype(np.float64)
    if min(values.shape) < 8 or values.mean() <= 0:
        return False
    views, detectors = (values.mean(axis).std() / values.mean() for axis in (1, 0))
    motion = (values - values.mean(0)).std() / values.mean(0).std() if detectors else 0
    return bool(views < _MOST_CHANGE and detectors > _CONTRAST * views and motion > _LEAST_MOTION)

"""Stripes along the views, which make rings in the image."""

import numpy as np

from projnet.io.extras import import_extra


def remove_rings(sinograms: np.ndarray) -> np.ndarray:
    """Wide and narrow stripes, by algotom (Vo et al., Opt. Express 2018)."""
    removal = import_extra("algotom.prep.removal", "rings", "scan.rings")
    # Algotom's default windows, 51 and 21 columns, suit 2,000 detectors. They would erase a small scan's object.
    wide, narrow = (max(least, sinograms.shape[-1] // parts) | 1 for least, parts in ((9, 40), (5, 100)))
    # It divides columns by one another, so it needs transmissions. The scale keeps those in range for any unit.
    scales = np.abs(sinograms).max((1, 2), keepdims=True).clip(1e-30) / 2
    # Its test for dead stripes is left out: those are filled in already, and it takes a small scan's air for one.
    cleaned = [removal.remove_large_stripe(one, size=wide) for one in np.exp(-sinograms / scales)]
    cleaned = [removal.remove_stripe_based_sorting(one, size=narrow) for one in cleaned]
    return -scales * np.log(np.maximum(cleaned, 1e-6), dtype=np.float32)


def remove_stripes(sinograms: np.ndarray, width: int) -> np.ndarray:
    """Sort each column along the views, take a median across columns, and unsort (Vo et al., Opt. Express 2018)."""
    from scipy.ndimage import median_filter

    order = np.argsort(sinograms, axis=-2, kind="stable")
    ranked = np.take_along_axis(sinograms, order, -2)

    def excess(values: np.ndarray) -> np.ndarray:
        return values - median_filter(values, size=(1, 1, 2 * width + 1), mode="nearest")

    def lasting(errors: np.ndarray) -> np.ndarray:
        # A column's error changes slowly with the signal. What affects only a few ranks is an edge of the object.
        return median_filter(errors, size=(1, min(sinograms.shape[-2] // 8, 40) | 1, 1), mode="mirror")

    # Sorting makes ridges of its own where two shadows meet. A true stripe stands out before sorting too.
    plain = lasting(np.take_along_axis(excess(sinograms), order, -2))
    errors = lasting(excess(ranked)).clip(np.minimum(plain, 0), np.maximum(plain, 0))
    result = np.empty_like(sinograms)
    np.put_along_axis(result, order, ranked - errors, -2)
    return result

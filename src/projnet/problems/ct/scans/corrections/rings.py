"""Stripes along the views, which make rings in the image."""

import numpy as np

from projnet.io.extras import import_extra


def remove_rings(sinograms: np.ndarray) -> np.ndarray:
    """Wide and narrow stripes, by algotom (Vo et al., Opt. Express 2018)."""
    removal = import_extra("algotom.prep.removal", "rings", "scan.rings")
    # Algotom's default windows, 51 and 21 columns, suit 2,000 detectors. They would erase a small scan's object.
    wide, narrow = (max(least, sinograms.shape[-1] // parts) | 1 for least, parts in ((11, 40), (5, 100)))
    # Its filter also rounds the object's edges: on sound generated scans that cost up to 5 dB. A stripe lasts, so each
    # column loses only the offset that most views agree on: 85 % of them for a wide stripe, half for a narrow one.
    for window, dissent in ((wide, 0.15), (narrow, 0.5)):
        errors = sinograms - np.array([removal.remove_stripe_based_sorting(one, size=window) for one in sinograms])
        low, high = np.quantile(errors, [dissent, 1 - dissent], axis=1, keepdims=True).astype(np.float32)
        sinograms = sinograms - np.maximum(low, 0) - np.minimum(high, 0)
    return sinograms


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

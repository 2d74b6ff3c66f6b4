"""Warn when a scan is unlike what the network was trained on."""

import logging

import numpy as np
import torch

from projnet.io.checkpoints import Checkpoint
from projnet.networks import Projector
from projnet.operators import Operator, Tomography
from projnet.operators.filters import crowding
from projnet.solvers.noise import estimated_snr

log = logging.getLogger(__name__)

_ADVICE = "Compare the image with method=tv, or train for this scan."
_VIEW_MARGIN = 0.1  # of a training's one number of views
_NOISE_MARGIN = 3  # dB, as the noise is only estimated


def warn_if_untrained(checkpoint: Checkpoint, projector: Projector, H: Operator, sinogram: np.ndarray) -> None:
    """`sinogram` (views, detectors) is one of those that `H` measured."""
    y = torch.from_numpy(sinogram)
    if isinstance(H, Tomography):
        _check_views(checkpoint, H)
        _check_noise(checkpoint, y)
    if not projector.network.scale_equivariant:
        bright = float(np.percentile(H.fbp(y).numpy(), 95))
        if not 0.3 < bright < 4:
            log.warning(
                "This network expects attenuation relative to water, near 1, but this scan's is near %.3g. Rescale "
                "the sinogram or the lengths, or train with network=small, to which units do not matter.",
                bright,
            )


def _check_views(checkpoint: Checkpoint, H: Tomography) -> None:
    variety, trained = checkpoint.settings.get("variety", {}), checkpoint.operator
    count, has = H.geometry.views, str(H.geometry.views)
    if span := variety.get("views"):
        fewest, most = span
        # Drawn views are evenly spread. Repeats add no direction, nor do opposite views in a parallel beam.
        count = round(float((1 / crowding(H.geometry)).sum()))
        has += f" (in effect {count} directions)" if count != H.geometry.views else ""
        views = f"{fewest} to {most}"
    elif trained and trained.views:
        fewest, most = (1 - _VIEW_MARGIN) * trained.views, (1 + _VIEW_MARGIN) * trained.views
        views = str(trained.views)
    else:
        return
    fans = variety.get("fan_share", 0)
    if span or fans:
        beams = [beam for beam, share in (("parallel", 1 - fans), ("fan", fans)) if share]
    else:
        beams = [str(trained and trained.beam)]
    if H.geometry.beam not in beams or not fewest <= count <= most:
        log.warning(
            "The network was trained for %s views in %s beam, and this scan has %s in %s beam. %s",
            *(views, " or ".join(beams), has, H.geometry.beam, _ADVICE),
        )


def _check_noise(checkpoint: Checkpoint, y: torch.Tensor) -> None:
    variety = checkpoint.settings.get("variety", {})
    if not variety.get("gaussian_share") or y.shape[-1] < 3:
        return
    snr, lowest = float(estimated_snr(y)), variety["snr_db"][0]
    if snr < lowest - _NOISE_MARGIN:
        log.warning(
            "The network was trained on sinograms of %g dB or better, and this one has about %.0f dB. %s",
            *(lowest, snr, _ADVICE),
        )

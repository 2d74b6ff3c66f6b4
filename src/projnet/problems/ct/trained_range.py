"""How a scan differs from those that a network was trained on."""

import math
from collections.abc import Iterator
from typing import Any

from torch import Tensor

from projnet.models.checkpoint import Checkpoint
from projnet.operators.roughness import estimated_snr
from projnet.problems.ct.filters import crowding, view_weights
from projnet.problems.ct.tomography import Tomography

_VIEW_MARGIN = 0.1  # of a training's one number of views
_SPARSE_MARGIN, _FEWEST_VIEWS = 0.5, 12  # of the fewest views for each pixel; and as in training
_NOISE_MARGIN = 3  # dB, as the noise is only estimated


def cautions(checkpoint: Checkpoint, H: Tomography, y: Tensor) -> list[str]:
    """`y` (views, detectors) is one of the sinograms that `H` measured."""
    # Drawn views are evenly spaced. Repeats add no direction, nor do opposite views in a parallel beam.
    directions = round(float((1 / crowding(H.geometry)).sum()))
    if (augmentation := checkpoint.settings.get("variety", {})).get("views_per_pixel"):
        return list(_check_coverage(augmentation, H, directions))
    return [*_check_views(augmentation, checkpoint.operator, H, directions), *_check_noise(augmentation, y)]


def _check_coverage(augmentation: dict[str, Any], H: Tomography, directions: int) -> Iterator[str]:
    """For a network that has seen every density of views, only too few and too short an arc count."""
    size = H.geometry.size
    fewest = round(augmentation["views_per_pixel"][0] * size)
    if directions < max(fewest * _SPARSE_MARGIN, _FEWEST_VIEWS):
        yield (
            f"At {size} pixels the network was trained for {max(fewest, _FEWEST_VIEWS)} directions or more, "
            f"and this scan has {directions}."
        )
    arc, shortest = (
        math.degrees(view_weights(H.geometry).sum()),
        augmentation["arcs"][0] if augmentation["arc_share"] else 180,
    )
    if round(arc) < shortest:
        yield f"The network was trained for arcs of {shortest:g} degrees or more, and this scan covers {arc:.0f}."


def _check_views(augmentation: dict[str, Any], trained: Any, H: Tomography, directions: int) -> Iterator[str]:
    count, has = H.geometry.views, str(H.geometry.views)
    if span := augmentation.get("views"):
        has += f" (in effect {directions} directions)" * (directions != count)
        (fewest, most), count = span, directions
        views = f"{fewest} to {most}"
    elif trained and trained.views:
        fewest, most = (1 - _VIEW_MARGIN) * trained.views, (1 + _VIEW_MARGIN) * trained.views
        views = str(trained.views)
    else:
        return
    fans = augmentation.get("fan_share", 0)
    if span or fans:
        beams = [beam for beam, probability in (("parallel", 1 - fans), ("fan", fans)) if probability]
    else:
        beams = [str(trained and trained.beam)]
    if H.geometry.beam not in beams or not fewest <= count <= most:
        yield (
            f"The network was trained for {views} views in {' or '.join(beams)} beam, "
            f"and this scan has {has} in {H.geometry.beam} beam."
        )


def _check_noise(augmentation: dict[str, Any], y: Tensor) -> Iterator[str]:
    if not augmentation.get("gaussian_share") or y.shape[-1] < 3:
        return
    snr, lowest = float(estimated_snr(y)), augmentation["snr_db"][0]
    if snr < lowest - _NOISE_MARGIN:
        yield f"The network was trained on sinograms of {lowest:g} dB or better, and this one has about {snr:.0f} dB."

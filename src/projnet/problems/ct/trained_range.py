"""How a scan differs from those that a network was trained on."""

from collections.abc import Iterator

from torch import Tensor

from projnet.models.checkpoint import Checkpoint
from projnet.problems.ct.filters import crowding
from projnet.problems.ct.tomography import Tomography
from projnet.solvers.noise_level import estimated_snr

_VIEW_MARGIN = 0.1  # of a training's one number of views
_NOISE_MARGIN = 3  # dB, as the noise is only estimated


def cautions(checkpoint: Checkpoint, H: Tomography, y: Tensor) -> list[str]:
    """`y` (views, detectors) is one of the sinograms that `H` measured."""
    return [*_check_views(checkpoint, H), *_check_noise(checkpoint, y)]


def _check_views(checkpoint: Checkpoint, H: Tomography) -> Iterator[str]:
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
        yield (
            f"The network was trained for {views} views in {' or '.join(beams)} beam, "
            f"and this scan has {has} in {H.geometry.beam} beam."
        )


def _check_noise(checkpoint: Checkpoint, y: Tensor) -> Iterator[str]:
    variety = checkpoint.settings.get("variety", {})
    if not variety.get("gaussian_share") or y.shape[-1] < 3:
        return
    snr, lowest = float(estimated_snr(y)), variety["snr_db"][0]
    if snr < lowest - _NOISE_MARGIN:
        yield f"The network was trained on sinograms of {lowest:g} dB or better, and this one has about {snr:.0f} dB."

"""Score one setting on a measured scan, by a few slices' held-out measurements, so that a sweep can rank it."""

from dataclasses import replace
from typing import Any

from projnet.errors import InputError
from projnet.methods.check import check
from projnet.models.checkpoint import OwnNetwork
from projnet.operators import Operator, resolve_device
from projnet.pipeline.choosing import MethodSettings, build_method, named_checkpoint, stated_noise
from projnet.pipeline.loading import load
from projnet.problems.base import Keys
from projnet.problems.table import problem_of

_SLICES = 3


def held_out_scores(
    input: str, operator: Operator | Keys, network: OwnNetwork | None, sections: Keys, settings: MethodSettings
) -> dict[str, Any]:
    """`snr`, `misfit` and `resolution`, as the check has them. `sections` holds those that `reconstruct` takes."""
    if settings.method == "auto":
        raise InputError("method=auto has no setting to tune. Use method=rpgd or tv.")
    checkpoint, device = named_checkpoint(settings, network), resolve_device(settings.device)
    with load(input, operator, scan=sections["scan"], checkpoint=checkpoint) as measurement:
        H, solvers = measurement.operator, (sections[name] for name in ("rpgd", "tv", "fbp"))
        method = build_method(settings, *solvers, checkpoint=checkpoint, operator=H)[0]  # type: ignore[misc]
        method = replace(method, noise=stated_noise(sections["noise"], measurement))
        samples = [(y.to(device), plane) for y, plane in problem_of(H).samples(measurement, _SLICES) if y.any()]
    found = check(samples, method, rivals=False)
    return {"snr": found.snr[method.name], "misfit": found.misfit[method.name], "resolution": found.resolution}

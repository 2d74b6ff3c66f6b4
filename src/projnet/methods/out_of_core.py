"""`method=rpgd` for a volume of which no slab can be solved alone in memory, as when a cone's rays are steep.

Each iteration is that of the whole volume, with its terms on disk, so no slab has a seam. Only the network works
slab by slab, with a few slices of its neighbours. TV's warm start and the guard need the whole volume in memory, so
they are left out, and the run takes more iterations instead.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from projnet.bars import progress_bar
from projnet.errors import DivergenceError
from projnet.io.scratch import Scratch
from projnet.methods.method import Method
from projnet.models.conditioning import Conditioning, coverage, local_std
from projnet.models.model import recipe_of
from projnet.models.projection import Projection
from projnet.networks import Projector
from projnet.operators.interface import Operator
from projnet.operators.noise_model import noise_of
from projnet.problems.large_volumes import OutOfCore
from projnet.solvers.rpgd import Iterate, shrinkage
from projnet.tensors import norm

HALO = 8  # slices
_FEWEST_ITERATIONS = 9  # three across each axis
_ALL = slice(None)


@torch.no_grad()
def rpgd_out_of_core(
    disk: OutOfCore, x: Scratch, H: Operator, method: Method, slabs: list[range], device: torch.device
) -> dict[str, Any]:
    """Carry `x` from the direct inverse to the result, in place. Returns the report."""
    F, settings, y = method.projector_for(H), method.rpgd.changed(warm_start=0, guard=False, finish=False), disk.y
    recipe = recipe_of(F)
    if settings.max_iterations == "auto":
        settings = settings.changed(max_iterations=max(settings.iterations(recipe, H, device), _FEWEST_ITERATIONS))
    plan = settings.resolve(recipe, y[_ALL, range(y.shape[1] // 2, y.shape[1] // 2 + 1)][None, None].to(device), H)

    weights, fixed = None, []
    if plan.conditioned:
        weights = disk.measurements(lambda rows: noise_of(y[_ALL, rows], H, method.noise).weights)

        def noise(rows: range) -> Tensor:
            std = noise_of(y[_ALL, rows], H, method.noise).std
            return std * torch.randn(std.shape, generator=torch.Generator().manual_seed(rows.start))

        fixed = [disk.descent(lambda rows: y[_ALL, rows], "filtered", None), disk.descent(noise, "filtered", weights)]
    network: Callable[[Tensor], Tensor] = F.on_channels if isinstance(F, Projector) and plan.conditioned else F

    def part(values: Scratch, slices: range) -> Tensor:
        return values[slices][None, None].to(device)

    def descent(x: Scratch) -> Scratch:
        explained = disk.project(x)
        return disk.descent(lambda rows: y[_ALL, rows] - explained[_ALL, rows], settings.step, weights)

    now, move, before = Iterate.start(torch.zeros(1), settings.alpha), disk.volume(), x
    for k in progress_bar(range(plan.stop.max_iterations), desc="Iterating on disk"):
        v = descent(x) if k else disk.volume()
        for slices in slabs:
            v[slices] = x[slices] + float(plan.gamma) * v[slices]
        gaps = []
        for slices in slabs:
            wider = range(max(slices.start - HALO, 0), min(slices.stop + HALO, x.shape[0]))
            conditioning = None
            if fixed:
                std = plan.noise_factor * local_std(part(fixed[1], wider))
                conditioning = Conditioning(part(fixed[0], wider), std, coverage(H, device), recipe.unrelaxed_move)
            project = Projection(
                network, disk.operator_of(wider), conditioning, plan.self_ensemble, by_planes=isinstance(F, Projector)
            )
            here = now._replace(k=k, x=part(x, wider), v=part(before, wider))
            moved = (project(part(v, wider), here) - here.x)[0, 0, slices.start - wider.start :][: len(slices)]
            move[slices] = moved
            gaps.append(norm(moved[None]).cpu())
        if not (gap := torch.cat(gaps).norm()[None]).isfinite():
            raise DivergenceError(f"Iterate {k + 1} is not finite. Lower gamma, or check the projector's units.")
        alpha = now.alpha * shrinkage(plan.relaxation[min(k, len(plan.relaxation)) - 1], now.gap, gap)
        for slices in slabs:
            x[slices] = x[slices] + float(alpha) * move[slices]
        now, before = now._replace(alpha=alpha, gap=gap), v
    return {"iterations": plan.stop.max_iterations, "stalled": False, "converged": False, "resolved": plan.records()[0]}

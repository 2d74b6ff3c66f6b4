"""RPGD and unrelaxed PGD, followed iteration by iteration."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from projnet.errors import DivergenceError
from projnet.evaluation.bench import Bench, Contender
from projnet.methods.method import Method
from projnet.methods.rpgd import solve_adapted
from projnet.metrics import regressed_snr, snr
from projnet.operators import Operator

QUANTITIES = ("snr", "sinogram_snr", "alpha")


def follow(
    bench: Bench, contender: Contender, indices: Sequence[int], iterations: int
) -> dict[str, dict[str, np.ndarray]]:
    """For RPGD and PGD with the contender's network and gamma: each quantity as (iterations, slices)."""
    curves = {}
    for algorithm, relax in [("RPGD", True), ("PGD", False)]:
        settings = contender.method.rpgd.changed(max_iterations=iterations, tol=0.0, relax=relax)
        method = replace(contender.method, rpgd=settings)
        traces = []
        for index in indices:  # one at a time, since a slice that diverges ends its whole batch
            truth, y = bench.measure([index])
            entry = bench.entry({"trace": replace(contender, method=method).key()}, truth[0], y[0])
            if (trace := entry.read()) is None:
                entry.write(trace := _trace(method, bench.H, truth, y))
            traces.append(trace)
        curves[algorithm] = {key: np.array([trace[key] for trace in traces], dtype=float).T for key in QUANTITIES}
    return curves


def _trace(method: Method, H: Operator, truth: Tensor, y: Tensor) -> dict[str, list[float]]:
    assert method.projector is not None
    exact = H(truth)
    trace = np.full((len(QUANTITIES), int(method.rpgd.max_iterations)), np.nan)

    def record(k: int, x: Tensor) -> None:
        trace[:, k] = (
            regressed_snr(H.picture(x[:, 0]), H.picture(truth)).item(),
            snr(H(x[:, 0]), exact, len(H.measurement_shape)).item(),
            method.rpgd.alpha,
        )

    with suppress(DivergenceError):  # the rest of the trace stays NaN
        with torch.no_grad():
            alphas = solve_adapted(y, H, method.projector, method.rpgd, callback=record).alphas[:, 0].tolist()
        trace[-1, : len(alphas)] = alphas
        trace[:, len(alphas) :] = trace[:, len(alphas) - 1, None]  # it stopped at an exact fixed point
    return dict(zip(QUANTITIES, trace.tolist(), strict=True))

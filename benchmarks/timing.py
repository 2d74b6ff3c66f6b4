"""Timing and table printing for the benchmarks."""

import time
from collections.abc import Callable

import torch


def best_seconds(call: Callable[[], object], budget: float = 0.3, warm: bool = True) -> float:
    """The fastest of as many calls as fit in `budget` seconds, and at least one."""
    if warm:
        call()
    best, deadline = float("inf"), time.perf_counter() + budget
    while True:
        start = now()
        call()
        best = min(best, now() - start)
        if time.perf_counter() > deadline:
            return best


def header(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row(*columns)
    print("|" + "---|" * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def now() -> float:
    """The time once the GPU, if any, has caught up."""
    if torch.cuda.is_initialized():
        torch.cuda.synchronize()
    return time.perf_counter()

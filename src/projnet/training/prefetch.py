"""Work on the host, such as reading and augmenting images, done ahead of the steps by a DataLoader's workers."""

import os
import pickle
import signal
import sys
from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeVar

import torch
from torch.utils.data import DataLoader, Dataset

from projnet.errors import ProjnetError
from projnet.supervisor import NOTICES, STOPS

Key = TypeVar("Key")
Made = TypeVar("Made")
_MOST_WORKERS = 4


def usual_workers(on_gpu: bool, ranks: int) -> int:
    """None on a CPU, whose cores the steps need, nor where a worker would have to start Python anew."""
    if not on_gpu or sys.platform != "linux":
        return 0
    return min(max(len(os.sched_getaffinity(0)) // ranks - 1, 0), _MOST_WORKERS)


def prefetched(make: Callable[[Key], Made], keys: Iterable[Key], workers: int) -> Generator[Made, None, None]:
    """`map(make, keys)`, with each worker one key ahead. `make` must not use a GPU. Closing this ends the workers."""
    if not workers:
        yield from map(make, keys)
        return
    options: dict[str, Any] = {"num_workers": workers, "prefetch_factor": 1, "worker_init_fn": _ignore_signals}
    options |= {"multiprocessing_context": "fork" if sys.platform == "linux" else None, "generator": torch.Generator()}
    results = iter(DataLoader(_Work(make), batch_size=None, sampler=keys, collate_fn=bytes, **options))
    try:
        for result in map(pickle.loads, results):
            if isinstance(result, ProjnetError):
                raise result
            yield result
    finally:
        del results


class _Work(Dataset):
    """Results travel as bytes. As tensors they would need shared memory, of which a container has little."""

    def __init__(self, make: Callable[[Any], Any]) -> None:
        self.make = make

    def __getitem__(self, key: Any) -> bytes:
        try:
            return pickle.dumps(self.make(key))
        except ProjnetError as error:  # the loader would turn its message into a traceback
            return pickle.dumps(error)


def _ignore_signals(worker: int) -> None:
    """Ctrl-C and Slurm reach every process. A worker that died of that would end the training before it has saved."""
    for number in STOPS + NOTICES:
        signal.signal(number, signal.SIG_IGN)

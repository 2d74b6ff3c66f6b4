"""One process for each device.

Lightning's `ddp` launcher runs the command again in each rank, and with it a whole sweep. Its `ddp_spawn` turns a
message into a traceback and leaves ranks running after a kill. So ranks start here, and Lightning finds them running.
"""

import logging
import multiprocessing
import os
import socket
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import torch

from projnet.errors import ProjnetError
from projnet.supervisor import Interrupted, Lost, Signals, supervise
from projnet.training.cluster import Place

T = TypeVar("T")
_GRACE = 20.0  # seconds that ranks get to report after one of them has failed


class Disconnected(ProjnetError):
    """A rank could not reach the others, often because one of them had failed."""


# Each of these can follow from one before it, or from an error of any other kind.
_CONSEQUENCES = (Interrupted, Lost, RuntimeError, Disconnected, multiprocessing.TimeoutError)


def launch(work: Callable[[], T], count: int, place: Place) -> T:
    """Run `work` in `count` new processes. Return the first one's result, or raise the error that ended them."""
    shared = {"OMP_NUM_THREADS": str(max(torch.get_num_threads() // count, 1)), **os.environ}
    shared |= {"MASTER_ADDR": place.address, "MASTER_PORT": str(place.port or _free_port())}
    shared |= {"NODE_RANK": str(place.node)}
    shared.pop("LOCAL_WORLD_SIZE", None)  # beside LOCAL_RANK, it would pass for torchrun's
    ranks = [shared | {"LOCAL_RANK": str(rank)} for rank in range(count)]
    with Signals() as signals, supervise(partial(_as_rank, work), ranks, signals, _GRACE, abrupt=True) as outcomes:
        errors = [outcome for outcome in outcomes if isinstance(outcome, Exception)]
    if signals.stop:  # first, since the ranks may know it only as SIGTERM
        errors.insert(0, Interrupted(signals.stop))
    if not errors:
        return outcomes[0]
    cause = min(errors, key=lambda error: _CONSEQUENCES.index(type(error)) if type(error) in _CONSEQUENCES else -1)
    raise Lost(f"{cause} resume=auto carries on.") if isinstance(cause, Lost) else cause


def _as_rank(work: Callable[[], T]) -> T:
    # Back to the platform's own. Under `spawn`, a rank that ends abruptly would be warned of for leaking tqdm's lock.
    multiprocessing.set_start_method(None, force=True)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("projnet").setLevel(logging.INFO if os.environ["LOCAL_RANK"] == "0" else logging.ERROR)
    return work()


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("", 0))
        return probe.getsockname()[1]

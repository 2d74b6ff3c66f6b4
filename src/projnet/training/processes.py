"""One process for each device, and the signals that stop them.

Lightning's `ddp` launcher runs the command again in each rank, and with it a whole sweep. Its `ddp_spawn` turns a
message into a traceback and leaves ranks running after a kill. So ranks start here, and Lightning finds them running.
"""

import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from types import FrameType
from typing import Any, Self, TypeVar

import torch
from lightning.fabric.plugins.environments.lightning import find_free_network_port

from projnet.errors import ProjnetError
from projnet.training.cluster import Place

T = TypeVar("T")
_GRACE = 20.0  # seconds that ranks get to report after one of them has failed


class Interrupted(ProjnetError):
    """Training stopped because of a signal, whose number is the only argument."""


class Disconnected(ProjnetError):
    """A rank could not reach the others, often because one of them had failed."""


class StopSignals:
    """Notes SIGTERM, Ctrl-C and SIGUSR1 (a scheduler's warning), so that training can stop between two steps."""

    def __init__(self) -> None:
        self.received = 0
        self._previous: dict[int, Any] = {}

    def install(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGTERM, signal.SIGINT, getattr(signal, "SIGUSR1", signal.SIGINT)):
                self._previous.setdefault(number, signal.signal(number, self._note))

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.received = self.received or number

    def __enter__(self) -> Self:
        self.install()
        return self

    def __exit__(self, *error: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def launch(work: Callable[[], T], count: int, place: Place) -> T:
    """Run `work` in `count` new processes. Return the first one's result, or raise the error that ended them."""
    shared = {"OMP_NUM_THREADS": str(max(torch.get_num_threads() // count, 1)), **os.environ}
    shared |= {"MASTER_ADDR": place.address, "MASTER_PORT": str(place.port or find_free_network_port())}
    shared |= {"NODE_RANK": str(place.node)}
    shared.pop("LOCAL_WORLD_SIZE", None)  # beside LOCAL_RANK, it would pass for torchrun's
    shared["PYTHONPATH"] = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    ranks: list[subprocess.Popen[bytes]] = []
    with StopSignals() as signals:
        try:
            for rank in range(count):
                environment = shared | {"LOCAL_RANK": str(rank)}
                ranks.append(subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
            for process in ranks:
                assert process.stdin is not None
                with suppress(BrokenPipeError):
                    pickle.dump(work, process.stdin)
                    process.stdin.flush()
            statuses = _supervise(ranks, signals)
        finally:
            for process in ranks:
                process.kill()
            reports = [process.communicate()[0] for process in ranks]
    outcomes = [pickle.loads(report) if report else None for report in reports]
    errors = [outcome for outcome in outcomes if isinstance(outcome, Exception)]
    causes = [error for error in errors if not isinstance(error, Disconnected)]
    for cause in causes:
        if isinstance(cause, ProjnetError | OSError):
            raise cause
    if signals.received:
        raise Interrupted(signals.received)
    if killed := [-status for status in statuses if status and status < 0]:
        raise ProjnetError(
            f"A training process was ended by signal {killed[0]}, perhaps for lack of memory. resume=auto carries on."
        )
    if errors and not causes:
        raise errors[0]
    if any(statuses):
        raise RuntimeError("\n".join(["A training process failed.", *map(str, causes)]))
    return outcomes[0]  # type: ignore[return-value]


def _supervise(ranks: list[subprocess.Popen[bytes]], signals: StopSignals) -> list[int | None]:
    """Pass signals on until the ranks end. Returns their exit statuses, None for one that hangs."""
    deadline, forwarded = float("inf"), False
    while None in (statuses := [process.poll() for process in ranks]) and time.monotonic() < deadline:
        if any(statuses):
            deadline = min(deadline, time.monotonic() + _GRACE)
        if signals.received and not forwarded:
            forwarded = True
            for process in ranks:
                process.send_signal(signals.received)
        time.sleep(0.05)
    return statuses


def serve() -> None:
    """A rank's life: work comes on standard input, and the outcome leaves on standard output."""
    report = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("projnet").setLevel(logging.INFO if os.environ["LOCAL_RANK"] == "0" else logging.ERROR)
    try:
        work = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_exit_with_parent, daemon=True).start()
        outcome = work()
    except (ProjnetError, OSError) as error:
        outcome = error
    except Exception:
        outcome = RuntimeError(traceback.format_exc()[-3000:])  # short enough never to block on the pipe
    with report:
        pickle.dump(outcome, report)
    if isinstance(outcome, Exception):
        # An orderly exit could wait for ever on the other ranks. A signal is no failure: rank 0 may take its time.
        os._exit(0 if isinstance(outcome, Interrupted) else 1)


def _exit_with_parent() -> None:
    os.read(0, 1)  # returns once the parent's end closes, even after SIGKILL
    os._exit(1)

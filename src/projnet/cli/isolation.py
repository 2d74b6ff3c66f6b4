"""Run one job of a sweep in a process of its own, so that even a crash or an out-of-memory kill ends only that job."""

import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any, Self

import cloudpickle

from projnet.cli.messages import explain, show_notices

_STOPS = {signal.SIGINT, signal.SIGTERM}
# A scheduler's notice that the job's time is running out. submitit answers it by putting the job back in the queue.
_NOTICES = {getattr(signal, name) for name in ("SIGUSR1", "SIGUSR2") if hasattr(signal, name)}


@dataclass(frozen=True)
class Outcome:
    value: float | None = None
    error: str | None = None


class Signals:
    """Holds back requests to stop, and notices that have a handler, so that a job can save before they take effect."""

    def __init__(self) -> None:
        self.stop = self.notice = 0
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        for number in _STOPS | {each for each in _NOTICES if callable(signal.getsignal(each))}:
            self._previous[number] = signal.signal(number, self._note)
        return self

    def _note(self, number: int, frame: object) -> None:
        if number in _STOPS:
            self.stop = self.stop or number
        else:
            self.notice = number

    def pass_notice_on(self) -> None:
        """Call the notice's own handler, whether or not the notice has come. submitit's requeues, and exits."""
        for number in self._previous.keys() & ({self.notice} if self.notice else _NOTICES):
            # The requeue brings SIGTERM, which must not end the scontrol that asked for it.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
            try:
                self._previous[number](number, None)
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def __exit__(self, *error: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextmanager
def isolated(
    work: Callable[[], float | None], signals: Signals, preload: Sequence[str] = (), patience: float = math.inf
) -> Iterator[Outcome]:
    """Call `work` in a new process, which is sent SIGTERM on any of the signals. Calls share the imports in `preload`.

    The block starts once the process has ended, or `patience` seconds after a notice. It ends only with the process.
    """
    context: Any = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
    # The fork server only imports, so no job inherits a thread pool or a CUDA context.
    context.set_forkserver_preload([__name__, *preload])
    if multiprocessing.get_start_method(allow_none=True) == "loky":  # joblib's, which the child would not know
        multiprocessing.set_start_method("spawn", force=True)
    if sys.platform != "win32":
        _start_fork_server()
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(cloudpickle.dumps(work), dict(os.environ), sender))
    process.start()
    sender.close()
    try:
        told, deadline = False, math.inf
        while process.is_alive() and time.monotonic() < deadline:
            if not told and (told := bool(signals.stop or signals.notice)):
                process.terminate()
            if signals.notice:
                deadline = min(deadline, time.monotonic() + patience)
            process.join(0.1)
        try:
            value, error = receiver.recv() if receiver.poll() else (None, _death(process.exitcode or 0))
        except EOFError:
            value, error = None, _death(process.exitcode or 0)
        yield Outcome(value, error)
    finally:
        process.terminate()
        process.join()
        receiver.close()


def _start_fork_server() -> None:
    """Slurm signals every process of a job. If the server died of that, the job would seem to have ended unsaved."""
    from multiprocessing import forkserver, resource_tracker

    for helper in (resource_tracker, forkserver):  # each inherits the mask
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS | _NOTICES)
        try:
            helper.ensure_running()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _death(status: int) -> str:
    if status >= 0:
        return f"The job ended with status {status}."
    hint = ", perhaps for lack of memory" if status == -9 else ""
    return f"The job was ended by signal {-status} ({signal.strsignal(-status)}){hint}."


def _serve(work: bytes, environment: dict[str, str], sender: Connection) -> None:
    if sys.platform != "win32":
        for number in _NOTICES:  # they are for the parent
            signal.signal(number, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOPS | _NOTICES)
    os.environ.clear()  # the fork server's is as old as the first job
    os.environ.update(environment)
    threading.Thread(target=_follow_parent, daemon=True).start()
    show_notices()
    try:
        value = pickle.loads(work)()
        sender.send((None if value is None else float(value), None))
    except KeyboardInterrupt:
        sender.send((None, "Interrupted."))
    except Exception as error:
        message = explain(error)
        if message is None:
            traceback.print_exc()
        sender.send((None, (message or f"{type(error).__name__}: {error}")[:1000]))  # short: the pipe must not block


def _follow_parent() -> None:
    """A job that outlived its sweep would share its folder with the same job of the next attempt."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os.kill(os.getpid(), signal.SIGTERM)

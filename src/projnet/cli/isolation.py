"""Run one job of a sweep in a process of its own, so that even a crash or an out-of-memory kill ends only that job."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle

from projnet.cli.messages import explain, show_notices


@dataclass(frozen=True)
class Outcome:
    value: float | None = None
    error: str | None = None
    stop_signal: int = 0  # sent to the caller meanwhile, who should now stop too


def isolate(work: Callable[[], float | None], preload: Sequence[str] = ()) -> Outcome:
    """Call `work` in a new process, passing on a request to stop. Calls share the imports in `preload`."""
    context: Any = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
    # The fork server only imports, so no job inherits a thread pool or a CUDA context.
    context.set_forkserver_preload([__name__, *preload])
    if multiprocessing.get_start_method(allow_none=True) == "loky":  # joblib's, which the child would not know
        multiprocessing.set_start_method("spawn", force=True)
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(cloudpickle.dumps(work), dict(os.environ), sender))
    received = []

    def stop(number: int, frame: object) -> None:
        received.append(number)
        process.terminate()

    process.start()
    sender.close()
    previous = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        process.join()
    finally:
        # submitit leaves by an exception when it requeues. The job then needs the time to save.
        process.terminate()
        process.join()
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
    with receiver:
        try:
            value, error = receiver.recv() if receiver.poll() else (None, _death(process.exitcode))
        except EOFError:
            value, error = None, _death(process.exitcode)
    return Outcome(value, error, received[0] if received else 0)


def _death(status: int) -> str:
    if status >= 0:
        return f"The job ended with status {status}."
    hint = ", perhaps for lack of memory" if status == -9 else ""
    return f"The job was ended by signal {-status} ({signal.strsignal(-status)}){hint}."


def _serve(work: bytes, environment: dict[str, str], sender: Connection) -> None:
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

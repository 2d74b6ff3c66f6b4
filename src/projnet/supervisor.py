"""Child processes that are told when to stop, report how they ended, and do not outlive their parent."""

import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from typing import Any, Self

import cloudpickle

from projnet.errors import ProjnetError

_POSIX = sys.platform != "win32"
STOPS = (signal.SIGINT, signal.SIGTERM)
# A scheduler's notice that time is running out. A batch script asks for the first, and submitit for the second.
NOTICES = (signal.SIGUSR1, signal.SIGUSR2) if _POSIX else ()


class Interrupted(ProjnetError):
    """Work stopped because of a signal, whose number is the only argument."""


class Lost(ProjnetError):
    """A child ended without a report."""


class Signals:
    """Notes `stops`, and `notices` that have a handler, so that work can save first. With `unwind`, a stop exits."""

    def __init__(
        self, stops: Collection[int] = STOPS + NOTICES[:1], notices: Collection[int] = (), unwind: bool = False
    ) -> None:
        self.stop = self.notice = 0
        self._stops, self._unwind = stops, unwind
        self._notices = [number for number in notices if callable(signal.getsignal(number))]
        self._previous: dict[int, Any] = {}

    def install(self) -> Self:
        """Take the signals over, or back from a library that has taken them."""
        if threading.current_thread() is threading.main_thread():
            for number in (*self._stops, *self._notices):
                self._previous.setdefault(number, signal.signal(number, self._note))
        return self

    __enter__ = install

    def __exit__(self, *error: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def pass_notice_on(self) -> None:
        """Call the notice's own handler, whether or not the notice has come. submitit's requeues, and exits."""
        for number in [self.notice] if self.notice else self._notices:
            with _blocked([signal.SIGTERM]):  # the requeue brings SIGTERM, which must not end the scontrol that asked
                self._previous[number](number, None)

    def _note(self, number: int, frame: object) -> None:
        if number in self._notices:
            self.notice = number
        elif self._unwind:
            sys.exit(128 + number)
        else:
            self.stop = self.stop or number


@contextmanager
def supervise(
    work: Callable[[], Any],
    environments: Sequence[Mapping[str, str]],
    signals: Signals,
    patience: float,
    preload: Sequence[str] = (),
    abrupt: bool = False,
) -> Iterator[list[Any]]:
    """Call `work` in a new process for each environment. Any of the `signals` reaches them as SIGTERM.

    The block gets each one's result or error, once all have ended or `patience` seconds after a notice or a failure.
    It ends only with the last process. No process inherits a thread pool or a CUDA context.

    Args:
        preload: modules to import only once for all calls, which therefore do not see the environments.
        abrupt: for processes that wait on one another. One that fails, or is left behind, ends without tidying up.
    """
    context: Any = multiprocessing.get_context("forkserver" if preload and _POSIX else "spawn")
    context.set_forkserver_preload(list(preload))
    if multiprocessing.get_start_method(allow_none=True) == "loky":  # joblib's, which the child would not know
        multiprocessing.set_start_method("spawn", force=True)
    payload, children = cloudpickle.dumps(work), {}
    with ExitStack() as stack:
        for environment in environments:
            ours, theirs = map(stack.enter_context, context.Pipe())
            _start(process := context.Process(target=_serve, args=(theirs, dict(environment), abrupt)))
            stack.callback(process.join)
            stack.callback(process.kill if abrupt else process.terminate)
            theirs.close()
            children[process] = ours
        for pipe in children.values():
            with suppress(OSError):  # the child has ended already
                pipe.send_bytes(payload)
        yield _watch(children, signals, patience)


def _start(process: multiprocessing.Process) -> None:
    with ExitStack() as stack:
        if "PYTHONSAFEPATH" not in os.environ:  # or a signal.py in the working folder would stand in for Python's
            os.environ["PYTHONSAFEPATH"] = "1"
            stack.callback(os.environ.pop, "PYTHONSAFEPATH")
        # Slurm signals every process of a job. If the fork server died of that, its child would seem to be lost.
        for start in [resource_tracker.ensure_running, process.start] if _POSIX else [process.start]:
            with _blocked(STOPS + NOTICES):  # anew for each, since the tracker's start lifts the block
                start()


def _watch(children: Mapping[multiprocessing.Process, Connection], signals: Signals, patience: float) -> list[Any]:
    reports: dict[multiprocessing.Process, Any] = {}
    told, deadline = False, math.inf
    while True:
        statuses = {process: process.exitcode for process in children}
        for process, pipe in children.items():
            with suppress(EOFError, OSError):
                if pipe.poll():
                    reports[process] = pipe.recv()
        if None not in statuses.values() or time.monotonic() > deadline:
            return [reports.get(process, _unreported(status)) for process, status in statuses.items()]
        # On Windows, Ctrl-C has reached every process of the console, and `terminate` would kill them unsaved.
        if _POSIX and not told and (told := bool(signals.stop or signals.notice)):
            for process in children:
                process.terminate()
        if signals.notice or any(statuses.values()):
            deadline = min(deadline, time.monotonic() + patience)
        time.sleep(0.02)


def _unreported(status: int | None) -> Exception:
    if status is None:
        return multiprocessing.TimeoutError("A process did not end in time.")
    if status >= 0:
        return Lost(f"A process ended with status {status}.")
    hint = ", perhaps for lack of memory" if status == -9 else ""
    return Lost(f"A process was ended by signal {-status} ({signal.strsignal(-status)}){hint}.")


def _serve(pipe: Connection, environment: dict[str, str], abrupt: bool) -> None:
    """A child's life. The work is unpickled last, so that what it imports sees the environment."""
    os.environ.clear()
    os.environ.update(environment)
    for number in NOTICES:  # they are for the parent
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_follow_parent, args=(multiprocessing.parent_process(), abrupt), daemon=True).start()
    try:
        if _POSIX:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, STOPS + NOTICES)
        outcome = pickle.loads(pipe.recv_bytes())()
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except (ProjnetError, OSError) as error:
        outcome = error
    except Exception:  # its traceback would not survive pickling
        outcome = RuntimeError(f"A process failed.\n{traceback.format_exc()}")
    with suppress(OSError):  # the parent has gone
        pipe.send(outcome)
    if abrupt and isinstance(outcome, Exception):
        os._exit(0 if isinstance(outcome, Interrupted) else 1)  # a stop is no failure: another child may be saving


def _follow_parent(parent: multiprocessing.Process, abrupt: bool) -> None:
    """A child that outlived its parent, even one ended by SIGKILL, would share its folder with the next attempt."""
    parent.join()
    os.kill(os.getpid(), signal.SIGKILL if abrupt and _POSIX else signal.SIGTERM)


@contextmanager
def _blocked(numbers: Collection[int]) -> Iterator[None]:
    """Processes that start meanwhile inherit the block."""
    with ExitStack() as stack:
        if _POSIX:
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, numbers)
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield

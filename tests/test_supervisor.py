import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from projnet import supervisor
from projnet.errors import InputError
from projnet.supervisor import Interrupted, Lost, Signals, supervise


@pytest.fixture(autouse=True)
def _empty_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def outcomes(work, count=1, patience=60, **options):
    environments = [os.environ | {"CHILD": str(child)} for child in range(count)]
    with Signals() as signals, supervise(work, environments, signals, patience, **options) as ended:
        return ended


@pytest.mark.parametrize("preload", [[], ["json"]], ids=["new", "forked"])
def test_each_child_gets_its_environment_and_reports_more_than_a_pipe_holds(preload):
    before, long = dict(os.environ), "x" * 1_000_000
    ended = outcomes(lambda: (dict(os.environ), long), 2, preload=preload)
    assert ended == [(before | {"CHILD": child}, long) for child in "01"]
    assert os.environ == before


def test_a_refusal_a_crash_a_kill_and_a_hang_are_told_apart():
    def work():
        child = int(os.environ["CHILD"])
        if child == 0:
            raise InputError("Not this one.")
        if child == 2:
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(600 / (child - 1))

    refused, crashed, killed, hung = outcomes(work, 4, patience=5, abrupt=True)
    assert (type(refused), str(refused)) == (InputError, "Not this one.")
    assert "ZeroDivisionError" in str(crashed)
    assert isinstance(killed, Lost)
    assert "signal 9" in str(killed)
    assert isinstance(hung, multiprocessing.TimeoutError)
    assert not multiprocessing.active_children()


def test_a_child_that_has_stopped_leaves_the_others_time_to_save():
    def work():
        time.sleep(int(os.environ["CHILD"]))
        raise Interrupted(signal.SIGTERM)

    assert [type(outcome) for outcome in outcomes(work, 2, patience=0, abrupt=True)] == [Interrupted] * 2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_to_the_parent_reaches_the_child_as_sigterm(number):
    def work():
        with Signals() as signals:
            os.kill(os.getppid(), number)
            while not signals.stop:
                time.sleep(0.01)
        return signals.stop

    handler = signal.getsignal(number)
    assert outcomes(work) == [signal.SIGTERM]
    assert signal.getsignal(number) == handler


def test_on_windows_ctrl_c_leaves_the_children_to_save(monkeypatch):
    """There the console tells each process, and whatever one process sends another kills it."""

    def work():
        with Signals([signal.SIGINT]) as signals:
            for process in (os.getppid(), os.getpid()):
                os.kill(process, signal.SIGINT)
            time.sleep(0.5)
        return signals.stop

    monkeypatch.setattr(supervisor, "_POSIX", False)
    assert outcomes(work) == [signal.SIGINT]


def test_a_stray_file_does_not_stand_in_for_a_module_of_python():
    Path("signal.py").write_text("raise SystemExit(3)")
    assert outcomes(lambda: 1) == [1]


def test_a_thread_can_supervise():
    found = []
    thread = threading.Thread(target=lambda: found.extend(outcomes(lambda: 1)))
    thread.start()
    thread.join()
    assert found == [1]


@pytest.mark.parametrize(("abrupt", "said"), [(False, "saved\n"), (True, "")])
def test_a_child_ends_with_its_killed_parent(abrupt, said):
    script = f"""
import os, signal, time
from projnet.supervisor import Signals, supervise

def work():
    with Signals() as signals:
        os.kill(os.getppid(), signal.SIGKILL)
        while not signals.stop:
            time.sleep(0.01)
    print("saved")

with supervise(work, [os.environ], Signals(), patience=0, abrupt={abrupt}):
    pass
"""
    parent = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert (parent.returncode, parent.stdout, parent.stderr) == (-signal.SIGKILL, said, "")

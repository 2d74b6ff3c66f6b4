import sys

import pytest
import tqdm.std

from projnet.bars import progress_bar


@pytest.fixture
def work(monkeypatch, capsys):
    """What a bar writes over some steps, each of which takes one second of a made-up clock."""
    now = [0.0]
    monkeypatch.setattr(tqdm.std, "time", lambda: now[0])

    def run(steps):
        with progress_bar(total=steps, desc="Working") as bar:
            for _ in range(steps):
                now[0] += 1
                bar.update()
        return capsys.readouterr().err

    return run


def test_a_log_gets_a_whole_line_every_half_minute(work):
    assert work(100) == "".join(
        f"Working: {done} of 100, {left} left\n" for done, left in [(30, "01:10"), (60, "00:40"), (90, "00:10")]
    )


def test_a_short_job_leaves_nothing_in_a_log(work):
    assert work(20) == ""


def test_a_terminal_gets_a_bar(work, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert work(20).count("\r") >= 20

import csv
import io
import os
import signal
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest

from projnet.cli import train
from projnet.cli.entry import compose
from projnet.errors import InputError
from projnet.io.tracking import TrackingSettings, start_run


def start(directory, settings=None, **arguments):
    settings = settings or TrackingSettings("wandb")
    return start_run(settings, config={"gamma": 2}, directory=directory, job_type="train", **arguments)


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def readline(self, *arguments):
        pytest.fail("W&B prompted")


def test_without_a_key_everything_is_logged_offline_and_nothing_prompts(tmp_path, wandb_runs, caplog, monkeypatch):
    monkeypatch.setattr("sys.stdin", Terminal())
    Path("last.ckpt").write_bytes(b"weights")
    with start(tmp_path, group="sweep") as run:
        run.log({"step": 7, "loss": 0.25})
        run.log_curves("rpgd", {"alpha": [1, 0.5]})
        run.log_images("panel", {"truth": np.eye(8), "blank": np.zeros((8, 8))})
        run.log_artifact("last.ckpt")
        run.summary({"snr": 21.5})
    assert "No W&B API key, so this run is offline" in caplog.text

    (logged,) = wandb_runs(tmp_path)
    assert (logged.id, logged.group, logged.config["gamma"], logged.exit_code) == (run.id, "sweep", 2, 0)
    assert (logged.history[0]["loss"], logged.summary["snr"]) == (0.25, 21.5)
    assert [(row["rpgd/iteration"], row["rpgd/alpha"]) for row in logged.history[1:3]] == [(1, 1), (2, 0.5)]
    assert logged.axes["rpgd/alpha"] == "rpgd/iteration"
    assert logged.history[3]["panel.captions"] == ["truth", "blank"]
    assert [entry.path for entry in logged.artifacts[0].manifest.contents] == ["last.ckpt"]


def test_jobs_in_one_process_stay_apart_and_a_resumed_one_keeps_its_id_and_steps(tmp_path, wandb_runs, monkeypatch):
    monkeypatch.setenv("WANDB_RUN_ID", "inherited")
    first = start("0")
    first.log({"step": 9, "loss": 1})
    with pytest.raises(RuntimeError), first:
        raise RuntimeError
    with start("1"):
        pass
    with start("2", run_id=first.id) as resumed:
        resumed.log({"step": 5, "loss": 2})

    failed, other, continued = wandb_runs(tmp_path)
    assert [run.exit_code for run in (failed, other, continued)] == [1, 0, 0]
    assert failed.id == continued.id != other.id
    assert [(row["step"], row["loss"]) for row in continued.history] == [(5, 2)]
    assert continued.axes["*"] == "step"


def test_a_refused_key_falls_back_to_offline(tmp_path, wandb_home, wandb_runs, monkeypatch, caplog):
    class Refusing(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_error(401)

    with ThreadingHTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        host = f"127.0.0.1:{server.server_port}"
        monkeypatch.setenv("WANDB_BASE_URL", f"http://{host}")
        (wandb_home / "netrc").write_text(f"machine {host} login user password {'0' * 40}\n")
        with start(tmp_path) as run:
            run.log({"loss": 3})
        server.shutdown()
    assert "cannot go online" in caplog.text
    (file,) = tmp_path.glob("wandb/offline-run-*")
    assert wandb_runs(file)[0].history[0]["loss"] == 3


def test_a_name_that_wandb_refuses_is_a_short_error(tmp_path, wandb_home):
    with pytest.raises(InputError, match="project"):
        start(tmp_path, TrackingSettings("wandb", project="a/b"))


def test_the_csv_logger_starts_nothing(tmp_path):
    with start(tmp_path, TrackingSettings()) as run:
        run.log({"loss": 1})
    assert run.id is None
    assert list(tmp_path.iterdir()) == []


def test_a_resumed_training_continues_its_run(wandb_runs):
    tiny = ["operator.size=16", "operator.views=6", "network.widths=[4,8]", "schedule.epochs=[1,1]", "logger=wandb"]
    tiny += ["data.train_phantoms=2", "data.val_phantoms=1"]
    train.job(compose("train", [*tiny, "output_dir=a"]))
    train.job(compose("train", [*tiny, "output_dir=b", "resume=a/checkpoints/stage1.ckpt"]))

    whole, resumed = wandb_runs(Path())
    assert whole.id == resumed.id
    assert (whole.resumes, resumed.resumes) == (False, True)  # or a sync would replace the first part's history
    epochs = [row for row in whole.history if "stage" in row]
    written = list(csv.DictReader(Path("a/metrics.csv").read_text().splitlines()))
    for key in ("stage", "step", "loss_fbp", "val_snr"):
        assert [row[key] for row in epochs] == pytest.approx([float(row[key]) for row in written], rel=1e-4)
    assert [(row["stage"], row["step"]) for row in resumed.history if "stage" in row] == [(2, epochs[1]["step"])]
    assert {"val_images.captions", "rpgd_stage2/snr"} <= {key for row in resumed.history for key in row}
    assert [artifact.type for artifact in resumed.artifacts] == ["model"]


@pytest.mark.skipif(sys.platform != "linux", reason="finds W&B's process through /proc")
def test_a_job_outlives_wandbs_process(tmp_path, wandb_home, caplog):
    with start(tmp_path) as run:
        children = [pid for file in Path("/proc/self/task").glob("*/children") for pid in file.read_text().split()]
        (helper,) = (int(pid) for pid in children if Path(f"/proc/{pid}/comm").read_text().startswith("wandb"))
        os.kill(helper, signal.SIGTERM)
        os.waitid(os.P_PID, helper, os.WEXITED | os.WNOWAIT)
        for step in range(50):
            run.log({"step": step})
    assert "carries on without it" in caplog.text

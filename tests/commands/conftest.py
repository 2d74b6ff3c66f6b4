import json
import os
import socket
import struct
import sys
from types import SimpleNamespace

import pytest
import torch

from projnet.cli import entry, reconstruct
from projnet.models.checkpoint import Checkpoint, write_checkpoint
from projnet.networks import build_network
from projnet.problems.ct.scanner import OperatorSettings
from projnet.problems.ct.tomography import ParallelBeam


@pytest.fixture(autouse=True)
def _empty_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def make_checkpoint(tmp_path_factory):
    """Write an untrained, slightly perturbing network for 32 x 32 pixels and 12 views."""

    def make(stage=3, **settings):
        network = {"name": "small", "widths": [4, 8]}
        with torch.random.fork_rng():
            torch.manual_seed(0)
            weights = build_network(network).state_dict()
            weights = {name: value + 0.003 * torch.randn_like(value) for name, value in weights.items()}
        geometry = OperatorSettings.of(ParallelBeam(32, 12))
        path = tmp_path_factory.mktemp("model") / "last.ckpt"
        write_checkpoint(Checkpoint(weights, {"network": network, **settings}, geometry, stage, 0, 0), path)
        return path

    return make


@pytest.fixture(scope="session")
def quick(make_checkpoint):
    """Arguments that score two small phantoms."""
    return [f"checkpoint={make_checkpoint()}", "data.val_phantoms=2", "data.test_phantoms=2", "rpgd.max_iterations=4"]


@pytest.fixture
def refusal(capsys):
    """Run a command that must fail as a user's mistake, and return its message."""

    def run(*arguments, job=reconstruct.job):
        with pytest.raises(SystemExit) as stop:
            entry.run("reconstruct", job, arguments)
        message = capsys.readouterr().err.strip()
        assert stop.value.code == 1
        assert message.startswith("Error: ")
        assert len(message.splitlines()) <= 2
        return message

    return run


@pytest.fixture
def wandb_home(tmp_path_factory, monkeypatch):
    """W&B with no key and none of the user's files. Its server is a socket of ours, which nothing may call."""
    home = tmp_path_factory.mktemp("wandb")
    for name in [name for name in os.environ if name.startswith("WANDB_")]:
        monkeypatch.delenv(name)
    for name in ("WANDB_CONFIG_DIR", "WANDB_DATA_DIR", "WANDB_CACHE_DIR"):
        monkeypatch.setenv(name, str(home))
    monkeypatch.setenv("NETRC", str(home / "netrc"))
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    with socket.create_server(("127.0.0.1", 0)) as server:
        monkeypatch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{server.getsockname()[1]}")
        yield home
        if "wandb" in sys.modules:
            sys.modules["wandb"].teardown()
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.fixture
def wandb_runs(wandb_home):
    """Read the offline runs under a folder from W&B's own files."""
    return lambda folder: [_read_run(file) for file in sorted(folder.rglob("*.wandb"))]


def _records(data):
    """LevelDB's log format after a 7-byte header: 32 KiB blocks of (checksum, length, kind, bytes) fragments."""
    assert data[:4] == b":W&B"
    position, pending = 7, b""
    while position + 7 <= len(data):
        if (room := -position % 32768) < 7:
            position += room
        _, length, kind = struct.unpack_from("<IHB", data, position)
        pending += data[position + 7 : position + 7 + length]
        position += 7 + length
        if kind in (1, 4):  # a whole record, or its last fragment
            yield pending
            pending = b""


def _read_run(file):
    from wandb.proto.wandb_internal_pb2 import Record

    def values(items):
        return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}

    records = [Record.FromString(data) for data in _records(file.read_bytes())]
    run = next(record.run for record in records if record.HasField("run"))
    return SimpleNamespace(
        id=run.run_id,
        group=run.run_group,
        job_type=run.job_type,
        name=run.display_name,
        resumes=run.resume,
        config=values(run.config.update) | values(item for record in records for item in record.config.update),
        history=[values(record.history.item) for record in records if record.HasField("history")],
        summary=values(item for record in records for item in record.summary.update),
        axes={r.metric.name or r.metric.glob_name: r.metric.step_metric for r in records if r.HasField("metric")},
        artifacts=[record.artifact for record in records if record.HasField("artifact")],
        exit_code=next(record.exit.exit_code for record in records if record.HasField("exit")),
    )

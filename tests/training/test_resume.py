import errno
import fcntl
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import torch

from projnet.errors import InputError
from projnet.pipeline.loading import read_checkpoint
from projnet.training.folder import RunFolder
from projnet.training.module import ProjectorModule


def signal_during_step(monkeypatch, number, global_step):
    step = ProjectorModule.training_step

    def signalled(module, batch, index):
        if module.trainer.datamodule.progress.global_step + 1 == global_step:
            signal.raise_signal(number)
        return step(module, batch, index)

    monkeypatch.setattr(ProjectorModule, "training_step", signalled)


@pytest.mark.parametrize(
    ("number", "step"), [(signal.SIGTERM, 1), (signal.SIGINT, 8), (signal.SIGTERM, 19), (signal.SIGINT, 33)]
)
def test_a_signal_saves_exits_non_zero_and_resumes_exactly(
    train, reference, open_run, tmp_path, monkeypatch, number, step
):
    handler = signal.getsignal(number)
    signal_during_step(monkeypatch, number, step)
    with pytest.raises(SystemExit) as stop:
        train(tmp_path, "resume=auto")
    assert (stop.value.code, open_run(tmp_path).load()["global_step"]) == (128 + number, step)
    assert signal.getsignal(number) is handler
    run = train(tmp_path, "resume=auto")
    assert torch.equal(run.weights(), reference.weights())
    assert run.metrics() == reference.metrics()


@pytest.mark.parametrize(
    "settings",
    [
        ["trainer.precision=bfloat16", "network.widths=[24,24]"],  # wide enough for Muon to orthogonalise
        ["schedule.optimizer=adamw"],
        ["schedule.optimizer=sgd", "schedule.loss=sum", "network=paper"],
    ],
)
def test_resuming_is_exact_with_each_optimiser_and_in_bfloat16(train, tmp_path, monkeypatch, settings):
    settings = [*settings, "schedule.epochs=[1,1]", "resume=auto"]
    whole = train(tmp_path / "whole", *settings)
    signal_during_step(monkeypatch, signal.SIGTERM, 7)
    with pytest.raises(SystemExit):
        train(tmp_path / "cut", *settings)
    assert torch.equal(train(tmp_path / "cut", *settings).weights(), whole.weights())


@pytest.mark.parametrize("name", ["stage1", "stage2", "last"])
def test_a_named_checkpoint_resumes_into_another_folder_with_moved_images(train, reference, images, tmp_path, name):
    moved = shutil.copytree(images, tmp_path / "moved")
    run = train(tmp_path / "out", f"resume={reference.checkpoint(name)}", f"data.root={moved}", "operator.arc=180")
    assert torch.equal(run.weights(), reference.weights())
    assert run.metrics() == reference.metrics()


def test_a_run_from_an_earlier_release_carries_on_without_the_newer_settings(train, reference, tmp_path, caplog):
    content = reference.load("stage1")
    del content["settings"]["schedule"]["clamp"], content["settings"]["variety"]["spot_share"]
    torch.save(content, tmp_path / "old.ckpt")
    newer = "schedule.clamp=true", "variety.spot_share=1"
    run = train(tmp_path / "out", f"resume={tmp_path}/old.ckpt", *newer)
    again = train(tmp_path / "again", f"resume={run.checkpoint('stage2')}", *newer)
    assert torch.equal(run.weights(), reference.weights())
    assert torch.equal(again.weights(), reference.weights())
    assert "began before projnet had variety.spot_share" in caplog.text


@pytest.fixture
def finished(reference, open_run, tmp_path):
    return open_run(shutil.copytree(reference.folder, tmp_path / "finished"))


def test_resubmitting_a_finished_run_changes_nothing(train, reference, finished):
    before = finished.files()
    assert train(finished.folder, "resume=auto").snr == reference.snr
    assert finished.files() == before


def test_a_damaged_last_checkpoint_is_reported_and_a_stage_takes_its_place(train, reference, finished):
    finished.checkpoint().write_bytes(finished.checkpoint().read_bytes()[:1000])
    with pytest.raises(InputError, match=r"last\.ckpt is damaged"):
        train(finished.folder, "resume=auto")
    assert torch.equal(train(finished.folder, f"resume={finished.checkpoint('stage2')}").weights(), reference.weights())


def test_no_run_overwrites_anothers_checkpoints(train, finished, tmp_path):
    before, other = finished.files(), train(tmp_path / "other", "seed=1", "schedule.epochs=[1,1]")
    with pytest.raises(InputError, match="resume=auto"):
        train(finished.folder)
    with pytest.raises(InputError, match="another run"):
        train(finished.folder, "seed=1", "schedule.epochs=[1,1]", f"resume={other.checkpoint('stage1')}")
    assert finished.files() == before


def test_contradicting_settings_are_named(train, finished):
    before = finished.files()
    changes = ["seed=1", "operator.views=9", "noise.snr_db=30", "schedule.batch_size=2", "network.widths=[4,6]"]
    with pytest.raises(InputError, match=r"operator\.views is 9 but was 8") as error:
        train(finished.folder, "resume=auto", "trainer.precision=bfloat16", *changes)
    assert all(change.partition("=")[0] in str(error.value) for change in changes)
    assert "trainer" not in str(error.value)
    assert finished.files() == before


def test_a_run_is_not_taken_for_one_from_other_first_weights(train, reference, finished, tmp_path, monkeypatch):
    first, short = shutil.copy(reference.checkpoint("stage1"), tmp_path), ["schedule.epochs=[1]", "resume=auto"]
    with pytest.raises(InputError, match=r"init is .* but was None"):
        train(finished.folder, "resume=auto", f"init={first}")
    signal_during_step(monkeypatch, signal.SIGTERM, 1)
    with pytest.raises(SystemExit):
        train(tmp_path / "out", *short, f"init={first}")
    run = train(tmp_path / "out", *short)
    with pytest.raises(InputError, match=r"init is .*stage2\.ckpt but was .*stage1\.ckpt"):
        train(run.folder, *short, f"init={reference.checkpoint('stage2')}")
    assert train(run.folder, *short, f"init={first}").snr == run.snr
    assert train(run.folder, *short, f"init={shutil.move(first, tmp_path / 'moved.ckpt')}").snr == run.snr


def test_going_back_to_an_earlier_checkpoint_warns(train, finished, caplog):
    train(finished.folder, f"resume={finished.checkpoint('stage2')}")
    assert "is further on, at step 34" in caplog.text


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_never_keeps_a_job_out(tmp_path, monkeypatch, caplog, code):
    def flock(file, operation):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    with RunFolder(tmp_path).locked(), RunFolder(tmp_path).locked():  # the first stands for a job that was killed
        assert "has no locks" in caplog.text


def test_other_images_are_refused(train, finished, images, tmp_path):
    changed = shutil.copytree(images, tmp_path / "changed")
    np.save(changed / "train" / "5.npy", np.load(changed / "train" / "0.npy") + 1)
    with pytest.raises(InputError, match=r"data\.root holds other images"):
        train(finished.folder, "resume=auto", f"data.root={changed}")


def test_two_live_jobs_cannot_share_a_folder(train, tmp_path):
    with RunFolder(tmp_path).locked(), pytest.raises(InputError, match="Another job"):
        train(tmp_path, "resume=auto")
    assert not (tmp_path / "config.yaml").exists()


def test_a_full_disk_is_a_clear_error_and_the_run_carries_on_later(train, reference, open_run, tmp_path, monkeypatch):
    write, room = Path.write_bytes, iter([True] * 2)

    def fill_up(path, content):
        if not path.name.endswith("last.ckpt") or next(room, False):
            return write(path, content)
        write(path, content[:100])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", fill_up)
        with pytest.raises(InputError, match=r"last\.ckpt: No space left"):
            train(tmp_path)
    assert read_checkpoint(open_run(tmp_path).checkpoint()).global_step == 8
    assert sorted(os.listdir(tmp_path / "checkpoints")) == ["best.ckpt", "last.ckpt", "stage1.ckpt"]
    run = train(tmp_path, "resume=auto")
    assert torch.equal(run.weights(), reference.weights())
    assert run.metrics() == reference.metrics()


def test_an_unwritable_folder_is_a_clear_error(train, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write to"):
        train(tmp_path / "file" / "out")
    (tmp_path / "locked").mkdir(0o555)
    if not os.access(tmp_path / "locked", os.W_OK):  # root may write anywhere
        with pytest.raises(InputError, match="Permission denied"):
            train(tmp_path / "locked")

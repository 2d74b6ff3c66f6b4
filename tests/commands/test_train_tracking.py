import csv
import signal
from pathlib import Path

import pytest
import torch

from projnet.cli import reconstruct
from projnet.cli.entry import run
from projnet.cli.train import job
from projnet.training.module import ProjectorModule

TINY = [
    "operator.size=32",
    "operator.views=8",
    "network.widths=[4,8]",
    "data.train_phantoms=4",
    "data.val_phantoms=1",
    "schedule.epochs=[1,1,1]",
    "schedule.batch_size=4",
    "schedule.crops=2",
    "trainer.accelerator=cpu",
]


def test_a_resumed_training_continues_its_run_and_tracking_changes_no_weight(wandb_runs, monkeypatch):
    step = ProjectorModule.training_step

    def stop_in_stage_2(module, batch, index):
        if module.trainer.datamodule.progress.global_step == 3:
            signal.raise_signal(signal.SIGTERM)
        return step(module, batch, index)

    arguments = [*TINY, "output_dir=out", "resume=auto", "logger=wandb", "+trainer.log_every_n_steps=1"]
    with monkeypatch.context() as patch:
        patch.setattr(ProjectorModule, "training_step", stop_in_stage_2)
        with pytest.raises(SystemExit):
            run("train", job, arguments)
    run("train", job, arguments)

    parts = wandb_runs(Path("out"))
    assert len({part.id for part in parts}) == 1
    assert parts[-1].exit_code == 0
    assert parts[-1].config["schedule"]["epochs"] == [1, 1, 1]
    history = [row for part in parts for row in part.history]
    written = list(csv.DictReader(Path("out/metrics.csv").read_text().splitlines()))
    for logged, row in zip([row for row in history if "stage" in row], written, strict=True):
        assert {key: logged[key] for key in row if row[key]} == {key: float(row[key]) for key in row if row[key]}
    assert sum(any(key.startswith("val_images") for key in row) for row in history) == 3
    for stage in ("rpgd_stage1", "rpgd_stage2", "rpgd_stage3"):
        assert [row[f"{stage}/alpha"] for row in history if row.get(f"{stage}/iteration") == 1] == [1]
    losses = {row["step"]: row["train_loss"] for row in history if "train_loss" in row}
    assert sorted(losses) == [1, 2, 3, *range(5, 13)]  # the signal's stop came between step 4 and its logging
    assert (losses[1] + losses[2]) / 2 == pytest.approx(float(written[0]["loss"]))
    models = [artifact for part in parts for artifact in part.artifacts if artifact.type == "model"]
    assert [entry.path for model in models for entry in model.manifest.contents] == ["last.ckpt"]

    scoring = ["checkpoint=out/checkpoints/last.ckpt", "data.test_phantoms=1", "logger=wandb", "output_dir=scores"]
    run("reconstruct", reconstruct.job, [*scoring, "rpgd.max_iterations=2"])
    (artifact,), (scored,) = models, wandb_runs(Path("scores"))
    assert "step-12" in artifact.aliases
    assert scored.config["checkpoint_artifact"] == f"projnet/{artifact.name}:step-12"

    run("train", job, [*TINY, "output_dir=plain"])
    tracked, plain = (torch.load(f"{name}/checkpoints/last.ckpt", weights_only=True) for name in ("out", "plain"))
    torch.testing.assert_close(tracked["state_dict"], plain["state_dict"], rtol=0, atol=0)

import csv
import json
import os
import signal
import subprocess
import sys
import time
import tomllib
from importlib.util import find_spec
from pathlib import Path

import pytest
import torch
from packaging.requirements import Requirement

from projnet.cli import entry, jobs, reconstruct, train
from projnet.errors import InputError

LIGHT = "hydra.job.name=probe"  # a job of another name is spared the import of torch


def table(folder):
    return list(csv.DictReader(Path(folder, "sweep.csv").read_text().splitlines()))


@pytest.mark.parametrize(
    ("launcher", "values_of_c"),
    [
        ([], "0.3,0.99"),
        pytest.param(["launcher=joblib"], "0.3", marks=pytest.mark.slow),
        pytest.param(["launcher=local"], "0.3", marks=pytest.mark.slow),
        pytest.param(["launcher=joblib"], "0.3,0.99", marks=pytest.mark.slow),
        pytest.param(["launcher=local"], "0.3,0.99", marks=pytest.mark.slow),
    ],
    ids=["basic", "joblib", "submitit", "joblib-grid", "submitit-grid"],
)
def test_gamma_c_gives_one_wandb_run_per_job_and_a_best_setting(launcher, values_of_c, quick, wandb_runs):
    root = Path("sweep é, ${x} 100%j")
    grid = ["sweep=gamma_c", "rpgd.gamma=0.25,1", f"rpgd.C={values_of_c}"]
    entry.run("reconstruct", reconstruct.job, [*quick, *grid, *launcher, "logger=wandb", f"output_dir={root}"])
    assert list(Path().iterdir()) == [root]
    assert (root / "sweep.png").read_bytes().startswith(b"\x89PNG")

    rows, (*runs, report) = table(root), wandb_runs(root)
    snrs = [float(row["snr"]) for row in rows]
    assert snrs == sorted(snrs, reverse=True)
    assert len({run.id for run in runs}) == len(set(snrs)) == 2 * len(values_of_c.split(","))
    assert len({run.group for run in (*runs, report)}) == 1
    assert (report.history[0]["sweep.nrows"], report.history[0]["heat_map.format"]) == (len(rows), "png")
    assert runs[0].group.startswith(root.name)
    for row in rows:
        run = runs[int(row["job"])]
        solver = run.config["rpgd"]
        assert (solver["gamma"], solver["C"]) == (float(row["rpgd.gamma"]), float(row["rpgd.C"]))
        assert set(run.name.split()) == {f"rpgd.gamma={row['rpgd.gamma']}", f"rpgd.C={row['rpgd.C']}"}
        assert (run.config["split"], run.exit_code) == ("val", 0)
        assert run.summary["snr"] == run.history[0]["snr"] == float(row["snr"])
        assert [step["rpgd/iteration"] for step in run.history if "rpgd/alpha" in step] == [1, 2, 3, 4]

    entry.run("reconstruct", reconstruct.job, [*quick, f"@{root}/best.txt", "split=val", "output_dir=again"])
    assert json.loads(Path("again/metrics.json").read_text())["snr"] == pytest.approx(snrs[0], abs=1e-3)


@pytest.mark.parametrize("launcher", [[], ["launcher=joblib"], ["launcher=local"]], ids=["basic", "joblib", "submitit"])
def test_a_refused_crashed_or_killed_job_does_not_cost_the_others(launcher, capsys):
    def job(cfg):
        if cfg.seed == 0:
            os.kill(os.getpid(), signal.SIGKILL)
        if cfg.seed == 1:
            raise InputError("Not this one.")
        return 6 / (cfg.seed - 2)

    with pytest.raises(SystemExit, match="1"):
        entry.run("reconstruct", job, ["seed=0,1,2,3", "-m", "output_dir=out", LIGHT, *launcher])
    assert "3 of 4 jobs failed" in capsys.readouterr().err
    done, killed, refused, crashed = table("out")
    assert (done["seed"], done["snr"], done["status"]) == ("3", "6.0", "done")
    assert {row["status"] for row in (killed, refused, crashed)} == {"failed"}
    assert "signal 9" in killed["error"]
    assert refused["error"] == "Not this one."
    assert "ZeroDivisionError" in crashed["error"]
    assert Path("out/best.txt").read_text() == "seed=3\n"


@pytest.mark.slow
def test_the_report_waits_for_the_other_jobs_when_submitit_loses_one():
    def job(cfg):
        import multiprocessing

        if cfg.seed == 0:
            os.kill(multiprocessing.parent_process().pid, signal.SIGKILL)  # this job's own submitit task
        time.sleep(25)  # longer than submitit waits for a lost job's result
        return 1.0

    with pytest.raises(SystemExit):
        entry.run("reconstruct", job, ["seed=0,1", "launcher=local", "output_dir=out", LIGHT])
    assert [(row["seed"], row["status"]) for row in table("out")] == [("1", "done"), ("0", "failed")]


def test_sigterm_reaches_the_running_job_and_ends_the_sweep():
    script = """
import signal, sys, time
from projnet.cli import jobs, entry

def job(cfg):
    signal.signal(signal.SIGTERM, lambda *_: ((jobs.output_dir(cfg) / "saved").touch(), sys.exit(143)))
    print("ready", flush=True)
    time.sleep(60)

entry.run("reconstruct", job)
"""
    command = [sys.executable, "-c", script, "-m", "seed=0,1", "output_dir=out", LIGHT]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as sweep:
        assert "ready\n" in sweep.stdout
        sweep.terminate()
    assert sweep.returncode == 143
    assert Path("out/0/saved").exists()
    assert not Path("out/1").exists()


def test_a_second_sweep_in_a_folder_reports_only_its_own_jobs():
    entry.run("reconstruct", lambda cfg: float(cfg.seed), ["-m", "seed=1,9", "output_dir=out", LIGHT])
    entry.run("reconstruct", lambda cfg: float(cfg.seed), ["-m", "seed=2", "output_dir=out", LIGHT])
    assert [row["snr"] for row in table("out")] == ["2.0"]


def test_a_sweep_whose_jobs_all_fail_keeps_the_earlier_report(capsys):
    arguments = ["-m", "seed=1,9", "output_dir=out", LIGHT]
    entry.run("reconstruct", lambda cfg: float(cfg.seed), arguments)
    before = {name: Path("out", name).read_bytes() for name in ("sweep.csv", "sweep.png", "best.txt")}
    with pytest.raises(SystemExit, match="1"):
        entry.run("reconstruct", lambda cfg: Path("absent.ckpt").read_text(), arguments)
    assert "is kept. No such file or directory: absent.ckpt" in capsys.readouterr().err
    assert {name: Path("out", name).read_bytes() for name in before} == before


def test_each_job_of_a_scan_sweep_gets_its_own_output():
    def job(cfg):
        Path(cfg.output).write_text(cfg.sinogram)

    entry.run("reconstruct", job, ["-m", "sinogram=a 1.npy,é.npy", "output=image.npy", "output_dir=out", LIGHT])
    assert [Path(f"out/{job}/image.npy").read_text() for job in (0, 1)] == ["a 1.npy", "é.npy"]
    assert [(row["rank"], row["status"]) for row in table("out")] == 2 * [("", "done")]


def test_slurm_settings_compose_into_the_submitit_launcher(capsys):
    entry.run("train", train.job, ["launcher=slurm", "hydra.launcher.partition=gpu", "--cfg", "hydra"])
    printed = capsys.readouterr().out
    assert all(line in printed for line in ("SlurmLauncher", "partition: gpu", "max_num_timeout: 20"))


@pytest.mark.skipif(not find_spec("hydra_plugins.hydra_optuna_sweeper"), reason="the optuna extra is not installed")
def test_optuna_maximises_and_outlives_a_failed_trial():
    def job(cfg):
        return 1 / 0 if jobs.output_dir(cfg).name == "0" else cfg.rpgd.gamma

    with pytest.raises(SystemExit):
        entry.run("reconstruct", job, ["sweep=optuna", "hydra.sweeper.n_trials=4", "output_dir=out", LIGHT])
    rows = table("out")
    assert [row["status"] for row in rows] == ["done", "done", "done", "failed"]
    assert f"best_value: {rows[0]['snr']}" in Path("out/optimization_results.yaml").read_text()


def test_the_optuna_extra_asks_for_a_sweeper_that_outlives_a_failed_trial():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (sweeper,) = project["optional-dependencies"]["optuna"]
    assert list(Requirement(sweeper).specifier.filter(["1.2.0", "1.3.0"])) == ["1.3.0"]


@pytest.mark.slow
@pytest.mark.parametrize("devices", [1, 2])
def test_a_training_sweep_runs_each_job_once(devices, wandb_runs):
    tiny = ["operator.size=16", "operator.views=6", "network.widths=[4,8]", "schedule.epochs=[1]"]
    tiny += ["data.train_phantoms=4", "data.val_phantoms=2", "trainer.accelerator=cpu", f"trainer.devices={devices}"]
    entry.run("train", train.job, ["-m", "seed=1,2", *tiny, "logger=wandb", "output_dir=out"])
    assert [row["status"] for row in table("out")] == ["done", "done"]
    assert [torch.load(f"out/{job}/checkpoints/last.ckpt")["settings"]["seed"] for job in (0, 1)] == [1, 2]
    first, second, _ = wandb_runs(Path("out"))
    assert (first.name, second.name) == ("seed=1", "seed=2")
    assert (first.config["seed"], second.config["seed"]) == (1, 2)
    assert first.group == second.group != ""
    assert len(first.artifacts) == 1

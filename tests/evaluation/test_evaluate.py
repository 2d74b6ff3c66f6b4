import csv
import logging
import shutil
from dataclasses import replace
from html.parser import HTMLParser
from statistics import fmean

import numpy as np
import pytest
import torch

from projnet.cli import entry, evaluate
from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.evaluation import report
from projnet.evaluation.bench import Bench, Contender
from projnet.evaluation.convergence import follow
from projnet.evaluation.scoring import score
from projnet.methods.method import Method, RPGDSettings, TVSettings
from projnet.models.checkpoint import Checkpoint, write_checkpoint
from projnet.networks import build_network
from projnet.pipeline.loading import load_projector
from projnet.problems.ct.scanner import OperatorSettings
from projnet.problems.ct.tomography import ParallelBeam
from projnet.problems.noise import Noise
from projnet.problems.table import open_split

MARKUP = "<img src=x onerror=alert(1)> & $a_b$"
SMALL = ["operator.size=16", "views=45", "tv.iterations=5", "rpgd.max_iterations=3", "convergence.iterations=3"]
SMALL += ["tune.slices=1", "tune.trials=4", "tune.oracle_trials=3", "precision=float32", "device=cpu"]


def save_model(path, seed, data=None):
    settings = {"network": {"name": "small", "widths": [2, 4]}, "data": data or {}}
    draws = torch.Generator().manual_seed(seed)
    shapes = build_network(settings["network"]).state_dict()
    weights = {name: 0.1 * torch.randn(value.shape, generator=draws) for name, value in shapes.items()}
    write_checkpoint(Checkpoint(weights, settings, OperatorSettings.of(ParallelBeam(16, 45)), 1, 0, 0), path)


def rows_of(path, **wanted):
    with path.open(encoding="utf-8") as stream:
        return [row for row in csv.DictReader(stream) if wanted.items() <= row.items()]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Two val and two test slices, and the training runs for 45 views."""
    home = tmp_path_factory.mktemp("evaluation")
    for split in ("train", "val", "test"):
        (home / "ct" / split).mkdir(parents=True)
        for name, image in zip(("0", MARKUP), open_split(DataSettings(), split, 16), strict=False):
            np.save(home / "ct" / split / f"{name}.npy", 1000 * (image.numpy() - 1))
    for k, name in enumerate(("x16", "x16_40db")):
        for stage in (1, 2, 3):
            save_model(home / "models" / name / "checkpoints" / f"stage{stage}.ckpt", 10 * k + stage)
    return home


def run(home, out, *overrides):
    evaluate.job(entry.compose("evaluate", [*SMALL, f"data.root={home / 'ct'}", f"output_dir={out}", *overrides]))


def everything(home):
    return [f"models={home / 'models'}", "snr_db=[null,40]", "methods=[fbp,tv,tv_oracle,fbpconv,rpgd]"]


@pytest.fixture(scope="module")
def finished(home):
    run(home, home / "out", *everything(home))
    return home / "out"


@pytest.fixture
def calls(monkeypatch):
    """The name of the method of each reconstruction made. Drawing, which is slow, is left out."""
    names, call = [], Method.__call__
    monkeypatch.setattr(Method, "__call__", lambda self, y, H: names.append(self.name) or call(self, y, H))
    monkeypatch.setattr(report, "_embed", lambda figure, path: "")
    return names


@pytest.mark.parametrize(("method", "stage"), [("fbp", 0), ("tv", 0), ("fbpconv", 1), ("rpgd", 3)])
def test_each_cell_is_what_scoring_gives_with_its_model_and_settings(home, finished, method, stage):
    rows = rows_of(finished / "per_image.csv", method=method, noise_db="40.0")
    chosen = {key: float(rows[0][key] or 0.5) for key in ("lam", "gamma", "C")}
    path = home / "models" / "x16_40db" / "checkpoints" / f"stage{stage}.ckpt"
    projector = load_projector(path, precision="float32") if stage else None
    solvers = RPGDSettings(chosen["gamma"], chosen["C"], max_iterations=3, tol=1e-3), TVSettings(chosen["lam"], 5)
    test = open_split(DataSettings(root=str(home / "ct")), "test", 16)
    expected = score(Method(method, projector, *solvers), test, ParallelBeam(16, 45), Noise(snr_db=40), 0)
    assert [row["name"] for row in rows] == test.names
    assert [float(row["snr"]) for row in rows] == pytest.approx([row["snr"] for row in expected], abs=1e-3)


def test_settings_are_the_best_on_val(home, finished):
    trials = rows_of(finished / "tuning.csv", method="tv", noise_db="40.0")
    best = max(trials, key=lambda row: float(row["val_snr"]))
    val = open_split(DataSettings(root=str(home / "ct"), val_limit=1), "val", 16)
    method = Method("tv", tv=TVSettings(float(best["lam"]), 5))
    (expected,) = score(method, val, ParallelBeam(16, 45), Noise(snr_db=40), 0)
    assert float(best["val_snr"]) == pytest.approx(expected["snr"], abs=1e-3)
    (chosen,) = (row for row in trials if row["chosen"] == "1")
    assert float(chosen["val_snr"]) > expected["snr"] - 0.01
    used = rows_of(finished / "per_image.csv", method="tv", noise_db="40.0")
    assert [float(row["lam"]) for row in used] == pytest.approx(2 * [float(chosen["lam"])])


def test_the_oracle_is_labelled_and_never_behind(finished):
    tuned, oracle = (rows_of(finished / "per_image.csv", method=method) for method in ("tv", "tv_oracle"))
    assert all(float(b["snr"]) >= float(a["snr"]) for a, b in zip(tuned, oracle, strict=True))
    assert all("TV (oracle)" in (finished / name).read_text() for name in ("tables.md", "tables.tex", "report.html"))


def test_the_ablation_tunes_each_stages_network(finished):
    def mean(method):
        return fmean(float(row["snr"]) for row in rows_of(finished / "per_image.csv", method=method, noise_db=""))

    stages = [f"rpgd_stage{stage}" for stage in (1, 2, 3)]
    assert len(set(map(mean, stages))) == 3
    assert mean("rpgd_stage3") == mean("rpgd")
    assert all(len(rows_of(finished / "tuning.csv", method=stage)) >= 4 for stage in stages)


def test_the_report_stands_alone_and_shows_markup_as_text(finished):
    sources, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, pairs: sources.extend(value for key, value in pairs if key in ("src", "href"))
    parser.handle_data = texts.append
    parser.feed((finished / "report.html").read_text(encoding="utf-8"))
    assert all(source.startswith(("data:image/png", "#")) for source in sources)
    assert sum(source.startswith("data:") for source in sources) == 3
    assert f"test/{MARKUP}.npy" in texts
    assert (finished / "convergence.png").is_file()


def test_a_rerun_computes_only_what_changed(home, finished, tmp_path, calls):
    out, models = shutil.copytree(finished, tmp_path / "out"), shutil.copytree(home / "models", tmp_path / "moved")
    run(home, out, *everything(home), f"models={models}")
    assert not calls
    assert (out / "per_image.csv").read_text() == (finished / "per_image.csv").read_text()

    save_model(models / "x16_40db" / "checkpoints" / "stage1.ckpt", seed=99)
    run(home, out, f"models={models}", "snr_db=40", "methods=[fbp,tv,fbpconv]", "rpgd.tol=0.1")
    assert calls == 2 * ["fbpconv"]


def test_without_networks_it_says_so_and_logs_to_wandb(home, tmp_path, calls, caplog, monkeypatch):
    for variable in ("WANDB_CONFIG_DIR", "WANDB_CACHE_DIR", "WANDB_DATA_DIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.setattr(logging.getLogger("projnet"), "propagate", True)
    fan = ["operator=fan", "operator.source_to_axis=40", "operator.source_to_detector=60"]
    run(home, tmp_path, *fan, "snr_db=[]", "photons=1e4", "tv.lam=0.1", "logger=wandb", "logger.mode=offline")
    assert "only FBP and TV" in caplog.text
    assert calls == ["fbp", "fbp", "tv", "tv"]
    (record,) = tmp_path.glob("wandb/offline-run-*/*.wandb")
    mean = fmean(float(row["snr"]) for row in rows_of(tmp_path / "per_image.csv", method="tv"))
    assert b"45views_10000photons/tv/snr" in record.read_bytes()
    assert repr(mean)[:8].encode() in record.read_bytes()


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["methods=[rpgd]"], "checkpoint=FILE"),
        (["methods=[art]"], "entry of methods"),
        (["models={home}/models", "views=[45,144]"], "x5.checkpoints.stage1.ckpt"),
        (["noise.snr_db=40"], "list of conditions"),
        (["views=[]"], "nothing to evaluate"),
        (["tune.slices=0"], "tune.slices"),
        (["rpgd.C=2"], "rpgd.C"),
        (["picture.slice=2"], "picture.slice"),
        (["picture.window_hu=[100,0]"], "picture.window_hu"),
    ],
)
def test_mistakes_are_named_before_any_work(home, tmp_path, overrides, cause):
    with pytest.raises(InputError, match=cause):
        run(home, tmp_path / "out", *(override.format(home=home) for override in overrides))
    assert not (tmp_path / "out").exists()


def test_networks_trained_on_different_splits_are_refused(home, tmp_path):
    for seed in (0, 1):
        save_model(tmp_path / f"{seed}.ckpt", 0, {"seed": seed})
    networks = [f"checkpoint={tmp_path / '0.ckpt'}", f"fbpconv_checkpoint={tmp_path / '1.ckpt'}"]
    with pytest.raises(InputError, match="different splits"):
        run(home, tmp_path, "data.root=null", *networks)


@pytest.fixture
def bench(tmp_path):
    images = open_split(DataSettings(test_phantoms=3), "test", 16)
    return Bench(images, ParallelBeam(16, 8), Noise(snr_db=40), 0, tmp_path, torch.device("cpu"), 2, pictured=1)


def test_the_cache_follows_everything_that_determines_a_score(bench, calls):
    contender = Contender(Method("tv", tv=TVSettings(0.1, 2)))
    first = bench.rows(contender, [0])
    variants = [(bench, contender.using(change)) for change in ({"lam": 0.2}, {"iterations": 3}, {"solver": "admm"})]
    for change in [
        {"seed": 1},
        {"noise": Noise(snr_db=40, jitter_deg=0.5)},
        {"H": ParallelBeam(16, 8, center=10.25)},
        {"images": open_split(DataSettings(seed=1), "test", 16)},
    ]:
        variants.append((replace(bench, **change), contender))
    for other_bench, other in variants:
        assert other_bench.rows(other, [0])[0]["snr"] != first[0]["snr"]
    calls.clear()
    assert bench.rows(contender, [0]) == first
    assert not calls


def test_a_record_of_another_sinogram_is_not_used(bench):
    (truth,), (y,) = bench.measure([0])
    bench.entry({}, truth, y).write({"snr": 1.0})
    assert bench.entry({}, truth, y * (1 + 1e-6)).read() == {"snr": 1.0}
    assert bench.entry({}, truth, y * (1 + 1e-3)).read() is None


@pytest.mark.parametrize("suffix", ["json", "npy"])
def test_damaged_and_missing_records_are_made_again(bench, suffix):
    contender = Contender(Method("fbp"))
    expected = replace(bench, cache=bench.cache / "whole").rows(contender, range(3))
    bench.rows(contender, [1])
    next(bench.cache.glob(f"*.{suffix}")).write_text("")
    rows = bench.rows(contender, range(3))
    assert [row["snr"] for row in rows.values()] == pytest.approx([row["snr"] for row in expected.values()], abs=1e-4)
    np.testing.assert_allclose(bench.image(contender), bench.H.fbp(bench.measure([1])[1][0]), atol=1e-5)


def test_pgd_may_overflow_where_rpgd_does_not(bench):
    curves = follow(bench, Contender(Method("rpgd", lambda x: 100 * x, RPGDSettings(0.1))), [0], 30)
    assert np.isfinite(curves["RPGD"]["snr"]).all()
    assert curves["RPGD"]["alpha"][-1] < 0.1
    assert np.isnan(curves["PGD"]["snr"][-1])
    assert set(curves["PGD"]["alpha"][~np.isnan(curves["PGD"]["snr"])]) == {1}


def test_own_methods_and_several_checkpoints_stand_side_by_side(home, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "rival.py").write_text(
        "def smooth(y, H, window):\n    return H.fbp(y, window).numpy()\nsame = lambda y, H: y"
    )
    paths = [home / "models" / name / "checkpoints" / "stage3.ckpt" for name in ("x16", "x16_40db")]
    shared, own = ["snr_db=[40]", "fbp.window=hann", "methods=[fbp,rpgd]"], "+own.my_fbp._target_=rival.smooth"
    run(home, "both", *shared, f"checkpoint=[{paths[0]},{paths[1]}]", own, "+own.my_fbp.window=hann")
    run(home, "one", *shared, f"checkpoint={paths[1]}", "convergence.slices=0")

    def snrs(folder, method):
        return [row["snr"] for row in rows_of(tmp_path / folder / "per_image.csv", method=method)]

    assert snrs("both", "own:my_fbp") == snrs("both", "fbp") != []
    assert snrs("both", "rpgd:x16") != snrs("both", "rpgd:x16_40db") == snrs("one", "rpgd")
    assert r"RPGD x16 | RPGD x16\_40db | my\_fbp |" in (tmp_path / "both" / "tables.md").read_text()
    run(home, "both", *shared[:2], "methods=[fbp]", own, "+own.my_fbp.window=cosine")
    assert snrs("both", "own:my_fbp") != snrs("both", "fbp")
    with pytest.raises(InputError, match=r"own\.same must turn measurements"):
        run(home, "both", *shared[:2], "methods=[fbp]", "+own.same._target_=rival.same")

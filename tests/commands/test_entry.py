import random
from pathlib import Path

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from projnet.cli import entry, jobs
from projnet.cli.overrides import protect


def received(*arguments):
    seen = []
    entry.run("reconstruct", lambda cfg: seen.append((cfg, jobs.output_dir(cfg))), arguments)
    return seen[0]


def values_of(argument, multirun):
    (override,) = OverridesParser.create().parse_overrides([protect(argument, multirun)])
    values = override.sweep_iterator() if override.is_sweep_override() else [override.value()]
    return [OmegaConf.create({"key": getattr(value, "text", value)}).key for value in values]


def test_awkward_paths_reach_the_job_as_typed():
    paths = {
        "sinogram": "my scans/día 1, [left] (a=b).npy",
        "output": '${HOME}/it\'s "so" ${.npy',
        "checkpoint": "007",
        "output_dir": "[a,b]",
        "data.root": "C:\\data\\${x}\\",
    }
    cfg, folder = received(*(f"{key}={path}" for key, path in paths.items()))
    assert {key: OmegaConf.select(cfg, key) for key in paths} == paths
    assert folder == Path("[a,b]")


def test_any_path_survives_quoting():
    rng = random.Random(0)
    pieces = [*" ,[](){}=$\\'\"é体#:*?!", "${", "a", "1"]
    for _ in range(300):
        path = "x" + "".join(rng.choices(pieces, k=rng.randint(1, 8)))
        assert values_of(f"sinogram={path}", multirun=False) == [path]


def test_commas_sweep_unless_they_belong_to_an_existing_path():
    Path("b,c.ckpt").touch()
    assert values_of("rpgd.gamma=0.5,1", multirun=True) == [0.5, 1]
    assert values_of("checkpoint=a.ckpt,é b.ckpt", multirun=True) == ["a.ckpt", "é b.ckpt"]
    assert values_of("checkpoint=b,c.ckpt", multirun=True) == ["b,c.ckpt"]
    assert values_of("checkpoint=a.ckpt,b,c.ckpt", multirun=True) == ["a.ckpt", "b,c.ckpt"]
    assert values_of("output_dir=x,y", multirun=True) == ["x,y"]


def test_hydra_quotes_null_and_home_keep_their_meaning(monkeypatch):
    monkeypatch.setenv("SCRATCH", "/scratch")
    cfg, folder = received("sinogram='a b.npy'", "output=null", "data.root=~/ct", "output_dir='${oc.env:SCRATCH}/a'")
    assert (cfg.sinogram, cfg.output, folder) == ("a b.npy", None, Path("/scratch/a"))
    assert Path(cfg.data.root) == Path.home() / "ct"


def test_runs_started_together_get_different_folders_and_hydra_leaves_nothing(monkeypatch):
    monkeypatch.setattr("projnet.cli.jobs.time.strftime", lambda pattern: "one-second")
    first, second = received()[1], received()[1]
    assert first != second
    assert first.parent == Path("outputs")
    assert list(Path().iterdir()) == []


def test_an_argument_file_is_read_and_later_arguments_win():
    Path("best.txt").write_text("# tuned\nrpgd.gamma=2\nrpgd.C=0.5\n")
    cfg, _ = received("@best.txt", "rpgd.C=0.7")
    assert (cfg.rpgd.gamma, cfg.rpgd.C) == (2, 0.7)


def test_a_config_folder_of_the_user_adds_choices():
    Path("mine/noise").mkdir(parents=True)
    Path("mine/noise/loud.yaml").write_text("defaults: [default]\nsnr_db: 20\n")
    assert received("--config-dir", "mine", "noise=loud")[0].noise.snr_db == 20


@pytest.mark.parametrize(
    ("argument", "expected"),
    [
        ("rpgd.gama=1", "Did you mean rpgd.gamma?"),
        ("gamma=1", "Did you mean rpgd.gamma?"),
        ("+rpgd.speed=1", "no setting rpgd.speed"),
        ("~rpgd.gamma", "cannot be deleted"),
        ("rpgd=3", "one key at a time"),
        ("rpgd.relax=maybe", "true or false"),
        ("rpgd.gamma=fast", "rpgd.gamma must be a number"),
        ("rpgd.gamma=0.5,1", "Add -m"),
        ("rpgd.C=[0.5,", "brackets"),
        ("rpgd.gamma=${nothing}", "nothing"),
        ("logger=comet", "csv, tensorboard, wandb"),
        ("logger=tensorboard", "training only"),
        ("+network.widths=[4]", "comes from the checkpoint"),
        ("scan.npy", "key=value"),
        ("--method=fbp", "no dashes"),
        ("data.root=", "data.root is empty"),
        ("@absent.txt", "absent.txt"),
    ],
)
def test_a_mistake_gets_a_short_message(refusal, argument, expected):
    assert expected in refusal(argument)
    assert list(Path().iterdir()) == []


def test_a_fault_of_ours_keeps_its_traceback():
    with pytest.raises(ZeroDivisionError):
        entry.run("reconstruct", lambda cfg: 1 / 0, [])


@pytest.mark.parametrize("command", ["train", "reconstruct"])
def test_help_has_examples_choices_and_explanations(command, capsys):
    entry.run(command, lambda cfg: pytest.fail("--help ran the job"), ["--help"])
    text = capsys.readouterr().out
    assert f"projnet-{command} " in text
    assert "launcher=joblib | local | slurm" in text
    assert "jitter_deg: 0.05  # " in text

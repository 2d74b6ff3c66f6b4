import random
from pathlib import Path

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from projnet.cli import entry, jobs
from projnet.cli.overrides import protect
from projnet.settings import CONF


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


def help_of(command, capsys, *arguments):
    entry.run(command, lambda cfg: pytest.fail("--help ran the job"), [*arguments, "--help"])
    return capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "group"), [("train", "experiment"), ("reconstruct", "sweep"), ("evaluate", "preset")]
)
def test_help_says_what_each_overlay_is_for(command, group, capsys):
    section = help_of(command, capsys).partition(f"== {group}=NAME ==\n")[2].partition("\n\n")[0]
    purposes = dict(line.split(maxsplit=1) for line in section.splitlines())
    files = {file.stem: file.read_text(encoding="utf-8") for file in (CONF / group).glob("*.yaml")}
    assert purposes == {name: text.splitlines()[1].removeprefix("# ") for name, text in files.items()}
    assert all(purpose.endswith(".") for purpose in purposes.values())


def test_help_lists_and_shows_the_users_own_experiments(tmp_path, capsys):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/ours.yaml").write_text("# @package _global_\n# For our scanner.\nseed: 77\n")
    (tmp_path / "experiment/bare.yaml").write_text("# @package _global_\nseed: 78\n")
    text = help_of("train", capsys, "--config-dir", str(tmp_path), "experiment=ours")
    assert {("ours", "For", "our", "scanner."), ("bare",), ("seed:", "77")} <= {
        tuple(line.split()) for line in text.splitlines()
    }


def test_help_ends_with_synonyms_that_may_be_typed(capsys):
    pairs = [line.split() for line in help_of("train", capsys).rpartition("== Synonyms")[2].splitlines()[1:]]
    assert ["network=conditioned", "network=guided"] in pairs
    assert ["augmentation.NAME_probability", "variety.NAME_share"] in pairs
    for pair in pairs:
        typed, stored = (each if "=" in each else f"{each}=1" for each in pair)
        assert protect(typed, False) == stored


def test_clinical_is_another_name_for_the_shipped_experiment(capsys):
    printed = []
    for name in ("clinical", "shipped"):
        entry.run("train", lambda cfg: None, [f"experiment={name}", "init=run.ckpt", "--cfg", "job"])
        printed.append(capsys.readouterr().out)
    assert "extra_phantoms: 80" in printed[0]
    assert printed[0] == printed[1]

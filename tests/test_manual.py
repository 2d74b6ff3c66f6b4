"""The examples and the manual's code run as written, and its links lead somewhere."""

import pkgutil
import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import projnet
from projnet.problems.table import PROBLEMS

CHECKOUT = Path(__file__).resolve().parents[1]
PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def _empty_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(page):
    return (CHECKOUT / page).read_text(encoding="utf-8")


def example(name):
    return runpy.run_path(str(CHECKOUT / "examples" / name), run_name="__main__")


def follow(text, monkeypatch):
    """Run the Python blocks, and the shell blocks' examples and commands."""
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(block, {})
        for words in (shlex.split(line, comments=True) for line in block.splitlines() if language == "sh"):
            if words[0] == "python":
                example(Path(words[1]).name)
            elif words[0] not in ("pip", "make"):
                monkeypatch.setattr(sys, "argv", words)
                pkgutil.resolve_name(f"{words[0].replace('-', '.cli.')}:main")()


def test_the_readmes_reconstructions_run(monkeypatch):
    follow(re.sub(r"^.*run/?(checkpoints| resume).*\n", "", read("README.md"), flags=re.MULTILINE), monkeypatch)
    assert np.allclose(projnet.read_images("image.nii.gz"), tifffile.imread("image.tif"))


@pytest.mark.slow
def test_the_readmes_first_screen_runs(monkeypatch):
    follow(read("README.md").partition("\n## ")[0], monkeypatch)
    assert "rpgd.gamma=" in Path("tuning/best.txt").read_text()


@pytest.mark.slow
def test_the_tutorial_runs_and_prints_what_it_shows(monkeypatch, capsys):
    tutorial = read("docs/tutorial.md")
    follow(tutorial, monkeypatch)
    printed = capsys.readouterr().out
    assert all(line in printed for line in re.findall(r"^  \w+: .*", tutorial, re.MULTILINE))
    assert all(Path(picture).is_file() for picture in re.findall(r"`([\w/]+\.png)`", tutorial))


def test_the_page_on_operators_runs(monkeypatch):
    follow(page := read("docs/own-operator.md"), monkeypatch)
    assert all(hasattr(projnet.Operator, name) for name in re.findall(r"^- `(\w+)", page, re.MULTILINE))


def test_both_solvers_beat_fbp_on_the_generated_scans_unseen_views():
    example("make_scan.py")
    fbp, *solvers = (result.record["left_out_misfit"] for result in example("compare_methods.py")["results"].values())
    assert [misfit < fbp / 2 for misfit in solvers] == [True, True]
    assert Path("methods.png").is_file()


@pytest.mark.parametrize("name", ["simulate.py", "own_operator.py"])
def test_both_solvers_beat_the_direct_inverse(name):
    found = example(name)
    direct, *solvers = (projnet.regressed_snr(image, found["truth"]) for image in found["images"].values())
    assert [snr > direct + 10 for snr in solvers] == [True, True]


def test_deepinverse_operators_and_denoisers_work():
    pytest.importorskip("deepinv")
    found = example("deepinverse.py")
    fbp, theirs, ours = (projnet.regressed_snr(image, found["truth"]) for image in found["images"].values())
    assert fbp + 2 < theirs < ours


def test_training_through_rpgd_improves_it():
    found = example("unrolled.py")
    assert found["after"] > found["before"] + 1


def test_a_problem_of_ones_own_trains_and_reconstructs(monkeypatch):
    monkeypatch.setitem(PROBLEMS, "sensor", None)  # so that the example's entry is taken out again
    found = example("own_problem.py")
    direct, learned = (projnet.regressed_snr(image, found["truth"]) for image in found["images"].values())
    assert learned > direct + 3


def test_the_reference_has_every_public_name():
    assert [name for name in projnet.__all__ if not re.search(rf"`{name}\b", read("docs/python.md"))] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", read(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / (name or page.name)
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target), re.MULTILINE)
            assert anchor in (re.sub(r"[^\w -]", "", text).replace(" ", "-").lower() for text in headings), link


def test_the_worked_example_trains_on_the_discs_that_it_draws(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["make_discs.py", "discs", "3"])
    example("make_discs.py")
    disc = projnet.read_images("discs/train/disc_00000.png")[0]
    assert 0.3 < disc.mean() / 255 / (np.pi * (117.7 / 280) ** 2) < 0.99  # a disc, with holes
    brief = "schedule.epochs=[1] schedule.images=3 schedule.crops=1 data.val_limit=1"
    follow(f"```sh\nprojnet-train experiment=helsinki data.root=discs output_dir=run {brief}\n```", monkeypatch)
    assert projnet.load_projector("run/checkpoints/last.ckpt").recipe.passes.arc_head_start == 0

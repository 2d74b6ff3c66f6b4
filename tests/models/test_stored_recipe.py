from dataclasses import replace
from importlib.metadata import version

import pytest
import torch

import projnet
from projnet.io.checkpoints import read_checkpoint, write_weights
from projnet.models import checkpoint
from projnet.models.recipe import IterationRule

H = projnet.ParallelBeam(32, 40)
Y = H(torch.ones(32, 32).tril())


def test_the_stored_recipe_is_followed_and_passed_on(tmp_path):
    write_weights(read_checkpoint("shipped"), tmp_path / "a.ckpt")
    content = torch.load(tmp_path / "a.ckpt")
    assert content["projnet_version"] == version("projnet")
    content["recipe"]["passes"] |= {"usual": 3, "most": 3}
    torch.save(content, tmp_path / "a.ckpt")
    write_weights(read_checkpoint(tmp_path / "a.ckpt"), tmp_path / "b.ckpt")
    assert projnet.reconstruct(Y, H, checkpoint=tmp_path / "b.ckpt").record["resolved"]["max_iterations"] == 3


def test_a_checkpoint_without_one_keeps_its_releases_numbers(monkeypatch):
    monkeypatch.setattr(checkpoint.Checkpoint, "_recipe_of_training", lambda _: projnet.Recipe(C=0.1, max_iterations=1))
    older = read_checkpoint("clinical")
    assert (older.stored.version, older.recipe.C, older.recipe.max_iterations) == ("0.1.0", 0.8, 40)


def test_new_training_settings_give_a_new_recipe():
    shipped = read_checkpoint("shipped")
    assert replace(shipped, settings=shipped.settings | {"passes": {"usual": 5}}).recipe.passes == IterationRule(5)


@pytest.mark.parametrize("model", ["shipped", "clinical"])
def test_the_record_holds_what_auto_came_to(model):
    first = projnet.reconstruct(Y, H, checkpoint=model)
    assert "auto" not in first.record["resolved"].values()
    assert torch.equal(projnet.reconstruct(Y, H, checkpoint=model, rpgd=first.record["resolved"]).image, first.image)

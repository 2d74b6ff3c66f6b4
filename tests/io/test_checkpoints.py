import sys
from dataclasses import replace
from pathlib import Path

import pytest
import torch

from projnet.cli.entry import compose
from projnet.cli.train import job
from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.io import checkpoints
from projnet.methods.rpgd import rpgd
from projnet.metrics import regressed_snr
from projnet.pipeline.loading import load_projector, read_checkpoint
from projnet.problems.table import open_split

# Saved five steps into stage 2 of a training on four phantoms. It stands for users' files: never regenerate it.
FIXTURE = Path(__file__).with_name("format-1.ckpt")


def altered(tmp_path, change):
    content = torch.load(FIXTURE, weights_only=True)
    change(content)
    torch.save(content, tmp_path / "altered.ckpt")
    return tmp_path / "altered.ckpt"


def test_format_1_reconstructs():
    H, truth = read_checkpoint(FIXTURE).operator.build(), open_split(DataSettings(), "test", 32)[0]
    assert (H.image_shape, H.measurement_shape[0]) == ((32, 32), 8)
    result = rpgd(H(truth), H, load_projector(FIXTURE), max_iterations=5)
    assert regressed_snr(result.image, truth) > regressed_snr(H.fbp(H(truth)), truth) + 1


def test_format_1_resumes(tmp_path):
    before = read_checkpoint(FIXTURE)
    assert (before.stage, before.progress["step"], before.progress["frozen"].keys()) == (2, 5, before.weights.keys())
    cfg = compose("train", [f"resume={FIXTURE}", f"output_dir={tmp_path}"])
    cfg.merge_with({key: before.settings[key] for key in ("seed", "operator", "data", "noise", "network", "schedule")})
    job(cfg)
    after = read_checkpoint(tmp_path / "checkpoints" / "last.ckpt")
    assert (after.stage, after.global_step, after.progress["rows"][:20]) == (3, 200, before.progress["rows"])
    assert after.progress["rows"][-1]["val_snr"] == pytest.approx(before.progress["rows"][-1]["val_snr"], abs=1)


def test_weights_alone_load_but_do_not_resume(tmp_path):
    path = altered(tmp_path, lambda content: content.update(optimizer_states=[], progress=None))
    load_projector(path)
    with pytest.raises(InputError, match="no training state"):
        job(compose("train", ["operator.size=32", f"resume={path}", f"output_dir={tmp_path}"]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.update(format_version=2), "format version 2"),
        (lambda c: c.pop("format_version"), "not a projnet checkpoint"),
        (lambda c: c.pop("settings"), "lacks 'settings'"),
        (lambda c: c["state_dict"].popitem(), "do not fit"),
        (lambda c: c["settings"]["network"].update(widths=[4, 6]), "do not fit"),
        (lambda c: next(iter(c["state_dict"].values())).fill_(torch.nan), "not finite"),
    ],
)
def test_wrong_content_is_named(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        read_checkpoint(altered(tmp_path, change))


def test_damaged_files_are_refused(tmp_path):
    whole = FIXTURE.read_bytes()
    at = whole.index(next(iter(read_checkpoint(FIXTURE).weights.values())).numpy().tobytes())
    flipped = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
    for content in (b"", b"text", whole[: len(whole) // 2], flipped):
        (tmp_path / "bad.ckpt").write_bytes(content)
        with pytest.raises(InputError, match=r"bad\.ckpt is damaged"):
            read_checkpoint(tmp_path / "bad.ckpt")
    with pytest.raises(InputError, match="No such file"):
        read_checkpoint(tmp_path / "absent.ckpt")
    with pytest.raises(InputError, match="is a folder"):
        read_checkpoint(tmp_path)


def test_loading_runs_no_code_and_imports_no_named_class(tmp_path, monkeypatch):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    with pytest.raises(InputError, match="more than tensors"):
        read_checkpoint(altered(tmp_path, lambda content: content.update(extra=Marker())))
    assert not (tmp_path / "ran").exists()

    (tmp_path / "named_module.py").write_text("class Net: ...")
    monkeypatch.syspath_prepend(tmp_path)
    for change in (
        lambda c: c["settings"]["network"].update(name="named_module.Net"),
        lambda c: c["settings"]["network"].update(_target_="named_module.Net"),
        lambda c: c["operator"].update(_target_="named_module.Net"),
    ):
        with pytest.raises(InputError):
            load_projector(altered(tmp_path, change))
    assert "named_module" not in sys.modules


def test_exported_weights_are_the_same_network_without_local_paths(tmp_path):
    original = read_checkpoint(FIXTURE)
    local = {"output_dir": "private/run", "data": {"root": "private/images", "seed": 3}}
    checkpoints.write_weights(replace(original, settings=original.settings | local), tmp_path / "model.ckpt")
    assert b"private/" not in (tmp_path / "model.ckpt").read_bytes()
    assert read_checkpoint(tmp_path / "model.ckpt").settings["data"]["seed"] == 3
    x = torch.linspace(0, 1, 64).view(1, 1, 8, 8)
    assert torch.equal(load_projector(tmp_path / "model.ckpt")(x), load_projector(FIXTURE)(x))

"""Make `stored/`, the record of a release, from that release's own code. From the repository's root:

    mkdir RELEASE && git archive d2a035a | tar -x -C RELEASE
    OMP_NUM_THREADS=1 PYTHONPATH=RELEASE/src python -m tests.release.record

The same PYTHONPATH runs the tests against the release. All images and scans are generated.
"""

import dataclasses
import importlib
import inspect
import json
import os
import shutil
import signal
import sys
from contextlib import chdir, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch
import yaml
from torch.nn.modules.module import register_module_forward_pre_hook
from torch.optim.optimizer import register_optimizer_step_post_hook

from projnet.io.checkpoints import read_checkpoint, write_weights

from . import cases
from .cases import CHECKOUT, SIZE, STORED, run

EXPORTING = ["projnet", "projnet.networks", "projnet.operators"]
DOCUMENTED = {
    "projnet.io.checkpoints": [
        "Checkpoint",
        "checkpoint_path",
        "load_projector",
        "read_checkpoint",
        "write_checkpoint",
        "write_weights",
    ],
    "projnet.seeding": ["generator"],
}
GROUPS = {
    "projnet-train": "operator data noise variety network schedule trainer logger experiment launcher",
    "projnet-reconstruct": "operator scan data noise logger sweep launcher",
    "projnet-evaluate": "operator data noise logger launcher",
}
STOPS = {"dynamic": 5, "trajectory": 6}  # steps after which each training is stopped, inside its second epoch


def write_yaml(name, content):
    text = yaml.safe_dump(content, sort_keys=False, width=200, default_flow_style=False)
    (STORED / name).write_text(text, encoding="utf-8")


def keep(path, name=None):
    """Copy a file or folder from the working folder to `stored/`."""
    target = STORED / (name or path)
    target.parent.mkdir(parents=True, exist_ok=True)
    (shutil.copytree if Path(path).is_dir() else shutil.copyfile)(path, target)


def parameters(function):
    """As source text. A default that is no literal becomes `Ellipsis`, which stands for any."""

    def bare(each):
        literal = each.default is each.empty or type(each.default) in (bool, int, float, str, tuple, type(None))
        return each.replace(annotation=each.empty, default=each.default if literal else ...)

    return str(inspect.Signature(list(map(bare, inspect.signature(function).parameters.values()))))


def describe(value, instance, public):
    if not callable(value):
        return {"holds": list(value)}
    if not inspect.isclass(value):
        fields = {"returns": list(vars(instance))} if instance is not None else {}
        return {"parameters": parameters(value)} | fields
    bases = [public[base] for base in value.__mro__[1:] if base in public]
    if issubclass(value, Exception):
        return {"bases": bases}
    own = [base for base in value.__mro__ if base.__module__.startswith("projnet")]
    names = {name for base in own for name in [*vars(base), *inspect.get_annotations(base)]}
    if instance is not None and not inspect.isabstract(value):
        names |= set(vars(instance)) - {"training"} | {"network"} & set(dir(instance))
    names = sorted(name for name in names if not name.startswith("_") or name == "__call__")
    members = {name: getattr(value, name, None) for name in names}
    methods = [name for name, member in members.items() if inspect.isroutine(member) and callable(member)]
    entry = {
        "parameters": parameters(value),
        "bases": bases,
        "abstract": sorted(name for name in getattr(value, "__abstractmethods__", ())),
        "fields": [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else [],
        "methods": {name: parameters(getattr(value, name)) for name in methods},
        "attributes": [name for name in names if name not in methods],
    }
    if any(name.startswith("_") and name != "__call__" for name in entry["abstract"]):
        del entry["abstract"]  # only projnet itself can subclass it
    return {key: content for key, content in entry.items() if content}


def record_api(exporting, documented, instances):
    exports = {module: list(importlib.import_module(module).__all__) for module in exporting}
    values = {
        f"{module}.{name}": getattr(importlib.import_module(module), name)
        for module, names in (exports | documented).items()
        for name in names
    }
    public = {base: f"builtins.{base.__name__}" for base in (Exception, ValueError, FloatingPointError)}
    public[torch.nn.Module] = "torch.nn.Module"
    names = {}
    for path, value in values.items():
        public.setdefault(value, path)
    for path, value in values.items():
        instance = instances.get(path.rpartition(".")[2])
        names[path] = describe(value, instance, public) if public[value] == path else {"same_as": public[value]}
    write_yaml("api.yaml", {"exports": exports, "names": names})


def record_config(groups_of):
    """Each command's defaults, and what each option of each group changes in them."""
    commands = {}
    for command, groups in groups_of.items():
        defaults = {key: value for key, value in cases.settings(command).items() if not key.startswith("hydra.")}
        options = {}
        for file in (file for group in groups.split() for file in sorted((CHECKOUT / "conf" / group).glob("*.yaml"))):
            option = f"{file.parent.name}={file.stem}"
            if option == "sweep=optuna":  # it composes only with an extra, and has a test of its own
                continue
            # Of Hydra's section, only what projnet sets: the rest changes with Hydra.
            ours = [*cases.flatten(yaml.safe_load(file.read_text(encoding="utf-8")) or {})]
            ours += ["hydra.launcher._target_"] if file.parent.name == "launcher" else []
            composed = cases.settings(command, option)
            options[option] = {
                key: value
                for key, value in composed.items()
                if (key in ours if key.startswith("hydra.") else key not in defaults or defaults[key] != value)
            } | {key: "(absent)" for key in defaults if key not in composed}
        commands[command] = {"defaults": defaults, "options": options}
    write_yaml("config.yaml", commands)


def blobs(size, rng):
    """A soft-edged disc with spots, smooth enough for its clean scan to count as clean."""
    v, u = np.meshgrid(*2 * [np.linspace(-1, 1, size)], indexing="ij")
    image = 1 / (1 + np.exp((np.hypot(u, 1.1 * v) - 0.7) * 14))
    for a, b, width, height in rng.uniform([-0.4, -0.4, 0.1, -0.4], [0.4, 0.4, 0.25, 0.8], (4, 4)):
        image += height * np.exp(-((u - a) ** 2 + (v - b) ** 2) / width**2)
    return image.clip(min=0).astype(np.float32)


def record_inputs():
    rng = np.random.default_rng(0)
    for split, count in (("train", 3), ("val", 1), ("test", 2)):
        Path("images", split).mkdir(parents=True)
        for index in range(count):
            np.save(f"images/{split}/{index}.npy", (1000 * (blobs(32, rng) - 1)).astype(np.int16))
    Path("scans").mkdir()
    for scan in cases.SCANS:
        H = cases.operator(scan)
        y = H(blobs(SIZE, rng)).numpy()
        if scan.endswith("noisy"):
            y += 10 ** (-45 / 20) * np.sqrt(np.mean(y**2)) * rng.standard_normal(y.shape)
        lengths = cases.FAN | {"detector_pitch": H.geometry.detector_pitch} if scan.startswith("fan") else {}
        np.savez(f"scans/{scan}.npz", sinogram=y, angles=np.degrees(H.geometry.angles), **lengths)
    np.save("scans/volume.npy", cases.operator("parallel")(np.stack([blobs(SIZE, rng) for _ in range(3)])).numpy())
    keep("images")
    keep("scans")


def record_models():
    """Networks that have learnt a little. Which ensembles they saw, and how, decides RPGD's automatic settings."""
    shared = [*cases.TINY, f"operator.size={SIZE}", "operator.views=10", "data.train_phantoms=16"]
    shared += ["data.val_phantoms=1", "data.phantom_kind=mixed", "data.phantom_blur=1.5"]
    trajectory = ["schedule.epochs=[2,1]", "schedule.ensembles=[[fbp],[identity,trajectory]]"]
    trajectory += ["variety.views=[8,16]", "variety.turns=true", "schedule.run_lengths=[4,16]"]
    models = {
        "staged": ["schedule.epochs=[1,1,1]"],
        "settling": [*trajectory, "schedule.leap=4"],
        "unsettled": trajectory,
        "paper": ["network=paper", "network.widths=[2,4]", "schedule.epochs=[1,1]"],
    }
    Path("models").mkdir()
    for name, arguments in models.items():
        run("projnet-train", *shared, *arguments, f"output_dir=trained/{name}")
        checkpoint = read_checkpoint(f"trained/{name}/checkpoints/last.ckpt")
        assert checkpoint.settles == (name == "settling")
        write_weights(checkpoint, f"models/{name}.ckpt")
    keep("models")


def record_training(name, arguments, last_step):
    """The run stopped by SIGTERM in mid-epoch, and the end of the same run when nothing stops it."""
    steps = []
    run("projnet-train", *arguments, f"output_dir=unbroken/{name}")
    keep(f"unbroken/{name}/checkpoints/last.ckpt")
    keep(f"unbroken/{name}/metrics.csv")

    def stop(*_):
        steps.append(None)
        if len(steps) == last_step:
            signal.raise_signal(signal.SIGTERM)

    with register_optimizer_step_post_hook(stop), suppress(SystemExit):
        run("projnet-train", *arguments, f"output_dir=stopped/{name}")
    stopped = read_checkpoint(f"stopped/{name}/checkpoints/last.ckpt")
    assert (stopped.epoch, stopped.global_step) == (1, last_step)
    assert stopped.progress["step"] > 0
    for file in ("checkpoints/last.ckpt", "metrics.csv", "config.yaml"):
        keep(f"stopped/{name}/{file}")


def record_volume():
    """A volume stopped by Ctrl-C after its first batch. Returns the finished one."""

    def stop(*_):
        if any(journal.stat().st_size for journal in Path().glob("*.partial/journal.jsonl")):
            raise KeyboardInterrupt

    with register_module_forward_pre_hook(stop), suppress(SystemExit):
        cases.reconstruct(*cases.VOLUME)
    (folder,) = Path().glob("*.partial")
    for file in ("slices.f32", "journal.jsonl"):
        keep(folder / file, f"partial/{file}")

    finished = cases.reconstruct(*cases.VOLUME)
    identity = json.loads(Path("image.npy.json").read_text(encoding="utf-8"))
    for key in ("misfit", "iterations", "slices"):
        del identity[key]
    del identity["rpgd"]["turns"], identity["rpgd"]["finish"]
    identity["operator"]["center"] = None
    identity["inputs"] = [os.path.relpath(path) for path in identity["inputs"]]
    assert cases.partial_folder(identity) == folder
    (STORED / "partial.json").write_text(json.dumps(identity, indent=1) + "\n", encoding="utf-8")
    return finished


def record_folders():
    """The parts of a sweep's and an evaluation's folders that a later command reads."""
    grid = ["sweep=gamma_c", "rpgd.gamma=0.5,1.5", "rpgd.C=0.5", "data.val_phantoms=1", "operator.size=32"]
    run("projnet-reconstruct", *cases.EXACT, *grid, "checkpoint=models/settling.ckpt", "output_dir=sweep")
    keep("sweep/best.txt")
    run("projnet-evaluate", *cases.EVALUATION)
    for name in ("cache", "per_image.csv", "tuning.csv"):
        keep(f"evaluation/{name}")


def record_results():
    results = {name: cases.reconstruct(*arguments) for name, arguments in cases.RECONSTRUCTIONS.items()}
    results |= {name: cases.call(name) for name in cases.CALLS} | {"volume": record_volume()}
    np.savez_compressed(STORED / "images.npz", **{name: image for name, (image, _) in results.items()})
    reports = {name: report for name, (_, report) in results.items()}
    reports |= {name: cases.score(name) for name in cases.SCORINGS}
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(report)}" for name, report in reports.items())
    (STORED / "reports.json").write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


def main():
    if STORED.resolve().is_relative_to(CHECKOUT.resolve()):
        sys.exit("This would record the working tree. Put a release's src folder on PYTHONPATH.")
    shutil.rmtree(STORED, ignore_errors=True)
    with TemporaryDirectory() as folder, chdir(folder):
        record_inputs()
        record_models()
        record_api(EXPORTING, DOCUMENTED, cases.instances())
        record_config(GROUPS)
        for name, arguments in cases.TRAININGS.items():
            record_training(name, arguments, STOPS[name])
        record_folders()
        record_results()


if __name__ == "__main__":
    main()

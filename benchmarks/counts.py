"""What decides how busy a GPU can be: tensor operations, and reads that make the host wait. Counted on the CPU.

    python benchmarks/counts.py

A projector call counts as one operation, and views of tensors as none. Reading and augmenting images is left out,
since a GPU's workers do that on the host.
"""

import contextlib
import logging
import tempfile
from collections import Counter
from functools import partial
from unittest.mock import patch

import numpy as np
import torch
from lightning.pytorch import Callback
from timing import header, row
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

import projnet
from projnet.cli import train
from projnet.cli.entry import compose
from projnet.networks import convolution
from projnet.operators.linear import Linear
from projnet.problems.ct.tomography import Tomography
from projnet.training.datamodule import EnsembleData

SMALL = ["operator.size=32", "data.train_phantoms=128", "data.val_phantoms=1", "+trainer.limit_val_batches=0"]
ON_POLICY = ["network=guided", "schedule.epochs=[1]", "schedule.ensembles=[[live]]", "schedule.crops=20"]
TRAININGS = {  # with their usual batch size
    "Default, stage 3": (4, ["schedule.epochs=[0,0,1]"]),
    "`paper_x16`, stage 1": (2, ["experiment=paper_x16", "network.widths=[2,2,2,2,2]", "schedule.epochs=[9]"]),
    "On-policy, with drawn scanners": (4, [*ON_POLICY, "variety.views=[12,40]", "variety.poisson_share=0.5"]),
}
READS = {"item", "tolist", "numpy", "cpu", "__bool__", "__float__", "__int__", "nonzero"}


class Counts(TorchDispatchMode):
    """`now` counts since the last `mark`, and `marked` holds the earlier counts."""

    def __init__(self):
        super().__init__()
        self.now, self.marked = Counter(), []

    def mark(self, *_):
        self.marked.append(self.now)
        self.now = Counter()

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        self.now["operations"] += not operation.is_view
        return operation(*args, **kwargs or {})

    def instead(self, function, counted):
        def replaced(*arguments):
            before = self.now.copy()
            result = function(*arguments)
            self.now = before + Counter(counted)
            return result

        return replaced


class Reads(TorchFunctionMode):
    def __init__(self, counts):
        super().__init__()
        self.counts = counts

    def __torch_function__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        if getattr(function, "__name__", "") in READS and not getattr(args[0], "on_host", False):
            self.counts.now["reads"] += 1
            result = result.view_as(result) if function.__name__ == "cpu" else result
            if function.__name__ == "cpu":
                result.on_host = True
        return result


@contextlib.contextmanager
def counting():
    counts, call = Counts(), {"operations": 1, "projector calls": 1}
    with (
        patch.object(convolution, "_FEWEST_PIXELS", np.inf),  # as on a GPU
        patch.object(Linear, "forward", staticmethod(counts.instead(Linear.forward, call))),
        patch.object(Tomography, "project_at", counts.instead(Tomography.project_at, call)),
        patch.object(EnsembleData, "_items", counts.instead(EnsembleData._items, {})),
        patch.object(EnsembleData, "_draw", counts.instead(EnsembleData._draw, {})),
        counts,
        Reads(counts),
    ):
        yield counts


def steps(keys, batch, count=40):
    """Each step's counts, with the making of its batch."""
    keys = [*keys, *SMALL, f"schedule.batch_size={batch}", f"+trainer.max_steps={count + 1}", "trainer.accelerator=cpu"]
    keys += ["trainer.precision=32", "+trainer.enable_checkpointing=false"]
    with (
        tempfile.TemporaryDirectory() as folder,
        counting() as counts,
        patch.object(
            Callback, "on_train_batch_start", lambda self, trainer, *_: self is trainer.callbacks[0] and counts.mark()
        ),
    ):
        train.job(compose("train", [*keys, f"output_dir={folder}"]))
    return counts.marked[1:]


def iterations(batch):
    H, F = projnet.ParallelBeam(32, 12), projnet.load_projector(precision="float32")
    y = H(torch.rand(batch, 32, 32, generator=torch.Generator().manual_seed(0)))
    with counting() as counts:
        projnet.rpgd(y, H, F, max_iterations=10, tol=0, callback=counts.mark)
    return counts.marked[2:]


def main():
    logging.getLogger("projnet").addHandler(logging.NullHandler())
    work = {name: (batch, partial(steps, keys)) for name, (batch, keys) in TRAININGS.items()}
    columns = "Batch", "Operations", "Projector calls", "Reads: median, mean, most"
    header("Means for one step or iteration", "Work", *columns)
    for name, (usual, run) in (work | {"An iteration of RPGD": (4, iterations)}).items():
        for batch in (usual, 4 * usual):
            counted = run(batch)
            operations, calls, reads = (
                [each[key] for each in counted] for key in ("operations", "projector calls", "reads")
            )
            waits = f"{np.median(reads):g}, {np.mean(reads):.1f}, {max(reads)}"
            row(name, batch, f"{np.mean(operations):.0f}", f"{np.mean(calls):.1f}", waits)


if __name__ == "__main__":
    main()

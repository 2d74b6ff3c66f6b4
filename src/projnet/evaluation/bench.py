"""Run a method on slices of one split in one condition, or recall the scores of an earlier run."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from projnet.datasets.sources import ImageSet
from projnet.errors import InputError
from projnet.evaluation.cache import Entry, digest
from projnet.evaluation.results import Row
from projnet.evaluation.roster import Entrant
from projnet.evaluation.scoring import simulate
from projnet.methods.method import Method, Solution
from projnet.methods.tv import ITERATIONS
from projnet.metrics import image_scores
from projnet.operators import Operator
from projnet.problems.noise import Noise
from projnet.problems.table import problem_of
from projnet.tensors import as_tensor


class OwnMethod(NamedTuple):
    """A user's function from measurements (batch, *H.measurement_shape) and H to images."""

    name: str
    solve: Callable[[Tensor, Operator], Any]


@dataclass(frozen=True)
class Contender:
    """A method with all its settings, and the model that its projector came from."""

    method: Method
    model: Entrant | None = None
    own: OwnMethod | None = None  # runs in the place of `method`

    def __call__(self, y: Tensor, H: Operator) -> Solution:
        if self.own is None:
            return self.method(y, H)
        result = self.own.solve(y.clone(), H)
        image, shape = as_tensor(getattr(result, "image", result)).detach(), (len(y), *H.image_shape)
        if image.shape not in (shape, (len(y), 1, *H.image_shape)) or not image.isfinite().all():
            raise InputError(
                f"{self.own.name} must turn measurements {tuple(y.shape)} into finite images {shape}, "
                f"but gave shape {tuple(image.shape)}{'' if image.isfinite().all() else ', with NaN or infinity'}."
            )
        none = torch.zeros(len(y), dtype=torch.int64)
        return Solution(image.reshape(shape).to(y.device, H.dtype), none, none.bool())

    def using(self, settings: dict[str, float]) -> "Contender":
        """The same method with some of its solver's settings replaced."""
        if not settings:
            return self
        if self.method.name == "rl":
            return replace(self, method=replace(self.method, rl_iterations=max(round(settings["iterations"]), 1)))
        solver = {self.method.name: getattr(self.method, self.method.name).changed(**settings)}
        return replace(self, method=replace(self.method, **solver))

    def key(self) -> dict[str, Any]:
        """What determines this method's image, and nothing that only another method reads."""
        method = self.method
        if self.own:
            return {"name": self.own.name}
        filled = {"iterations": method.tv.iterations or ITERATIONS} if method.name == "tv" else {}
        return {"name": method.name, "model": self.model and self.model.identity, **method.identity, **filled}


@dataclass(frozen=True)
class Bench:
    images: ImageSet
    H: Operator
    noise: Noise
    seed: int
    cache: Path
    device: torch.device
    batch_size: int = 1
    pictured: int | None = None  # the slice whose reconstructions are kept as well

    def measure(self, indices: Sequence[int]) -> tuple[Tensor, Tensor]:
        """True images and their sinograms, which are the same for every method."""
        pairs = [simulate(self.images, index, self.H, self.noise, self.seed, self.device) for index in indices]
        for index, (truth, _) in zip(indices, pairs, strict=True):
            if (truth == truth.flatten()[0]).all():
                raise InputError(f"{self.images.names[index]} is blank, so it has no SNR. Remove it from the data.")
        return torch.stack([truth for truth, _ in pairs]), torch.stack([y for _, y in pairs])

    def entry(self, what: dict[str, Any], truth: Tensor, y: Tensor) -> Entry:
        """Where the result of doing `what` to one slice is kept."""
        geometry = problem_of(self.H).settings_of(self.H).given()
        setting = {"operator": geometry, "noise": self.noise.identity(), "seed": self.seed, "device": self.device.type}
        return Entry(self.cache, {"method": what, "image": digest(truth), **setting}, y)

    def rows(self, contender: Contender, indices: Sequence[int]) -> dict[int, Row]:
        """Each slice's scores. Only those not in the cache are computed."""
        rows: dict[int, Row] = {}
        for first in range(0, len(indices), self.batch_size):
            batch = indices[first : first + self.batch_size]
            truth, y = self.measure(batch)
            entries = [self.entry(contender.key(), *pair) for pair in zip(truth, y, strict=True)]
            for index, entry in zip(batch, entries, strict=True):
                # A user's code may have changed since.
                if (
                    not contender.own
                    and (row := entry.read())
                    and (index != self.pictured or entry.read_image() is not None)
                ):
                    rows[index] = row
            if missing := [place for place, index in enumerate(batch) if index not in rows]:
                images, fresh = self._run(contender, truth[missing], y[missing])
                for place, image, row in zip(missing, images, fresh, strict=True):
                    entries[place].write(row, image if batch[place] == self.pictured else None)
                    rows[batch[place]] = row
        return {index: rows[index] for index in indices}

    def image(self, contender: Contender) -> np.ndarray | None:
        """The pictured slice's reconstruction, once `rows` has covered it."""
        if self.pictured is None:
            return None
        truth, y = self.measure([self.pictured])
        return self.entry(contender.key(), truth[0], y[0]).read_image()

    def _run(self, method: Contender, truth: Tensor, y: Tensor) -> tuple[Tensor, list[Row]]:
        start, cpu_start = time.perf_counter(), time.process_time()
        result = method(y, self.H)
        images = self.H.picture(result.image).cpu()  # waits for a GPU to finish
        seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
        shared = {"seconds": seconds / len(y), "cpu_seconds": cpu_seconds / len(y)}
        columns = image_scores(result.image, truth, self.H) | {"iterations": result.iterations}
        if result.alphas is not None:
            columns |= {"alpha": result.alphas[-1], "stalled": result.stalled.int()}
        if result.lam is not None:
            columns |= {"lam": result.lam}
        if result.resolved:
            columns |= {"gamma": torch.tensor([each["gamma"] for each in result.resolved], dtype=torch.float64)}
            shared |= {"C": result.resolved[0]["C"][-1]}
        if result.restored is not None:
            columns |= {"restored": result.restored}
        return images, [{key: column[k].item() for key, column in columns.items()} | shared for k in range(len(y))]

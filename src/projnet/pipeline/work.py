"""A volume's unfinished batches, done here or shared among jobs that add to one store."""

import copy
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import cloudpickle
from torch import Tensor

from projnet.errors import ProjnetError
from projnet.io.results.partial import PartialVolume, Slices, writing
from projnet.methods.method import Method
from projnet.networks import Projector
from projnet.operators import resolve_device
from projnet.pipeline import slabs, streaming
from projnet.pipeline.choosing import MethodSettings
from projnet.problems.large_volumes import Slabs
from projnet.problems.measured import Measurement

log = logging.getLogger(__name__)

Launcher = Callable[[Sequence[Callable[[], None]]], object]  # calls each function, anywhere, and waits for them all


@dataclass(frozen=True)
class Work:
    """All that was settled about a volume. Its batches do not depend on who does them."""

    measurement: Measurement
    method: Method
    settings: MethodSettings
    batches: list[range]
    together: bool  # the slices of a batch are solved as one volume
    on_disk: bool = False  # the only batch is too large for the memory

    @classmethod
    def planned(cls, measurement: Measurement, method: Method, settings: MethodSettings) -> "Work":
        if not measurement.slabs:
            return cls(measurement, method, settings, *streaming.plan(measurement, method, settings))
        batches, on_disk = slabs.plan(measurement, method, resolve_device(settings.device), settings.error_map)
        return cls(measurement, method, settings, batches, True, on_disk)

    def fill(self, volume: Slices, source: Slabs | None = None) -> tuple[int, Tensor] | None:
        """Do the batches that `volume` lacks. Of their slices, return the solver's image nearest the middle."""
        measurement, settings, batches = self.measurement, self.settings, list(filter(volume.lacks, self.batches))
        method = streaming.moved(self.method, device := resolve_device(settings.device))
        if not measurement.slabs:
            if not self.together:
                batches = [range(min(set(batch) - volume.reports.keys()), batch.stop) for batch in batches]
            return streaming.fill(volume, measurement, method, settings, batches, self.together)
        source = source or measurement.slabs()
        if self.on_disk and batches:
            slabs.fill_on_disk(volume, measurement, source, method, device)
        else:
            slabs.fill(volume, measurement, source, method, device, batches, settings.error_map)
        return None

    def share(self, volume: PartialVolume, output: Path, launcher: Launcher | None) -> None:
        """Likewise, by `settings.jobs` jobs."""
        batches, method = list(filter(volume.lacks, self.batches)), self.method
        if isinstance(method.projector, Projector):
            method = replace(method, projector=copy.deepcopy(method.projector).cpu())
        jobs = min(self.settings.jobs, len(batches))
        shares = [batches[len(batches) * k // jobs : len(batches) * (k + 1) // jobs] for k in range(jobs)]
        packed = cloudpickle.dumps(replace(self, method=method))  # one copy, which each job opens for itself
        store = partial(PartialVolume, volume.folder.absolute(), volume.count, volume.shape, volume.dtype.kind == "c")
        failure = None
        try:
            if shares:
                (launcher or _side_by_side)([partial(_job, packed, store, output, share) for share in shares])
        except ProjnetError as error:
            failure = error
        volume.refresh()
        if missing := volume.count - len(volume.reports):
            raise ProjnetError(
                f"{failure or 'A job did not finish.'} {missing} of {volume.count} slices are missing. "
                "Run the command again to make only those."
            )


def _job(packed: bytes, store: Callable[[], PartialVolume], output: Path, batches: list[range]) -> None:
    work, volume, span = cloudpickle.loads(packed), store(), range(batches[0].start, batches[-1].stop)
    with work.measurement as measurement, writing(volume.folder, output, f"lock-{span.start}"):
        volume.refresh(span)
        measurement.reopen(span, measurement.files)
        replace(work, batches=batches).fill(volume)


def _side_by_side(jobs: Sequence[Callable[[], None]]) -> None:
    from joblib import Parallel, cpu_count, delayed

    Parallel(min(len(jobs), cpu_count()))(delayed(job)() for job in jobs)

"""A run's output folder: who may write to it, and which checkpoint the run carries on from."""

import csv
import errno
import io
import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from projnet.errors import InputError
from projnet.io.atomic import write_text
from projnet.models.checkpoint import Checkpoint, write_checkpoint
from projnet.pipeline.loading import read_checkpoint
from projnet.settings import Settings
from projnet.training.schedule import BY_STAGE, Schedule
from projnet.training.scores import SCORES

log = logging.getLogger(__name__)
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)  # as some Lustre and NFS mounts answer
_DECISIVE = (
    "seed",
    "operator",
    "data",
    "noise",
    "variety",
    "network",
    "schedule",
    "optimizer",
    "loss",
    "passes",
    "scan",
)
_DECISIVE_ARGUMENTS = ("accumulate_grad_batches", "gradient_clip_val", "gradient_clip_algorithm", "limit_train_batches")
_MAY_CHANGE = ("operator.backend", "data.root")  # fingerprints tell whether the images are the same


@dataclass(frozen=True)
class Identity:
    """What decides a training's result, and so must not change on a resume."""

    settings: Mapping[str, Any]
    operator: Settings | None
    data: Mapping[str, str]  # fingerprint by split

    def contradictions(self, checkpoint: Checkpoint) -> list[str]:
        ours, theirs = _flat(self.settings, self.operator), _flat(checkpoint.settings, checkpoint.operator)
        # A key that one side lacks came with another version of projnet, unless it belongs to a user's own part.
        own = (
            "operator.",
            "passes.",
            "optimizer.",
            "loss.",
            "trainer.",
            *["network."] * ("network._target_" in ours | theirs),
        )
        keys = [key for key in ours | theirs if (key in ours and key in theirs) or key.startswith(own)]
        free = [*_MAY_CHANGE, *(f"schedule.{key}" for key in BY_STAGE if self._carries_on(checkpoint))]
        found = [
            f"{key} is {ours.get(key)} but was {theirs.get(key)}"
            for key in keys
            if key not in free and ours.get(key) != theirs.get(key)
        ]
        init, first = self.settings.get("init"), checkpoint.settings.get("init")
        if init is not None and not _same_start(init, first):
            found.append(f"init is {init} but was {first}")
        if not found and checkpoint.progress and checkpoint.progress.get("data") != self.data:
            found.append(
                "the scans, or how they are read, differ" if "input" in self.data else "data.root holds other images"
            )
        return found

    def _carries_on(self, checkpoint: Checkpoint) -> bool:
        """Whether the checkpoint has finished its schedule, and this one goes further."""
        before = Schedule.parse(checkpoint.settings.get("schedule"))
        finished = (checkpoint.progress or {}).get("epoch") == before.total_epochs
        return finished and Schedule.parse(self.settings["schedule"]).extends(before)


class RunFolder:
    """The files of one training."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.last = path / "checkpoints" / "last.ckpt"
        self.best = self.last.with_name("best.ckpt")

    def starting_point(self, resume: str | None, identity: Identity) -> tuple[Path, Checkpoint] | None:
        """The checkpoint that `resume` asks for, once it is clear that no other run's work will be overwritten."""
        existing = self._checkpoints()
        if resume is None and existing:
            raise InputError(
                f"{self.path} already holds checkpoints. Add resume=auto to carry on, or choose another output_dir."
            )
        if resume is None or (resume == "auto" and not existing):
            return None
        path = existing[0] if resume == "auto" else Path(resume).expanduser()
        checkpoint = read_checkpoint(path)
        if checkpoint.progress is None or checkpoint.optimizer is None:
            raise InputError(
                f"{path} holds weights but no training state. Start from it with init= instead of resume=."
            )
        if found := identity.contradictions(checkpoint):
            raise InputError(
                f"Cannot resume {path}: {'; '.join(found)}. "
                "Restore these settings, or start a new run from its weights with init= and another output_dir."
            )
        if existing and existing[0] != path and not _same_run(existing, checkpoint, identity):
            raise InputError(f"{self.path} holds the checkpoints of another run. Choose another output_dir.")
        return path, checkpoint

    def warn_of_rewind(self, resumed: Checkpoint, path: Path | None) -> None:
        """Resubmitting `resume=FILE` goes back to that file each time, which is seldom what was meant."""
        if path == self.last:
            return
        with suppress(InputError):
            if (step := read_checkpoint(self.last).global_step) > resumed.global_step:
                log.warning(
                    "%s is further on, at step %d, and will be replaced. resume=auto keeps it.", self.last, step
                )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other jobs out. The system drops the lock when its holder dies, so a kill leaves none behind."""
        # A soft lock is a mere file, which would outlive a kill and keep the job out on its next node.
        lock = FileLock(self.path / ".lock", blocking=False, fallback_to_soft=False)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise InputError(
                f"Another job is training in {self.path}. Stop it, or choose another output_dir."
            ) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise InputError(
                    f"Cannot write to {self.path}: {error.strerror}. Choose another output_dir."
                ) from error
            log.warning("The file system of %s has no locks, so nothing keeps a second job out of it.", self.path)
        try:
            for draft in [*self.last.parent.glob(".draft-*.ckpt"), *self.path.glob(".draft-*-metrics.csv")]:
                with suppress(OSError):
                    draft.unlink()  # left by a kill during a write
            yield
        finally:
            lock.release()

    def save(self, checkpoint: Checkpoint, ends_stage: bool, is_best: bool = False) -> None:
        """last.ckpt comes last: whatever it says has been done is then on disk, and a resume redoes the rest."""
        assert checkpoint.progress is not None
        self.write_metrics(checkpoint.progress["rows"])
        stage = [self.last.with_name(f"stage{checkpoint.stage}.ckpt")] if ends_stage else []
        write_checkpoint(checkpoint, *stage, *[self.best] * is_best, self.last)

    def write_metrics(self, rows: list[dict[str, float]]) -> None:
        """Rewritten whole from the rows that checkpoints carry, so that no kill can lose or double one."""
        losses = sorted({key for row in rows for key in row if key.startswith("loss_")})
        text = io.StringIO()
        kinds = ["val", "val_rpgd"] if any("val_rpgd_snr" in row for row in rows) else ["val"]
        scores = [f"{kind}_{score}" for kind in kinds for score in SCORES]
        writer = csv.DictWriter(text, ["epoch", "stage", "step", "lr", "loss", *losses, *scores], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        write_text(self.path / "metrics.csv", text.getvalue())

    def _checkpoints(self) -> list[Path]:
        """Latest first."""
        try:
            stages = sorted(self.last.parent.glob("stage*.ckpt"), key=lambda path: (len(path.name), path.name))
            return [path for path in [self.last, *reversed(stages)] if path.exists()]
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}. Choose another output_dir.") from error


def _same_run(existing: list[Path], resumed: Checkpoint, identity: Identity) -> bool:
    """Judged by the latest checkpoint that opens, since a damaged last.ckpt is a reason to resume an earlier one."""
    for path in existing:
        with suppress(InputError):
            present = read_checkpoint(path)
            return not identity.contradictions(present) and present.settings.get("init") == resumed.settings.get("init")
    return False


def _same_start(init: Any, first: Any) -> bool:
    """A first checkpoint that is no longer where it was may have moved, as on another cluster."""
    if first is None:
        return False
    return not os.path.exists(str(first)) or os.path.realpath(str(init)) == os.path.realpath(str(first))


def _flat(settings: Mapping[str, Any], operator: Settings | None) -> dict[str, Any]:
    groups = {name: settings[name] for name in _DECISIVE if name in settings}
    groups["trainer"] = {key: value for key, value in settings.get("trainer", {}).items() if key in _DECISIVE_ARGUMENTS}
    if operator and not settings.get("from_scan"):  # whose estimates differ in their last digits between machines
        groups["operator"] = asdict(operator)  # with the defaults filled in, so that typing one changes nothing
    flat = {name: value for name, value in groups.items() if not isinstance(value, Mapping)}
    for name in groups.keys() - flat.keys():
        flat |= {f"{name}.{key}": value for key, value in groups[name].items()}
    return dict(sorted(flat.items()))

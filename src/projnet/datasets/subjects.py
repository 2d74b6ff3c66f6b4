"""Tell subjects apart and hold some out. Neighbouring slices are near copies, so a subject is never divided."""

import logging
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from projnet.io.slices import Slice
from projnet.seeding import generator

log = logging.getLogger(__name__)

Subject = tuple[str, str]  # what tells it apart, and its name
_GENERIC = r"(image|img|slice|volume|scan|data|ct|dicom|nifti|npy|png|tiff?)s?"  # folders that name no subject


def subjects(slices: Sequence[Slice], group_by: str) -> list[Subject]:
    """The subject of each slice."""
    base = Path(os.path.commonpath([item.path.parent for item in slices]))
    paths = [item.path.relative_to(base) for item in slices]
    if group_by == "file":
        return [("file", path.as_posix()) for path in paths]
    if group_by == "folder":
        return [("folder", path.parent.as_posix()) for path in paths]
    series = [_series(item, path) for item, path in zip(slices, paths, strict=True)]
    # Names or series that change with every slice tell nothing about subjects.
    loose = [name for name, item in zip(series, slices, strict=True) if item.frame is None]
    if 2 * len(set(loose)) > len(loose):
        series = [
            ("folder", path.parent.as_posix()) if item.frame is None else name
            for name, item, path in zip(series, slices, paths, strict=True)
        ]
    if group_by == "series":
        return series
    places = [("folder", path.parts[0]) if path.parent.name else name for name, path in zip(series, paths, strict=True)]
    patients = [
        ("patient", item.patient) if item.patient else place for item, place in zip(slices, places, strict=True)
    ]
    if len(set(patients)) > 1:
        return patients
    if len(set(places)) > 1:
        log.warning(
            "All the files in %s have one patient ID, so their folders or series count as subjects. "
            "If they do show one patient, held-out scores are too good.",
            base,
        )
    return places


def hold_out(slices: Sequence[Slice], group_by: str, fractions: dict[str, float], seed: int) -> dict[str, list[Slice]]:
    """Give each named split its fraction of the subjects, at least one while any can be spared; `train` the rest."""
    owners = subjects(slices, group_by)
    sizes = Counter(owners)
    trains = sum(fractions.values()) < 1
    # A subject's place in the queue does not depend on the others, so adding subjects moves few of them.
    queue = sorted(sizes, key=lambda subject: generator(seed, "split", *subject).random())
    if trains:
        queue.remove(max(queue, key=lambda subject: sizes[subject]))
    assigned = dict.fromkeys(sizes, "train")
    wanted = [split for split, fraction in fractions.items() if fraction > 0]
    for turn, split in enumerate(wanted, 1):
        later = len(wanted) - turn
        count = max(1, min(round(fractions[split] * len(sizes)), len(queue) - later)) if trains or later else len(queue)
        assigned.update(dict.fromkeys(queue[:count], split))
        del queue[:count]

    splits: dict[str, list[Slice]] = {split: [] for split in ("train", *fractions)}
    for item, owner in zip(slices, owners, strict=True):
        splits[assigned[owner]].append(item)
    kinds, counts = " and ".join(sorted({kind for kind, _ in sizes})), Counter(assigned.values())
    summary = ", ".join(f"{split} {counts[split]} ({len(found)})" for split, found in splits.items())
    log.info("Split by %s (data.group_by=%s). Subjects (and slices): %s.", kinds, group_by, summary)
    return splits


def warn_of_overlap(root: Path, splits: dict[str, list[Slice]]) -> None:
    """Say so when a subject seems to be in two splits. Anonymisers give many patients one ID, so this is no error."""
    seen: dict[Subject, str] = {}
    for split, slices in splits.items():
        names = {("patient", item.patient) for item in slices if item.patient}
        for item in slices:
            if not item.patient and item.path != root:
                *folders, name = item.path.relative_to(root).parts
                kind, label = _series(item, Path(name))
                if named := [folder for folder in folders[1:] if not re.fullmatch(_GENERIC, folder.lower())]:
                    names.add(("folder", named[0]))
                elif re.search(r"\d", label):  # slice_#.png has no number left to name a subject
                    names.add((kind, label))
        if shared := sorted(names & seen.keys()):
            log.warning(
                "The %s %r%s is in both %s and %s. If that is one subject, scores on %s are too good.",
                *shared[0],
                f", like {len(shared) - 1} more," if len(shared) > 1 else "",
                seen[shared[0]],
                split,
                split,
            )
        seen = dict.fromkeys(names, split) | seen


def _series(item: Slice, path: Path) -> Subject:
    if item.series:
        return "series", item.series
    if item.frame is not None:
        return "volume file", path.as_posix()
    return "file name", (path.parent / re.sub(r"\d+(?=\D*$)", "#", path.stem)).as_posix()

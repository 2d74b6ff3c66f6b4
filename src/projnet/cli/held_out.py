"""Open a split so that a checkpoint's training images stay out of it."""

import logging
from pathlib import Path

from omegaconf import DictConfig

from projnet.datasets.sources import ImageSet
from projnet.datasets.splits import DataSettings
from projnet.errors import InputError
from projnet.models.checkpoint import Checkpoint
from projnet.operators import Operator
from projnet.problems.table import open_split

log = logging.getLogger(__name__)

_SPLIT_KEYS = ("group_by", "val_fraction", "test_fraction", "seed")


def open_held_out(
    data: DictConfig, checkpoint: Checkpoint | None, split: str, H: Operator, fineness: int = 1
) -> ImageSet:
    """The split's images. The keys that divide a folder are the checkpoint's wherever `data` has them null."""
    trained = checkpoint.settings.get("data", {}) if checkpoint else {}
    inherited = {key: trained[key] for key in _SPLIT_KEYS if trained.get(key) is not None}
    given = {str(key): value for key, value in data.items() if value is not None or key not in _SPLIT_KEYS}
    settings = DataSettings.parse(inherited | given)
    images = open_split(settings, split, fineness * H.image_shape[-1], H)

    changed = ", ".join(f"data.{key}" for key, value in inherited.items() if getattr(settings, key) != value)
    if not changed or split == "train" or settings.root is None or trained.get("root") is None:
        return images
    same_folder = Path(str(settings.root)).resolve() == Path(str(trained["root"])).resolve()
    try:
        seen = open_split(settings.changed(train_limit=None, **inherited), "train", images.size, H).names
    except InputError:  # the checkpoint's settings cannot divide this folder, so it was trained on another
        return images
    if count := len(set(seen) & set(images.names)):
        if same_folder:
            raise InputError(
                f"{count} of the {split} images belong to the checkpoint's training split. "
                f"Leave out {changed} to divide the folder as training did."
            )
        log.warning(
            "If the checkpoint was trained on this data, %d of these images leak. Leave out %s.", count, changed
        )
    return images

"""A job's place: its folder, and the sweep that it belongs to."""

import os
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryFile

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from projnet.cli.overrides import escape
from projnet.errors import InputError

Job = Callable[[DictConfig], float | None]

# In the environment, since Hydra's own state does not reach the processes that a job spawns.
SWEEP_VARIABLE = "PROJNET_SWEEP"


def output_dir(cfg: DictConfig) -> Path:
    """This job's folder, not yet made: `output_dir`, a sweep's sub-folder of it, or a new name under outputs/."""
    if cfg.output_dir is None:
        cfg.output_dir = escape(HydraConfig.get().run.dir if HydraConfig.initialized() else fresh_folder("run"))
    return Path(str(cfg.output_dir))


def sweep_group() -> str | None:
    """The name that the jobs of one sweep share, or None outside a sweep."""
    return os.environ.get(SWEEP_VARIABLE)


def fresh_folder(name: str) -> str:
    """A folder name that no other run has, even one started in the same second."""
    return f"outputs/{name}-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}"


def make_writable(folder: Path) -> None:
    """Make the folder, and find out before the work, not after it, that nothing can be written there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another output_dir.") from error

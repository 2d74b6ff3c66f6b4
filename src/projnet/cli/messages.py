"""What the commands say: notices, and errors as a line or two."""

import logging
import os
import sys

from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from projnet.errors import ProjnetError


class _Console(logging.Handler):
    """Notices to stdout and warnings to stderr, above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        is_warning = record.levelno >= logging.WARNING
        stream = sys.stderr if is_warning else sys.stdout
        try:
            tqdm.write(("Warning: " if is_warning else "") + self.format(record), file=stream, nolock=True)
            stream.flush()
        except (OSError, ValueError):  # a closed pipe or a full disk must not end the job over a notice
            pass


def show_notices() -> None:
    """Send the package's log to the console. Each process calls this for itself."""
    logger = logging.getLogger("projnet")
    logger.setLevel(logging.INFO)
    if not any(isinstance(handler, _Console) for handler in logger.handlers):
        logger.addHandler(_Console())


def explain(error: BaseException) -> str | None:
    """The message for an error that the user can mend, or None where the traceback is wanted."""
    if os.environ.get("HYDRA_FULL_ERROR") == "1":
        return None
    if isinstance(error, ProjnetError):
        return str(error)
    if isinstance(error, HydraException):
        cause = explain(error.__cause__) if error.__cause__ else None
        if isinstance(error.__cause__, ProjnetError):
            return cause
        return " ".join([*str(error).strip().splitlines()[:2], cause or ""]).strip()
    if isinstance(error, OmegaConfBaseException):
        return (f"{error.full_key}: " if error.full_key else "") + str(error).partition("\n")[0]
    if isinstance(error, YAMLError):
        return f"A config file is not valid YAML: {' '.join(str(error).split())}"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    exhausted = isinstance(error, RuntimeError) and any(s in str(error) for s in ("out of memory", "allocate memory"))
    if exhausted or isinstance(error, MemoryError):
        return "Out of memory. Lower the batch size or the image size."
    return None

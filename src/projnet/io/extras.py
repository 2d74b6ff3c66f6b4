"""Libraries that are installed only on request."""

import importlib
from types import ModuleType

from projnet.errors import InputError


def import_extra(module: str, extra: str, user: object) -> ModuleType:
    """The module, or an error that says which file or setting needs it and how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(f"{user} needs {package}. Install it with: pip install 'projnet[{extra}]'") from error

"""Learned image reconstruction that stays consistent with the measurements."""

import lazy_loader

# The names in __init__.pyi are imported on first use, so that `--help` and a mistyped key do not wait for torch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

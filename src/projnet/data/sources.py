"""The images of a split, under their released names."""

from projnet.compat.moved import moved_from

__getattr__, __all__ = moved_from(__name__)

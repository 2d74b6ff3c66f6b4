"""The images of a split, under their released names."""

from projnet.exports import lazily

__all__ = ["DataSettings", "ImageSet", "evenly_spaced", "open_split"]  # noqa: F822
__getattr__ = lazily(__name__, __all__)

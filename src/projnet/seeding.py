"""Random generators named by what they are for, so that no draw depends on a rank, a worker or an earlier draw."""

import hashlib
from collections.abc import Sequence

import numpy as np


def generator(*key: int | str) -> np.random.Generator:
    """The generator for one purpose, such as `generator(seed, "noise", epoch, sample)`."""
    digest = hashlib.sha256("\0".join(map(str, key)).encode("utf-8", "surrogateescape")).digest()
    return np.random.default_rng(int.from_bytes(digest, "little"))


def log_uniform(span: Sequence[float], rng: np.random.Generator) -> float:
    """A draw between two positive numbers, to which every factor of two is alike."""
    return float(span[0] * (span[1] / span[0]) ** rng.random())

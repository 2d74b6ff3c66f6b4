"""Stained cells in three dimensions, for training on Z stacks: bodies, membranes, filaments and points."""

import numpy as np

from projnet.seeding import log_uniform

_RADII = (1.5, 30)  # of a body, in pixels
_PLANE_STEPS = (1, 3)  # pixels from one plane to the next


def specimen(size: int, rng: np.random.Generator) -> np.ndarray:
    """A (size, size, size) volume from 0 to 1, with one to four kinds of structure."""
    from scipy.ndimage import gaussian_filter  # slow to import

    voxel = np.array([log_uniform(_PLANE_STEPS, rng), 1, 1])
    volume = np.zeros((size,) * 3)
    for index in rng.choice(4, rng.integers(1, 5), replace=False):
        stained = (_bodies, _membranes, _filaments, _points)[index](size, voxel, rng)
        stained = gaussian_filter(stained, log_uniform((0.4, 2), rng) / voxel)
        volume += stained / max(stained.max(), 1e-6) * log_uniform((0.2, 1), rng)
    volume += volume.mean() * log_uniform((0.01, 1), rng)
    return (volume / max(volume.max(), 1e-6)).astype(np.float32)


def _depths(size: int, voxel: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each of some ellipsoids, about how many pixels each voxel lies inside it."""
    radius, places = log_uniform(_RADII, rng), np.indices((size,) * 3, np.float32).reshape(3, -1).T * voxel
    depths = []
    for _ in range(np.clip(round(size / radius * rng.uniform(1, 4)), 1, 24)):
        offsets = (places - rng.uniform(0, size, 3) * voxel) @ (np.eye(3) + rng.normal(0, 0.25, (3, 3)))
        depths.append(radius * rng.uniform(0.6, 1.4) - np.linalg.norm(offsets, axis=1))
    return np.reshape(depths, (-1, size, size, size))


def _bodies(size: int, voxel: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    from scipy.ndimage import gaussian_filter

    depths = _depths(size, voxel, rng)
    grain = gaussian_filter(rng.standard_normal(depths.shape[1:]), log_uniform((1, 5), rng) / voxel)
    bodies = ((depths + 0.5).clip(0, 1) * rng.uniform(0.3, 1, (len(depths), 1, 1, 1))).max(0)
    return bodies * np.exp(grain / grain.std() * rng.uniform(0, 0.5))


def _membranes(size: int, voxel: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.exp(-np.square(_depths(size, voxel, rng).max(0) / voxel.mean()))


def _filaments(size: int, voxel: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Curves whose direction wanders, in steps of half a pixel."""
    count, steps = round(log_uniform((3, 40), rng)), 4 * size
    headings = rng.normal(0, log_uniform((0.03, 0.25), rng), (count, steps, 3)).cumsum(1)
    headings += rng.normal(0, 1, (count, 1, 3))
    paths = (headings / np.linalg.norm(headings, axis=2, keepdims=True)).cumsum(1) / (2 * voxel)
    paths += rng.uniform(0, size, (count, 1, 3)) - paths.mean(1, keepdims=True)
    return _counted(paths.reshape(-1, 3), rng.uniform(0.3, 1, count).repeat(steps), size)


def _points(size: int, voxel: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    count = round(log_uniform((5, 200), rng))
    return _counted(rng.uniform(0, size, (count, 3)), log_uniform((1.5, 20), rng) ** -rng.random(count), size)


def _counted(places: np.ndarray, light: np.ndarray, size: int) -> np.ndarray:
    return np.histogramdd(places, size, [(0, size)] * 3, weights=light)[0]

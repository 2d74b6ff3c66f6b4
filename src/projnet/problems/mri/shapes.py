"""Generated magnitude images."""

import math

import numpy as np

from projnet.datasets.canvas import Canvas
from projnet.seeding import log_uniform


def shapes_phantom(size: int, head: bool, rng: np.random.Generator) -> np.ndarray:
    """A head with a bright scalp and folded tissue, or a test object with holes, rods and a comb."""
    canvas, radii = Canvas(size), (rng.uniform(0.65, 0.9), rng.uniform(0.75, 0.92))
    if head:
        canvas.bend(rng, 0.02)
        for inset, value in ((0.0, rng.uniform(0.8, 1.5)), (0.05, 0.1), (0.1, rng.uniform(0.2, 1.2))):
            canvas.ellipse((0, 0), (radii[0] - inset, radii[1] - inset), 0, value)
        folds = np.tanh(4 * (canvas.texture(rng, 30) + 0.5 * canvas.texture(rng, 8)))
        fill = 0.7 + rng.uniform(0.08, 0.2) * folds + 0.02 * canvas.texture(rng, 90)
        inside = canvas.mask(*canvas.ellipse((0, 0), (radii[0] - 0.12, radii[1] - 0.12), 0, fill))
    else:
        inside = canvas.mask(*canvas.ellipse((0, 0), (radii[0], rng.choice(radii)), 0, 1.0))
    for _ in range(rng.integers(4, 12 if head else 30)):
        centre, value = rng.uniform(-0.55, 0.55, 2), rng.choice([0.0, rng.uniform(0, 1.5)])
        reach, angle = log_uniform((0.012, 0.2), rng), rng.choice([0, math.pi / 2, rng.uniform(0, math.pi)])
        along, kind = np.array([math.cos(angle), math.sin(angle)]), 0 if head else rng.integers(4)
        across = np.array([-along[1], along[0]])
        if kind < 2:
            canvas.ellipse(tuple(centre), (reach, reach * (kind or rng.uniform(0.3, 1))), angle, value, inside)
        elif kind == 2:
            u, v = reach * along, log_uniform((0.01, 0.2), rng) * across
            canvas.polygon(centre + np.array([-u - v, u - v, u + v, v - u]), value, inside)
        else:
            pitch = rng.uniform(0.025, 0.08)
            for start in centre + pitch * np.arange(rng.integers(1, 7))[:, None] * across:
                canvas.bar(tuple(start), tuple(start + reach * along), pitch / 4, value, inside)
    return canvas.image.clip(0)

"""Random materials as micro-CT shows them: grains, foams, particles, fibres, phases, layers, textures and cracks."""

import math

import numpy as np
from scipy import fft, ndimage

from projnet.seeding import log_uniform

_SMALLEST = 5.0  # pixels between neighbouring features


def material_phantom(size: int, rng: np.random.Generator) -> np.ndarray:
    """A (size, size) sample inside the inscribed circle, with attenuation of the order of one."""
    image = _structure(size, rng)
    if rng.random() < 0.4:  # bundles, inclusions or a second material
        other = _structure(size, rng) if rng.random() < 0.6 else np.float32(rng.uniform(0, 1))
        image += _above(_field(size, size * rng.uniform(0.1, 0.5), rng), rng.uniform(-0.5, 1)) * (other - image)
    if rng.random() < 0.5:  # a matrix, so that the structure is faint
        image = rng.uniform(0.1, 0.9) + image * log_uniform((0.15, 1), rng)
    if rng.random() < 0.5:
        image *= 1 + log_uniform((0.02, 0.2), rng) * _texture(size, size / 4, rng)
    if rng.random() < 0.35:
        image *= 1 - _cracks(size, rng)
    image = _mounted(image, rng)
    if rng.random() < 0.6:  # a scanner's unsharpness
        image = ndimage.gaussian_filter(image, log_uniform((0.5, 2.5), rng))
    return np.maximum(image, 0).astype(np.float32)


def composite_phantom(size: int, rng: np.random.Generator) -> np.ndarray:
    """A sample of a few uniform phases, finely mixed, with sharp edges."""
    kinds = (_particles, _particles, _particles, _fibres, _phases, _foam, _grains)
    structure = kinds[rng.integers(len(kinds))](size, log_uniform((1.4 * _SMALLEST, 5 * _SMALLEST), rng), rng)
    matrix = rng.uniform(0.1, 1.2) if rng.random() < 0.75 else 0
    return np.maximum(_mounted(matrix + structure, rng, grain_probability=0), 0).astype(np.float32)


def _structure(size: int, rng: np.random.Generator) -> np.ndarray:
    """Values between about 0 and 1."""
    kinds = (_grains, _foam, _particles, _particles, _fibres, _phases, _phases, _layers, _cloudy)
    scale = log_uniform((_SMALLEST, max(size / 6, _SMALLEST)), rng)
    return kinds[rng.integers(len(kinds))](size, scale, rng).astype(np.float32)


def _grains(size: int, scale: float, rng: np.random.Generator) -> np.ndarray:
    cell, _ = _cells(size, 1.5 * scale, rng)
    values = _values(size, rng)[cell]
    return values if rng.random() < 0.3 else values * (1 - _walls(cell, scale, rng))


def _foam(size: int, scale: float, rng: np.random.Generator) -> np.ndarray:
    walls = _walls(_cells(size, 2 * scale, rng)[0], scale, rng)
    return walls * _above(_field(size, 2 * scale, rng), rng.uniform(-3, 0))  # open cells lack some walls


def _particles(size: int, scale: float, rng: np.random.Generator) -> np.ndarray:
    image = np.zeros((size, size), np.float32)
    for _ in range(rng.integers(1, 4)):
        cell, distance = _cells(size, scale, rng)
        distance *= 1 + rng.choice([0, 0.2]) * _field(size, scale, rng)
        radii = scale * rng.uniform(0.15, 0.5) * rng.uniform(rng.uniform(0.2, 1), 1, size * size)
        image += (radii[cell] - distance + 0.5).clip(0, 1) * (_values(size, rng)[cell] - image)
        scale *= rng.uniform(1, 2.5)
    return image if rng.random() < 0.65 else 1 - image  # or pores


def _fibres(size: int, scale: float, rng: np.random.Generator) -> np.ndarray:
    if rng.random() < 0.35:  # lying in the plane
        return _above(_field(size, scale, rng, stretch=rng.uniform(4, 20)), rng.uniform(-0.3, 1.2))
    _, distance = _cells(size, scale, rng, disorder=rng.uniform(0.03, 0.25))
    radius = scale * rng.uniform(0.25, 0.5)
    bore = radius * rng.uniform(0.4, 0.8) if rng.random() < 0.25 else -1
    image = (radius - distance + 0.5).clip(0, 1) - (bore - distance + 0.5).clip(0, 1)
    return image if rng.random() < 0.75 else 1 - image  # or channels


def _phases(size: int, scale: float, rng: np.random.Generator) -> np.ndarray:
    image = np.full((size, size), rng.choice([0, rng.random(), 1]), np.float32)
    for value in (float(image[0, 0] < 0.5), *rng.uniform(0, 1.3, rng.integers(3))):
        field = _field(size, 2 * scale, rng, stretch=log_uniform((1, 2.5), rng))
        field += rng.uniform(0, 0.5) * _field(size, scale / 2, rng)
        image += _above(field, rng.uniform(-0.3, 1.6)) * (value - image)
        scale *= log_uniform((0.5, 2), rng)
    return image


def _layers(size: int, scale: float, rng: np.random.Generator) -> np.ndarray:
    middle = size * (0.5 + rng.choice([0.02, 0.3, 3]) * rng.standard_normal(2))  # wound, bent or flat
    down, across = np.ogrid[:size, :size]
    place = across - middle[0] + 1j * (down - middle[1])
    turns = np.abs(place) / (1.5 * scale) + np.angle(place) / (2 * math.pi)
    turns += log_uniform((0.05, 1), rng) * _field(size, size / 2, rng)
    profile = np.repeat(rng.random(6), rng.multinomial(32, rng.dirichlet(np.ones(6))))
    return ndimage.gaussian_filter(profile[(turns * 32).astype(int) % 32], 0.5)


def _cloudy(size: int, scale: float, rng: np.random.Generator) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(log_uniform((0.3, 2), rng) * _texture(size, 2 * scale, rng))


def _cracks(size: int, rng: np.random.Generator) -> np.ndarray:
    """Stretches of a rough field's zero line, up to a few pixels wide."""
    field = _field(size, size * rng.uniform(0.2, 0.8), rng) + 0.06 * _field(size, size / 14, rng)
    distance = np.abs(field) / (np.hypot(*np.gradient(field)) + 1e-6)
    width = log_uniform((0.8, 4), rng) * _field(size, size / 2, rng).clip(0, 1)
    return np.minimum(width, (width / 2 + 0.5 - distance).clip(0, 1))


def _mounted(image: np.ndarray, rng: np.random.Generator, grain_probability: float = 0.4) -> np.ndarray:
    """Cut to a core, a block or a lump, perhaps in a tube, and perhaps with the graininess of a real image."""
    size = len(image)
    offsets = np.arange(size, dtype=np.float32) - (size - 1) / 2
    place, reach = offsets + 1j * offsets[:, None], size * rng.uniform(0.36, 0.49)
    inside, kind = reach - np.abs(place), rng.random()
    if kind < 0.15:
        turned = place * np.exp(1j * rng.uniform(0, math.pi))
        outline = 0.7 * reach - np.maximum(np.abs(turned.real), np.abs(turned.imag) * rng.uniform(1, 2))
    else:
        outline = inside - (kind < 0.4) * reach * 0.12 * (1.5 + _field(size, size / 2, rng))
    image = image * (np.minimum(outline, inside) + 0.5).clip(0, 1)
    if rng.random() < 0.2:
        wall = size * rng.uniform(0.005, 0.04)
        image += (np.minimum(inside, wall - inside) + 0.5).clip(0, 1) * (rng.uniform(0.3, 1.5) - image)
    if rng.random() < grain_probability:
        grain = log_uniform((0.01, 0.1), rng) * _field(size, log_uniform((2, 7), rng), rng)
        image += (inside + 0.5).clip(0, 1) * (grain + rng.uniform(0, 0.15))
    return image


def _field(size: int, scale: float, rng: np.random.Generator, stretch: float = 1.0) -> np.ndarray:
    """Smooth noise of unit variance, whose blobs lie about `scale` pixels apart."""
    waves = _frequencies(size) * np.complex64(np.exp(1j * rng.uniform(0, math.pi)))
    return _filtered(np.exp(-np.minimum((waves.real**2 + (stretch * waves.imag) ** 2) * scale**2, 40)), rng)


def _texture(size: int, scale: float, rng: np.random.Generator) -> np.ndarray:
    """Noise of unit variance with detail at every scale below `scale`."""
    return _filtered((1 + np.abs(_frequencies(size) * scale) ** 2) ** -rng.uniform(0.6, 1.2), rng)


def _frequencies(size: int) -> np.ndarray:
    return (fft.rfftfreq(size) + 1j * fft.fftfreq(size)[:, None]).astype(np.complex64)


def _filtered(gains: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    gains[0, 0] = 0
    spectrum = rng.standard_normal((*gains.shape, 2), np.float32).view(np.complex64)[..., 0] * gains
    field = fft.irfft2(spectrum, (len(gains),) * 2)
    return field / (field.std() + 1e-30)


def _above(field: np.ndarray, level: float) -> np.ndarray:
    """Where the field passes a level, with edges one pixel wide."""
    return ((field - level) / (np.hypot(*np.gradient(field)) + 1e-6) + 0.5).clip(0, 1)


def _cells(size: int, scale: float, rng: np.random.Generator, disorder: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's nearest seed, as a number below size**2, and its distance. The seeds are a shaken honeycomb."""
    count = math.ceil(size / scale)
    row, column = np.mgrid[-count:count, -count:count].reshape(2, -1)
    shaken = column + row % 2 / 2 + 0.866j * row + disorder * (rng.standard_normal((len(row), 2)) @ [1, 1j])
    seeds = scale * shaken * np.exp(1j * rng.uniform(0, math.pi)) + size * (0.5 + 0.5j)
    seeds = seeds[(np.minimum(seeds.real, seeds.imag) >= 0) & (np.maximum(seeds.real, seeds.imag) < size)]
    seeds = seeds if len(seeds) else np.array([size * (0.5 + 0.5j)])
    owners = np.full((size, size), -1)
    owners[seeds.imag.astype(int), seeds.real.astype(int)] = np.arange(len(seeds)) % size**2
    cell = owners[tuple(ndimage.distance_transform_edt(owners < 0, return_distances=False, return_indices=True))]
    down, across = np.ogrid[:size, :size]
    return cell, np.abs(across + 1j * down - seeds[cell])


def _walls(cell: np.ndarray, scale: float, rng: np.random.Generator) -> np.ndarray:
    """The borders of the cells, thicker where they meet."""
    borders = ((cell != np.roll(cell, 1, 0)) | (cell != np.roll(cell, 1, 1))).astype(np.float32)
    blur = max(0.6, scale * rng.uniform(0.02, 0.2))
    return _above(ndimage.gaussian_filter(borders, blur) * blur, rng.uniform(0.25, 0.5))


def _values(size: int, rng: np.random.Generator) -> np.ndarray:
    """One for each possible cell: of one to three minerals, or all different."""
    minerals = np.append(1, rng.uniform(0.3, 1.5, rng.choice([0, 1, 2, 50])))
    return rng.choice(minerals, size * size)

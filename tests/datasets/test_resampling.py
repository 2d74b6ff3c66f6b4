import numpy as np
import pytest

from projnet.datasets.resampling import fit_square


def test_an_image_of_the_right_size_is_untouched():
    image = np.random.default_rng(0).random((16, 16), np.float32)
    np.testing.assert_array_equal(fit_square(image, 16, (0.7, 0.7)), image)
    np.testing.assert_array_equal(fit_square(image[:, :13], 16), np.pad(image[:, :13], [(0, 0), (1, 2)]))


@pytest.mark.parametrize("size", [37, 64, 300])
@pytest.mark.parametrize(("shape", "spacing"), [((202, 151), (1, 1)), ((80, 200), (2, 1)), ((128, 128), (1, 1.5))])
def test_a_disc_stays_round_and_keeps_its_value_and_area(size, shape, spacing):
    y, x = ((np.indices(shape).T - (np.array(shape) - 1) / 2) * spacing).T
    disc = (np.hypot(x, y) < 50).astype(np.float32)
    image = fit_square(disc, size, spacing)
    pixel = max(np.multiply(shape, spacing)) / size
    spread = np.cov(np.indices(image.shape).reshape(2, -1), aweights=image.ravel())
    assert spread[0, 0] == pytest.approx(spread[1, 1], rel=0.01)
    assert image[size // 2, size // 2] == pytest.approx(1)
    assert image.sum() * pixel**2 == pytest.approx(np.pi * 50**2, rel=0.01)


def test_stripes_finer_than_the_new_pixels_average_out():
    stripes = np.tile(np.float32([0, 1]), (200, 100))
    np.testing.assert_allclose(fit_square(stripes, 29)[:, 1:-1], 0.5, atol=0.02)

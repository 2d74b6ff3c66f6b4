"""The preview page."""

import logging

import numpy as np
import pytest
from PIL import Image

from projnet.io.results.page import scale_bar
from projnet.pipeline.preview import noting_warnings

from .made import Made


def test_the_page_shows_the_slice_its_residual_and_what_was_corrected():
    made = Made(1, 48, degrees=np.arange(40) * 111.2461 % 120)
    counts = made.counts(0.8)
    counts[7] = 0
    result = made.at_center(made.save("a.h5", counts), mirror=True)
    page, order = result.page, np.argsort(np.delete(made.degrees, 7))
    sinogram, residual = page.panels
    np.testing.assert_array_equal(page.image.values, result.image[0])
    np.testing.assert_allclose(sinogram.values, np.delete(made.sinogram, 7, 0)[order], atol=0.1)
    assert np.linalg.norm(residual.values) / np.linalg.norm(sinogram.values) == pytest.approx(result.misfit, 1e-3)
    assert sinogram.column == made.center
    assert [heading for heading, _ in page.corrected] == ["dropped", "air"]
    assert page.warnings[0].startswith("The views cover")


def test_the_scale_bar_has_its_true_length():
    made = Made(1, 56, 20)
    made.reconstruct(made.sinogram, operator={"detector_pitch": 0.5}, length_unit="mm").save("a.tif")
    with Image.open("a.png") as picture:
        row = np.array(picture.convert("L"))[76 + 640 - 17, 24:664]
    assert (row[:200] == 255).sum() == 100  # 5 mm of an image that is 32 mm wide


@pytest.mark.parametrize(
    ("longest", "unit", "bar"),
    [
        (0.26, "mm", (0.2, "200 \u00b5m")),
        (7.0, "cm", (5, "50 mm")),
        (1e-4, "mm", (1e-4, "100 nm")),
        (19, None, (10, "10 units")),
    ],
)
def test_the_scale_bar_is_round(longest, unit, bar):
    assert scale_bar(longest, unit) == (pytest.approx(bar[0]), bar[1])


def test_noted_warnings_still_reach_a_user_who_set_up_no_logging(monkeypatch, capsys):
    logger = logging.getLogger("projnet")
    monkeypatch.setattr(logger, "propagate", False)
    monkeypatch.setattr(logger, "handlers", [])
    with noting_warnings() as lines:
        logger.warning("Look.")
    assert (lines, capsys.readouterr().err, logger.handlers) == (["Look."], "Look.\n", [])

"""The preview: one page from which a reconstruction can be judged at a glance.

Pillow draws it, because importing Matplotlib alone takes longer than one slice's FBP.
"""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont, PngImagePlugin

from projnet.io.units import MILLIMETRES

_WIDTH, _MARGIN, _SIDE, _LINE = 1280, 24, 640, 20  # of the page, around its parts, of the image, of a line of text
_INK, _FAINT, _MARK, _CHANGED, _WARNING = "#1a1a1a", "#666666", "#f0a000", "#0b5cad", "#b3261e"
_GLOW = "#ff3c00"
_MOST_LINES = 4  # for one entry of the text


@dataclass(frozen=True)
class Panel:
    """Two-dimensional values, shown under a title."""

    title: str
    values: np.ndarray
    signed: bool = False  # blue below zero and red above, in place of grey
    column: float | None = None  # marked by a dashed line
    ends: tuple[str, str] = ("", "")  # labels of the first and the last row
    glow: np.ndarray | None = None  # sizes to show in colour over the values


@dataclass(frozen=True)
class Page:
    title: str
    image: Panel
    pixel_size: float
    unit: str | None
    field: float | None = None  # the radius, in pixels, of the circle about the axis that was measured
    panels: Sequence[Panel] = ()  # at most two, beside the image
    read: Sequence[tuple[str, str]] = ()  # headings and lines: how the input was understood
    corrected: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()
    cuts: Sequence[Panel] = ()  # a volume's two other planes, below the image
    errors: Sequence[Panel] = ()  # the error map, below those
    checked: Sequence[tuple[str, str]] = ()  # what held-out measurements say

    def png(self, notes: PngImagePlugin.PngInfo | None = None) -> bytes:
        entries = len(self.read) + len(self.corrected) + len(self.warnings) + len(self.checked) + 8
        sheet = Image.new("RGB", (_WIDTH, 3 * _SIDE + 240 + _LINE * _MOST_LINES * entries), "white")
        draw, top, right = ImageDraw.Draw(sheet), 76, 2 * _MARGIN + _SIDE
        draw.text((_MARGIN, 16), _wrapped(self.title, _WIDTH - 2 * _MARGIN, 18)[0], _INK, _font(18))

        rows, columns = self.image.values.shape
        zoom = _SIDE / max(rows, columns)
        size = max(1, round(columns * zoom)), max(1, round(rows * zoom))
        picture = _picture(self.image, size, draw, (_MARGIN, top))
        self._annotate(picture, zoom)
        sheet.paste(picture, (_MARGIN, top))
        height = (_SIDE - 2 * _LINE) // 2
        for number, panel in enumerate(self.panels):
            corner = right, top + number * (height + 2 * _LINE)
            sheet.paste(_picture(panel, (_WIDTH - right - _MARGIN, height), draw, corner), corner)

        top += _SIDE + _LINE
        for row in filter(None, (self.cuts, self.errors)):
            for left, panel in zip((_MARGIN, right), row, strict=False):
                zoom = (_WIDTH - right - _MARGIN) / max(panel.values.shape)
                size = max(1, round(panel.values.shape[1] * zoom)), max(1, round(panel.values.shape[0] * zoom))
                sheet.paste(_picture(panel, size, draw, (left, top + _LINE)), (left, top + _LINE))
            top += size[1] + 2 * _LINE
        left_end = _paragraphs(draw, "How the input was read", self.read, (_MARGIN, top), _SIDE, _INK)
        width, corrected = _WIDTH - right - _MARGIN, self.corrected or [("", "Nothing.")]
        end = _paragraphs(draw, "What was corrected", corrected, (right, top), width, _CHANGED)
        if self.checked:
            end = _paragraphs(draw, "The check on held-out measurements", self.checked, (right, end), width, _INK)
        if self.warnings:
            end = _paragraphs(draw, "Warnings", [("", line) for line in self.warnings], (right, end), width, _WARNING)
        png = io.BytesIO()
        sheet.crop((0, 0, _WIDTH, max(left_end, end))).save(png, "PNG", pnginfo=notes, compress_level=3)
        return png.getvalue()

    def _annotate(self, picture: Image.Image, zoom: float) -> None:
        draw, (width, height) = ImageDraw.Draw(picture), picture.size
        if self.field is not None:
            x, y, radius = width / 2, height / 2, self.field * zoom
            for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1)):  # a cross with an open middle, where rings would show
                draw.line((x + 6 * dx, y + 6 * dy, x + 14 * dx, y + 14 * dy), _MARK)
            for start in range(0, 360, 4):
                draw.arc((x - radius, y - radius, x + radius, y + radius), start, start + 2, _MARK)
        length, label = scale_bar(width / zoom * self.pixel_size / 4, self.unit)
        label = label.replace("units", "pixels") if self.pixel_size == 1 else label
        end = 16 + max(1, round(length / self.pixel_size * zoom))
        draw.rectangle((15, height - 21, end, height - 14), "white", "black")
        draw.text((16, height - 26), label, "white", _font(15), "ls", stroke_width=2, stroke_fill="black")


def scale_bar(longest: float, unit: str | None) -> tuple[float, str]:
    """The longest round length that fits, in `unit`, and its label in whichever unit reads best."""
    power = 10.0 ** math.floor(math.log10(longest))
    length = power * next(digit for digit in (5, 2, 1) if digit * power <= longest * (1 + 1e-9))
    if unit is None:
        return length, f"{length:g} units"
    millimetres = length * MILLIMETRES[unit]
    name = next((name for name in ("m", "mm", "um") if millimetres >= 0.999 * MILLIMETRES[name]), "nm")
    return length, f"{millimetres / MILLIMETRES[name]:g} {name.replace('u', chr(0xB5))}"


def _picture(panel: Panel, size: tuple[int, int], page: ImageDraw.ImageDraw, corner: tuple[int, int]) -> Image.Image:
    """The panel's picture. Its title, with the range of its colours, goes on the page above `corner`."""
    values = np.abs(panel.values) if np.iscomplexobj(panel.values) else panel.values
    low, high = np.percentile(np.abs(values) if panel.signed else values, [0.5, 99.9])
    low = -high if panel.signed else low
    grey = np.round(255 * np.clip((values - low) / ((high - low) or 1.0), 0, 1)).astype(np.uint8)
    picture = Image.fromarray(grey).resize(size, Image.Resampling.BOX)
    if panel.signed:
        rise = np.linspace(-1, 1, 256)[:, None]
        colours = 255 - np.abs(rise) * np.where(rise < 0, [225, 160, 60], [70, 225, 215])
        picture.putpalette(colours.astype(np.uint8).tobytes())
    picture = picture.convert("RGB")
    span = f"blue {low:.2g}, red {high:.2g}" if panel.signed else f"black {low:.3g}, white {high:.3g}"
    if panel.glow is not None:
        most = float(np.percentile(panel.glow, 99.9))
        cover = np.round(230 * np.clip(panel.glow / (most or 1.0), 0, 1) ** 2).astype(np.uint8)
        picture.paste(_GLOW, mask=Image.fromarray(cover).resize(size, Image.Resampling.BOX))
        span = f"full colour {most:.2g}"

    draw = ImageDraw.Draw(picture)
    if panel.column is not None:
        x = (panel.column + 0.5) * size[0] / values.shape[1]
        for y in range(0, size[1], 12):
            draw.line((x, y, x, y + 5), _MARK)
    for label, y, anchor in zip(panel.ends, (4, size[1] - 4), ("lt", "lb"), strict=True):
        ink, ground = ("black", "white") if panel.signed else ("white", "black")
        draw.text((5, y), label, ink, _font(12), anchor, stroke_width=2, stroke_fill=ground)
    draw.rectangle((0, 0, size[0] - 1, size[1] - 1), outline=_FAINT)
    page.text((corner[0], corner[1] - 6), panel.title, _INK, _font(14), "ls")
    page.text((corner[0] + max(size[0], _SIDE * 3 // 4), corner[1] - 6), span, _FAINT, _font(12), "rs")
    return picture


def _paragraphs(
    draw: ImageDraw.ImageDraw,
    title: str,
    entries: Sequence[tuple[str, str]],
    corner: tuple[int, int],
    width: int,
    colour: str,
) -> int:
    """Write the entries under the title, and return the height at which more can follow."""
    x, y = corner
    draw.text((x, y), title, _INK, _font(15))
    y += _LINE + 4
    for heading, text in entries:
        indent = 90 if heading else 0
        draw.text((x, y), heading, _FAINT, _font(13))
        for line in _wrapped(text, width - indent, 13):
            draw.text((x + indent, y), line, colour, _font(13))
            y += _LINE
    return y + _LINE


def _wrapped(text: str, width: int, size: int) -> list[str]:
    """Lines of at most `width` pixels. A word that is too long, such as a path, keeps its end."""
    font, lines = _font(size), [""]
    for word in text.split():
        word = word[-200:]
        while font.getlength(word) > width:
            word = "..." + word[8:]
        if font.getlength(joined := f"{lines[-1]} {word}".strip()) <= width:
            lines[-1] = joined
        else:
            lines.append(word)
    return lines[:_MOST_LINES]


@cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """Matplotlib's font, which has the letters of far more languages than Pillow's own."""
    spec = find_spec("matplotlib")
    path = Path(spec.origin if spec and spec.origin else "").parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    if not path.is_file():
        return ImageFont.load_default(size)
    return ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)

"""Pixels to draw on with Matplotlib's rasterizer alone, since a figure is too slow for video.

Places are in pixels from the top left, and sizes of text, marks and lines in points.
"""

import math
import warnings
from functools import cache, lru_cache
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.font_manager import FontProperties
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
from matplotlib.transforms import Affine2D
from numpy.typing import ArrayLike, NDArray

from mec_gym.core.drawing.palette import Mark
from mec_gym.core.text import printable

DPI = 96
PIXELS_PER_POINT = DPI / 72

Pixels = NDArray[np.uint8]


class Canvas:
    """It starts white."""

    def __init__(self, width: int, height: int) -> None:
        self._renderer: Any = RendererAgg(width, height, DPI)
        self._rgba = np.asarray(self._renderer.buffer_rgba())
        self._rgba.fill(255)
        self._packed = self._rgba.view(np.uint32)[..., 0]
        self._upright = Affine2D().scale(1, -1).translate(0, height)
        self._font, self._plain_pen = FontProperties(), self._renderer.new_gc()

    def box(self, left: float, top: float, right: float, bottom: float, colour: str) -> None:
        """Fill the nearest whole pixels."""
        self._packed[round(top) : round(bottom), round(left) : round(right)] = _packed(colour)

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, width: float) -> None:
        """Join the points."""
        self._renderer.draw_path(self._pen(colour, width), _path(x, y), self._upright)

    def marks(self, x: ArrayLike, y: ArrayLike, mark: Mark) -> None:
        """Put the mark at each point."""
        pen, face = self._pen(mark.edge, mark.edge_width), to_rgba(mark.face)
        self._renderer.draw_markers(pen, *_outline(mark), _path(x, y), self._upright, face)

    def text(self, x: float, y: float, text: str, size: float, anchor: float = 0.0) -> float:
        """Write plain text, centred on y, with the share `anchor` left of x. Return its end."""
        stamp = _stamp(text, size, self._font)
        left = x - anchor * stamp.shape[1]
        self._press(stamp, left, y + len(stamp) / 2)
        return left + stamp.shape[1]

    def text_upward(self, x: float, y: float, text: str, size: float) -> None:
        """Write it from bottom to top, centred on the point."""
        stamp = np.rot90(_stamp(text, size, self._font), -1)
        self._press(stamp, x - stamp.shape[1] / 2, y + len(stamp) / 2)

    def text_width(self, text: str, size: float) -> int:
        """In pixels."""
        return _stamp(text, size, self._font).shape[1]

    def rgb(self) -> Pixels:
        """(height, width, 3) a copy of the picture."""
        pixels = np.empty((*self._packed.shape, 3), np.uint8)
        for channel in range(3):  # several times quicker than copying all three at once
            pixels[..., channel] = self._rgba[..., channel]
        return pixels

    def _pen(self, colour: str, width: float) -> Any:
        pen = self._renderer.new_gc()
        pen.set_foreground(colour)
        pen.set_linewidth(width)
        return pen

    def _press(self, stamp: Pixels, left: float, bottom: float) -> None:
        self._renderer.draw_image(
            self._plain_pen, round(left), len(self._rgba) - round(bottom), stamp
        )


def _path(x: ArrayLike, y: ArrayLike) -> Path:
    return Path(np.column_stack([x, y]))


@cache
def _packed(colour: str) -> np.uint32:
    return np.round(255 * np.array(to_rgba(colour))).astype(np.uint8).view(np.uint32)[0]


@cache
def _outline(mark: Mark) -> tuple[Path, Any]:
    style = MarkerStyle(mark.shape)
    scale = Affine2D().scale(math.sqrt(mark.area) * PIXELS_PER_POINT)
    return style.get_path(), (style.get_transform() + scale).frozen()


@lru_cache(maxsize=1024)
def _stamp(text: str, size: float, font: FontProperties) -> Pixels:
    """The text on a clear ground, bottom row first. All of one size share their baseline."""
    text, font, em = printable(text), font.copy(), size * PIXELS_PER_POINT
    font.set_size(size)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        width, _, _ = RendererAgg(1, 1, DPI).get_text_width_height_descent(text, font, False)
        renderer: Any = RendererAgg(math.ceil(width) + 2, math.ceil(1.5 * em), DPI)
        renderer.draw_text(renderer.new_gc(), 0, round(1.1 * em), text, font, 0, ismath=False)
    return np.asarray(renderer.buffer_rgba())[::-1].copy()

"""The style of the report's figures. Each is drawn once, as SVG, for the page and for print."""

import base64
import io
import textwrap
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import jinja2
import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from PIL import Image

from socmap.arrays import FloatArray
from socmap.io.xml_text import xml_text
from socmap.report.colours import GREY, INK

_POINTS_PER_INCH = 72
_PIXELS_ACROSS = 800
# With more dots in a panel, or more corners, a figure is smaller as pixels than as shapes.
_MOST_DOTS, _MOST_CORNERS, _DOTS_PER_INCH = 500, 20_000, 300
# In the page a speckled map gives way in quality, which keeps twenty maps under 10 MB.
_MOST_LETTERS = 250_000
_QUALITIES = (85, 75, 60, 40, 20, 12)
_LETTER_WIDTH = 0.56
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "font.size": 8,
    "font.sans-serif": ["DejaVu Sans", "Arial"],
    # Text stays text: quick to write, and set by the reader's program in any script.
    "svg.fonttype": "none",
    "svg.hashsalt": "socmap",
    # Left open, this has every tick label measured once more.
    "axes.titley": 1.0,
    "text.color": INK,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "xtick.color": GREY,
}
# Matplotlib's settings are global, and a program may make several runs at once.
_DRAWING = threading.RLock()


@contextmanager
def report_style() -> Iterator[None]:
    """The same figures whatever the user's matplotlibrc says."""
    with _DRAWING, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@cache
def templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("socmap.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


@dataclass(frozen=True)
class _Cells:
    """A raster in a figure. Matplotlib's own resampling and encoding take ten times as long."""

    box: tuple[float, float, float, float]
    """Left, top, width and height, in points."""
    for_print: str
    for_page: str

    @classmethod
    def of(cls, image: AxesImage, height_pt: float) -> Self:
        (low, high), scale = image.get_clim(), image.get_cmap()
        values: FloatArray = np.ma.asarray(image.get_array()).filled(np.nan)
        steps = ((values - low) * (scale.N / (high - low))).clip(0, scale.N - 1)
        index = np.nan_to_num(steps, nan=scale.N).astype(np.min_scalar_type(scale.N))
        # Some programs blur what they enlarge.
        times = max(1, _PIXELS_ACROSS // max(index.shape))
        index = index.repeat(times, axis=0).repeat(times, axis=1)
        colours = np.vstack([scale(np.arange(scale.N), bytes=True)[:, :3], np.full(3, 255, "u1")])
        if index.dtype == np.uint8:
            picture = Image.fromarray(index)
            picture.putpalette(colours.tobytes())
        else:
            picture = Image.fromarray(colours[index])
        exact = _encoded(picture, "png", compress_level=1)
        small = exact if len(exact) <= _MOST_LETTERS else _small_jpeg(picture.convert("RGB"))
        box = image.get_window_extent()
        return cls((box.x0, height_pt - box.y1, box.width, box.height), exact, small)

    @classmethod
    def of_whole(cls, figure: Figure, size_pt: tuple[float, float]) -> Self:
        figure.set_dpi(_DOTS_PER_INCH)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        fine = _encoded(picture, "jpeg", quality=92, subsampling=0)
        return cls((0, 0, *size_pt), fine, _small_jpeg(picture.reduce(2)))


def _is_crowded(figure: Figure) -> bool:
    dots = [
        sum(np.size(line.get_xdata()) for line in axes.lines if line.get_marker() == "o")
        for axes in figure.axes
    ]
    paths = [path for axes in figure.axes for one in axes.collections for path in one.get_paths()]
    return max(dots) > _MOST_DOTS or sum(map(len, paths)) > _MOST_CORNERS


def _small_jpeg(picture: Image.Image) -> str:
    for quality in _QUALITIES:
        text = _encoded(picture, "jpeg", quality=quality, subsampling=0)
        if len(text) <= _MOST_LETTERS:
            break
    return text


def _encoded(picture: Image.Image, kind: str, **options: int) -> str:
    file = io.BytesIO()
    picture.save(file, kind, **options)
    return _data_uri(kind, file.getvalue())


def _data_uri(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


class Drawing:
    def __init__(self, figure: Figure) -> None:
        """This uses up the figure. Its images go beneath all else."""
        figure.set_dpi(_POINTS_PER_INCH)
        self.width_in = figure.get_figwidth()
        self._size = figure.bbox.width, figure.bbox.height
        if _is_crowded(figure):
            self._cells, self._body = [_Cells.of_whole(figure, self._size)], ""
            return
        images = [image for axes in figure.axes for image in axes.images]
        self._cells = [_Cells.of(image, figure.bbox.height) for image in images]
        for artist in (figure.patch, *images):
            artist.set_visible(False)
        text = io.StringIO()
        FigureCanvasSVG(figure).print_svg(text)
        whole = text.getvalue()
        # What follows the metadata, which hold the date.
        self._body = whole[whole.index("</metadata>") + len("</metadata>") : whole.rindex("</svg>")]

    @property
    def data_uri(self) -> str:
        return _data_uri("svg+xml", self._svg(is_print=False).encode())

    def for_print(
        self,
        title: str,
        legend: Mapping[str, str] | None = None,
        numbered: Sequence[str] = (),
    ) -> str:
        """With its key. The title is not drawn, and `legend` has each class's colour."""
        notes: list[tuple[str, str | None]] = []
        for name, colour in (legend or {}).items():
            first, *rest = self._wrapped(name, 7.5) or [""]
            notes += [(first, colour), *((line, "none") for line in rest)]
        for number, name in enumerate(numbered, 1):
            notes += [(line, None) for line in self._wrapped(f"{number}: {name}", 7)]
        return self._svg(True, title, notes)

    def _wrapped(self, text: str, size_pt: float) -> list[str]:
        return textwrap.wrap(text, int((self._size[0] - 16) / (_LETTER_WIDTH * size_pt)))

    def _svg(self, is_print: bool, title: str = "", notes: Sequence[Any] = ()) -> str:
        images = [
            (*cells.box, cells.for_print if is_print else cells.for_page) for cells in self._cells
        ]
        words = {"title": title, "notes": notes, "ink": INK}
        template = templates().get_template("figure.svg")
        return xml_text(template.render(size=self._size, images=images, body=self._body, **words))

"""One map with its coordinates, legend, scale bar and sites."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
import pyproj
import shapely
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.patheffects import withStroke

from socmap.arrays import FloatArray
from socmap.report.colours import GREY, INK
from socmap.report.figures.scales import round_ticks
from socmap.report.methods_text import crs_name
from socmap.report.run_view import Overview
from socmap.report.wording import distance, fixed, round_length

_WIDTH_IN, _FOOT_IN, _MARGIN_IN, _LABELS_IN = 4.2, 0.86, 0.06, 0.2
_BAR_LEFT_IN, _BAR_WIDTH_IN, _BAR_BOTTOM_IN, _BAR_TOP_IN = 0.3, 2.1, 0.35, 0.44
_TICK_IN = 0.035
# One less than a byte holds, which leaves room for white.
_COLOURS = 255
_MOST_NUMBERED = 30
_HALO = [withStroke(linewidth=2, foreground="white")]


class MapFigure:
    """Laid out by hand, ticks included, which draws several times faster than matplotlib's."""

    def __init__(self, overview: Overview) -> None:
        self._overview = overview
        west, south, east, north = overview.bounds
        along_x, along_y = overview.metres_per_unit
        width_m, height_m = (east - west) * along_x, (north - south) * along_y
        frame_in = _WIDTH_IN - _LABELS_IN - _MARGIN_IN
        self._inches_per_m = min(frame_in / width_m, 1.1 * frame_in / height_m)
        width_in, height_in = width_m * self._inches_per_m, height_m * self._inches_per_m
        left, up = _LABELS_IN + (frame_in - width_in) / 2, height_in + _FOOT_IN + _MARGIN_IN
        self.figure = Figure(figsize=(_WIDTH_IN, up))
        self._inches = self.figure.dpi_scale_trans
        self.axes = self.figure.add_axes(
            (left / _WIDTH_IN, _FOOT_IN / up, width_in / _WIDTH_IN, height_in / up)
        )
        self.axes.set(xlim=(west, east), ylim=(south, north), autoscale_on=False)
        self.axes.set_axis_off()
        self._draw_scale_bar()
        self._draw_coordinates(left, width_in, height_in)

    def draw_values(self, scale: str, limits: tuple[float, float], label: str) -> None:
        values, (low, high) = self._overview.values, limits
        colours = matplotlib.colormaps[scale].resampled(_COLOURS)
        self._show(values, cmap=colours, vmin=low, vmax=high)
        left, right = _BAR_LEFT_IN, _BAR_LEFT_IN + _BAR_WIDTH_IN
        bottom, top = _BAR_BOTTOM_IN, _BAR_TOP_IN
        ramp = np.arange(_COLOURS)[None] + 0.5
        place: dict[str, Any] = {"extent": (left, right, bottom, top), "transform": self._inches}
        self.axes.imshow(
            ramp, colours, vmin=0, vmax=_COLOURS, aspect="auto", clip_on=False, **place
        )
        for beyond, x, tip, end in (
            (values < low, left, -0.1, 0.0),
            (values > high, right, 0.1, 1.0),
        ):
            if beyond.any():
                point = [(x, bottom), (x + tip, (bottom + top) / 2), (x, top)]
                self.figure.add_artist(
                    Polygon(point, color=colours(end), lw=0, transform=self._inches)
                )
        ticks = []
        for share, text in _ticks(low, high, _BAR_WIDTH_IN, 7.5):
            x = left + share * _BAR_WIDTH_IN
            ticks.append([(x, bottom), (x, bottom - _TICK_IN)])
            self._write(x, bottom - 0.14, text)
        self._draw_lines(ticks)
        self._write((left + right) / 2, bottom - 0.28, label)

    def draw_classes(self, colours: Mapping[str, str]) -> None:
        """The legend is left to the page, where names in any script are legible."""
        values, classes = self._overview.values, self._overview.classes
        position = {name: number for number, name in enumerate(colours)}
        of_code = np.full(max(classes) + 2, np.nan, np.float32)
        of_code[list(classes)] = [position[name] for name in classes.values()]
        codes = np.nan_to_num(values, nan=-1).clip(-1, len(of_code) - 1).astype(int)
        scale = ListedColormap(list(colours.values()))
        self._show(of_code[codes], cmap=scale, vmin=-0.5, vmax=len(colours) - 0.5)

    def draw_sites(self, sites: pd.DataFrame) -> None:
        size = float(np.clip(55 / math.sqrt(len(sites) or 1), 1.6, 3.5))
        style: dict[str, Any] = {
            "color": "white",
            "markeredgecolor": INK,
            "markeredgewidth": size / 7,
        }
        self.axes.plot(sites["x"], sites["y"], "o", markersize=size, **style)

    def draw_proposed(self, sites: pd.DataFrame) -> None:
        is_few = len(sites) <= _MOST_NUMBERED
        style: dict[str, Any] = {"color": "#7fe3ff", "markeredgecolor": INK, "markeredgewidth": 0.6}
        self.axes.plot(sites["x"], sites["y"], "o", markersize=10 if is_few else 4, **style)
        for rank, x, y in sites[["rank", "x", "y"]].to_numpy() if is_few else ():
            self.axes.text(x, y, f"{rank:.0f}", size=6, ha="center", va="center_baseline")

    def draw_zones(self, shapes: Sequence[shapely.Geometry], labels: Sequence[str]) -> None:
        west, _, east, _ = bounds = self._overview.bounds
        simple = shapely.simplify(np.array(shapes, dtype=object), (east - west) / 1500)
        rings = [shapely.get_coordinates(r) for r in shapely.get_rings(shapely.get_parts(simple))]
        self.axes.add_collection(LineCollection(rings, colors="white", linewidths=1.6))
        self.axes.add_collection(LineCollection(rings, colors=INK, linewidths=0.6))
        for label, shape in zip(labels, shapely.clip_by_rect(simple, *bounds), strict=True):
            if label and not shape.is_empty:
                middle = shape.point_on_surface()
                style = {"ha": "center", "va": "center", "weight": "bold", "path_effects": _HALO}
                self.axes.text(middle.x, middle.y, label, style)

    def _show(self, values: FloatArray, **scale: Any) -> None:
        west, south, east, north = self._overview.bounds
        extent = west, east, south, north
        self.axes.imshow(values, extent=extent, aspect="auto", interpolation="nearest", **scale)

    def _write(self, x_in: float, y_in: float, text: str, size: float = 7.5, **style: Any) -> None:
        self.figure.text(x_in, y_in, text, ha="center", size=size, transform=self._inches, **style)

    def _draw_lines(self, lines_in: Sequence[Any]) -> None:
        lines = LineCollection(lines_in, colors=GREY, linewidths=0.5, transform=self._inches)
        self.figure.add_artist(lines)

    def _draw_coordinates(self, left: float, width_in: float, height_in: float) -> None:
        west, south, east, north = self._overview.bounds
        right, bottom, top = left + width_in, _FOOT_IN, _FOOT_IN + height_in
        lines = [[(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)]]
        small: dict[str, Any] = {"size": 6, "color": GREY}
        for share, text in _coordinates(west, east, width_in):
            x = left + share * width_in
            lines.append([(x, bottom), (x, bottom - _TICK_IN)])
            self._write(x, bottom - 0.125, text, **small)
        for share, text in _coordinates(south, north, height_in):
            y = bottom + share * height_in
            lines.append([(left, y), (left - _TICK_IN, y)])
            self._write(left - 0.06, y, text, rotation=90, rotation_mode="anchor", **small)
        self._draw_lines(lines)
        self._write(_WIDTH_IN / 2, bottom - 0.25, _system_label(self._overview.crs), **small)

    def _draw_scale_bar(self) -> None:
        length_m = round_length(1.05 / self._inches_per_m)
        right = _WIDTH_IN - 0.42
        left = right - length_m * self._inches_per_m
        x, inches = _WIDTH_IN - 0.2, self._inches
        bar = [(left, 0.43), (left, 0.37), (right, 0.37), (right, 0.43)]
        arrow = [(x - 0.045, 0.35), (x, 0.5), (x + 0.045, 0.35), (x, 0.385)]
        self.figure.add_artist(Polygon(bar, closed=False, fill=False, color=INK, transform=inches))
        self.figure.add_artist(Polygon(arrow, color=GREY, linewidth=0, transform=inches))
        for middle, text in (((left + right) / 2, distance(length_m)), (x, "N")):
            self._write(middle, 0.21, text)


@lru_cache(maxsize=4)
def _system_label(crs: str) -> str:
    return f"{crs_name(crs)}, {pyproj.CRS(crs).axis_info[0].unit_name}"


def _ticks(low: float, high: float, length_in: float, size: float) -> list[tuple[float, str]]:
    """As many as have room for their labels."""
    label_in = 0.1 + size / 120 * len(fixed(high, 1))
    return round_ticks(low, high, max(1, min(6, int(length_in / label_in))))


def _coordinates(low: float, high: float, length_in: float) -> list[tuple[float, str]]:
    """Clear of the corners, where they would run off the figure."""
    ticks = _ticks(low, high, length_in, 6)
    return [one for one in ticks if min(one[0], 1 - one[0]) * length_in > 0.25] or ticks[:1]

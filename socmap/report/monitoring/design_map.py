"""The map of a design: its strata, sites and reserves."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

from socmap.report.colours import INK, class_colours
from socmap.report.figures.drawing import report_style
from socmap.report.figures.maps import MapFigure
from socmap.report.monitoring.labels import label_offsets
from socmap.report.run_view import Overview

_MOST_STRATA_IN_THE_LEGEND = 24
_MOST_SITES_NAMED = 150
_HALO = [withStroke(linewidth=0.9, foreground="white")]
_LETTERS_PT, _MARKER_RADIUS_PT = 4, 2.2
_LEGEND_IN, _LINE_IN = 1.9, 0.14


def save_design_map(strata: Overview, sites: pd.DataFrame, path: Path) -> None:
    """`sites` as in design.csv."""
    chosen, reserves = sites[sites["reserve"] == 0], sites[sites["reserve"] > 0]
    colours, counts = class_colours(strata.classes), Counter(chosen["stratum"])
    with report_style():
        drawn = MapFigure(strata)
        drawn.draw_classes(colours)
        drawn.axes.plot(
            reserves["x"], reserves["y"], "x", markersize=2, mew=0.4, color=INK, path_effects=_HALO
        )
        drawn.draw_sites(chosen)
        if len(chosen) <= _MOST_SITES_NAMED:
            _name_sites(drawn.axes, chosen, sites)

        keys = [
            Line2D([], [], marker="o", color=INK, mfc="white", linewidth=0, markersize=4),
            Line2D([], [], marker="x", color=INK, linewidth=0, markersize=3),
        ]
        labels = [f"Sites ({len(chosen):,})", f"Reserves ({len(reserves):,})"]
        shown = list(colours)[:_MOST_STRATA_IN_THE_LEGEND]
        labels += [f"{' '.join(name.split())[:24]} ({counts[name]:,})" for name in shown]
        patches = [Patch(color=colours[name]) for name in shown]
        if rest := len(colours) - len(shown):
            labels.append(f"and {rest:,} more")
            patches.append(Patch(visible=False))
        width_in, height_in = drawn.figure.get_size_inches()
        top_in = max(height_in, _LINE_IN * (len(labels) + 1))
        corner = (1, top_in / height_in)
        drawn.figure.legend(
            [*keys, *patches], labels, loc="upper left", bbox_to_anchor=corner, fontsize=6
        )
        page = Bbox.from_bounds(0, 0, width_in + _LEGEND_IN, top_in)
        drawn.figure.savefig(path, dpi=300, bbox_inches=page)


def _name_sites(axes: Axes, named: pd.DataFrame, sites: pd.DataFrame) -> None:
    """A name that had to move away gets a line to its site, and one with no room is left off."""
    points_per_pixel = 72 / axes.figure.dpi
    own, every = (
        points_per_pixel * axes.transData.transform(table[["x", "y"]].to_numpy())
        for table in (named, sites)
    )
    size = _LETTERS_PT * np.array([0.68 * named["site"].str.len().max(), 1.1])
    frame = points_per_pixel * axes.bbox.get_points()
    offsets = label_offsets(own, every, size, _MARKER_RADIUS_PT, frame)
    line = {"arrowstyle": "-", "linewidth": 0.3, "color": INK, "shrinkA": 0, "shrinkB": 2}
    for (name, x, y), offset in zip(named[["site", "x", "y"]].to_numpy(), offsets, strict=True):
        if np.isnan(offset).any():
            continue
        is_far = (np.abs(offset) > size / 2 + 2 * _MARKER_RADIUS_PT).any()
        axes.annotate(
            name,
            (x, y),
            tuple(offset),
            textcoords="offset points",
            ha="center",
            va="center",
            size=_LETTERS_PT,
            path_effects=_HALO,
            arrowprops=line if is_far else None,
            bbox={"pad": 0, "visible": False},
        )

"""Each group's profiles, with its depth function and the spread of that function."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from socmap.arrays import BoolArray, FloatArray
from socmap.depth.fitting.fit import find_organic
from socmap.depth.fitting.layered_profiles import layer_edges, sum_into_layers
from socmap.depth.integrals import layer_integrals
from socmap.depth.lookup import Lookup
from socmap.depth.lookup_table import ANY, ClassRows, uncertain_coefficients
from socmap.report.figures.scales import draw_scale

MAX_PANELS = 12
MAX_PROFILES_DRAWN = 150
_DRAWS = 400
_CURVE, _MEAN = "#0072b2", "#d55e00"


def depth_figure(horizons: pd.DataFrame, sites: pd.DataFrame, lookup: Lookup) -> Figure:
    """A panel for each distinct curve of the lookup that has sites; the largest groups only."""
    sites = sites[sites["cv0"] > 0]
    rows = lookup.rows_of(sites)
    curves = lookup.table.drop(columns=["land_use", "soil"])
    curve_of_row = curves.groupby(list(curves), dropna=False, sort=False).ngroup().to_numpy()
    curve = np.append(curve_of_row, -1)[rows]
    counts = pd.Series(curve[curve >= 0]).value_counts(sort=False).sort_index()
    drawn = sorted(counts.nlargest(MAX_PANELS).index) or np.unique(curve_of_row)[:MAX_PANELS]
    depth_m = float(np.nan_to_num(lookup.parameter("max_depth"), nan=100).max()) / 100

    columns = min(len(drawn), 3 if len(drawn) in (5, 6, 9) else 4)
    lines = math.ceil(len(drawn) / columns)
    width_in, height_in = max(3 * columns, 6), 3.4 * lines + 0.45
    figure = Figure(figsize=(width_in, height_in))
    grid = figure.add_gridspec(
        lines, columns, left=0.7 / width_in, right=1 - 0.15 / width_in, wspace=0.1, hspace=0.5,
        bottom=0.55 / height_in, top=1 - 0.95 / height_in,
    )  # fmt: skip
    soils = sites.reindex(columns=["site", "soil"]).astype(object)
    is_mineral = ~soils["soil"].isin(find_organic(horizons, soils)[1]).to_numpy()
    panels = [figure.add_subplot(grid[position]) for position in range(len(drawn))]
    for axes, own in zip(panels, drawn, strict=True):
        own_rows = np.flatnonzero(curve_of_row == own)
        # A curve for any class is fitted to all mineral soils, though only rare classes use it.
        fitted_to = _in_classes_of(lookup.table.iloc[own_rows], sites) & is_mineral
        members = sites[(curve == own) | fitted_to]
        _draw_profiles(axes, horizons, members, depth_m)
        _draw_curve(axes, lookup, int(own_rows[0]), depth_m)
        title = _title(lookup.table.iloc[own_rows], len(members))
        axes.set_title(title, fontsize=9, parse_math=False)
    widest = max(np.max(np.asarray(axes.lines[-1].get_xdata())[5:]) for axes in panels)
    for position, axes in enumerate(panels):
        axes.set(xlim=(0, max(1.6, 1.3 * widest)), ylim=(100 * depth_m, 0))
        draw_scale(axes, "x", "Carbon density / Cv0")
        is_first = position % columns == 0
        draw_scale(axes, "y", "Depth (cm)" * is_first, numbers=is_first)
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="upper center", ncols=4, frameon=False, fontsize=8)
    return figure


def _in_classes_of(rows: pd.DataFrame, sites: pd.DataFrame) -> BoolArray:
    return ClassRows(rows["land_use"], rows["soil"]).rows_of(sites) >= 0


def _draw_profiles(axes: Axes, horizons: pd.DataFrame, sites: pd.DataFrame, depth_m: float) -> None:
    own = horizons[horizons["site"].isin(sites["site"])]
    if own.empty:
        return
    shown = sites.iloc[:: math.ceil(len(sites) / MAX_PROFILES_DRAWN)]
    points = own.merge(shown[["site", "cv0"]])
    points["relative"] = points["cv_kg_m3"] / points["cv0"]
    points["depth_cm"] = 50 * (points["top_m"] + points["bottom_m"])
    places = points[["relative", "depth_cm"]].to_numpy()
    traces = [places[rows] for rows in points.groupby("site").indices.values()]
    axes.add_collection(LineCollection(traces, colors="#00000026", lw=0.6, label="profiles"))

    edges_m = layer_edges(own, depth_m, 0.3)
    stock, covered_m = sum_into_layers(own, sites, edges_m, count_rock=False)
    exposure = sites["cv0"].to_numpy(float) @ covered_m
    mean = stock.sum(axis=0) / np.where(exposure > 0, exposure, np.nan)
    middles_cm = 50 * (edges_m[:-1] + edges_m[1:])
    axes.plot(mean, middles_cm, "o", color=_MEAN, markersize=4, zorder=4, label="layer means")


def _draw_curve(axes: Axes, lookup: Lookup, row: int, depth_m: float) -> None:
    edges_m = np.linspace(0, depth_m, 201)
    middles_cm = 50 * (edges_m[:-1] + edges_m[1:])

    def densities(curves: FloatArray) -> FloatArray:
        return layer_integrals(curves, edges_m[:-1], edges_m[1:]) / np.diff(edges_m)

    generator = np.random.default_rng(0)
    shifts = {
        name: generator.normal(0, lookup.sd(name)[row], _DRAWS) for name in uncertain_coefficients()
    }
    draws = densities(lookup.curves(np.full(_DRAWS, row), shifts))
    low, high = np.percentile(draws, [15.87, 84.13], axis=0)
    axes.fill_betweenx(middles_cm, low, high, color=_CURVE, alpha=0.25, lw=0, label="± 1 sd")
    curve = densities(lookup.curves(np.array([row])))[0]
    axes.plot(curve, middles_cm, color=_CURVE, lw=2, zorder=3, label="depth function")


def _title(rows: pd.DataFrame, count: int) -> str:
    def listed(column: str) -> str:
        text = ", ".join(name for name in rows[column].unique() if name != ANY)
        return text if len(text) <= 36 else text[:35] + "…"

    land_use, soil = listed("land_use"), listed("soil")
    classes = [name for name in (land_use, soil and f"soil {soil}") if name] or ["any class"]
    return "\n".join([*classes, f"{rows['shape'].iloc[0]}, n = {count:,}"])

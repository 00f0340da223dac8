"""The project's layers of sites and zones, coloured by their misses and their means."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd
import pyogrio

from socmap.engine.raster import Raster
from socmap.io.qgis.project import Layer
from socmap.io.qgis.symbols import (
    Range,
    column,
    graduated_fill,
    graduated_marker,
    labels,
    literal,
    marker,
    outline,
)
from socmap.map_roles import MapRole
from socmap.pipeline.gis.styles import amounts
from socmap.report.colours import BLUE, ORANGE, round_steps, scale_colours, scale_name
from socmap.report.run_view import measured_column

_USERS_ZONES = "kind = 'zone'"
_PALE_BLUE, _PALE_ORANGE = "#9ccbe8", "#f3bf96"
_BEYOND_ANY_MISS = 1e30


def point_layers(
    files: Mapping[str, Path], targets: list[MapRole], rasters: Mapping[str, Raster]
) -> Iterator[Layer]:
    """The sites come once for each target that was scored, and the first is shown."""
    if path := files.get("next_sites.gpkg"):
        crs, style = pyogrio.read_info(path)["crs"], [marker("diamond", 3, ORANGE), labels("rank")]
        yield Layer("Where to sample next", "next_sites.gpkg", crs, style, "next_sites", None, True)
    if not (path := files.get("sites.gpkg")):
        return
    crs, sites = pyogrio.read_info(path)["crs"], pyogrio.read_dataframe(path, read_geometry=False)
    styles = [_by_miss(sites, one, rasters[one.raster].band.unit) for one in targets]
    first = styles[0] if styles and styles[0] is not None else marker("circle", 1.4)
    yield Layer("Sites", "sites.gpkg", crs, [first], "sites", is_ticked=True)
    for target, own in zip(targets[1:], styles[1:], strict=True):
        if own is not None:
            yield Layer(f"Sites ({target.name})", "sites.gpkg", crs, [own], "sites")


def _by_miss(sites: pd.DataFrame, target: MapRole, unit: str) -> Element | None:
    """The miss is the held-out prediction less the measured value."""
    predicted, measured = f"{target.name}_predicted", measured_column(target)
    pairs = sites.reindex(columns=[predicted, measured]).astype(float)
    misses = (pairs[predicted] - pairs[measured]).dropna().abs()
    if not misses.any():
        return None
    near = float(f"{misses.mean():.1g}")
    small, large = amounts([near, 2 * near], unit)
    far = _BEYOND_ANY_MISS
    ranges = [
        Range(2 * near, far, ORANGE, f"Map too high by over {large}"),
        Range(near, 2 * near, _PALE_ORANGE, f"Map too high by over {small}"),
        Range(-near, near, "#ffffff", f"Map within {small}"),
        Range(-2 * near, -near, _PALE_BLUE, f"Map too low by over {small}"),
        Range(-far, -2 * near, BLUE, f"Map too low by over {large}"),
    ]
    # A graduated layer hides what has no value, so such sites get one beyond all misses.
    untested = Range(2 * far, 4 * far, "#66727a", "Not measured, or not held out", size_mm=0.9)
    miss = f"coalesce({column(predicted)} - {column(measured)}, {3 * far:g})"
    return graduated_marker(miss, [*ranges, untested] if len(misses) < len(sites) else ranges)


def zone_layers(path: Path | None, rasters: Mapping[str, Raster]) -> Iterator[Layer]:
    """Outlines to lay over the maps, then the zones' means for each target and level."""
    tables = [str(name) for name, _ in pyogrio.list_layers(path)] if path else []
    for table in tables:
        zones = pyogrio.read_dataframe(path, layer=table, where=_USERS_ZONES, read_geometry=False)
        if zones.empty:
            return
        crs = pyogrio.read_info(path, layer=table)["crs"]
        levels = {"": (_USERS_ZONES, zones)}
        if "level" in zones:
            levels = {
                f", by {level}": (f"level = {literal(level)}", own)
                for level, own in zones.groupby("level", sort=False)
            }
        for position, (by, (where, _)) in enumerate(levels.items() if table == tables[0] else ()):
            style = [outline(), labels("zone")]
            yield Layer(f"Zone outlines{by}", "totals.gpkg", crs, style, table, where, not position)
        for by, (where, own) in levels.items():
            unit = rasters[table].band.unit if table in rasters else ""
            style = [_by_mean(own["mean"].dropna().to_numpy(float), unit), labels("zone")]
            yield Layer(f"Zones ({table}){by}", "totals.gpkg", crs, style, table, where)


def _by_mean(means: np.ndarray, unit: str) -> Element:
    if not len(means):
        return outline()
    # Zones with one mean would leave no range to divide.
    slack = 1e-3 * (abs(means).max() or 1)
    steps = round_steps(means.min() - slack, means.max() + slack)
    colours = scale_colours(scale_name("", None), len(steps) - 1)
    texts = [
        f"{low} to {high}"
        for low, high in zip(amounts(steps, ""), amounts(steps, unit)[1:], strict=False)
    ]
    ranges = zip(pairwise(steps), colours, texts, strict=True)
    return graduated_fill("mean", [Range(*ends, colour, text) for ends, colour, text in ranges])

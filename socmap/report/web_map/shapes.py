"""The page's sites and zones. Places are in cells, from the top left corner of its grid."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely

from socmap.arrays import Array, FloatArray
from socmap.grid import Grid
from socmap.map_roles import MapRole
from socmap.report.run_view import measured_column
from socmap.report.web_map.packing import packed_json

MOST_LETTERS = 1_400_000
"""For the sites, and again for the zones."""
ZONE_FIGURES = ("area_ha", "mean", "mean_sd", "total_t", "total_q05_t", "total_q95_t")
_MOST_DRAWN = 20_000
_PARTS_OF_A_CELL = 100
_TOLERANCES_IN_CELLS = (0.02, 0.5, 2)


def packed_sites(sites: pd.DataFrame, targets: Sequence[MapRole], grid: Grid) -> tuple[str, int]:
    """The sites, and how many of those with a place had to be left out."""
    if sites.empty:
        return packed_json({"names": []}), 0
    placed = sites.dropna(subset=["x", "y"])
    step = max(1, math.ceil(len(placed) / _MOST_DRAWN))
    while True:
        shown = placed.iloc[::step]
        columns, rows = ~grid.transform @ (shown["x"].to_numpy(float), shown["y"].to_numpy(float))
        text = packed_json(
            {
                "names": shown["site"].astype(str).tolist(),
                "places": np.round([columns, rows], 3).T,
                "values": [[one.name, _at_sites(shown, one)] for one in targets],
            }
        )
        if len(text) <= MOST_LETTERS or len(shown) < 2:
            return text, len(placed) - len(shown)
        step = math.ceil(step * len(text) / MOST_LETTERS)


def _at_sites(sites: pd.DataFrame, target: MapRole) -> list[list[float]]:
    """For each site: measured, predicted with the site held out, and that prediction's limits."""
    held_out = (f"{target.name}_predicted{end}" for end in ("", "_q05", "_q95"))
    return _rounded(sites.reindex(columns=[measured_column(target), *held_out]))


def _rounded(table: pd.DataFrame) -> list[list[float]]:
    return [[float(f"{value:.6g}") for value in row] for row in table.to_numpy(float).tolist()]


def packed_zones(totals: pd.DataFrame, grid: Grid) -> tuple[str, int]:
    """The user's zones on the map, and how many of the smallest had to be left out."""
    rows = totals[totals["kind"] == "zone"] if len(totals) else totals
    if rows.empty:
        return packed_json({"names": []}), 0
    zones = rows[rows["area_ha"] > 0].drop_duplicates("zone")
    largest_first = zones.sort_values("area_ha", ascending=False, kind="stable")
    count, attempt = min(len(zones), _MOST_DRAWN), 0
    while True:
        shown = largest_first.head(count)
        tolerance = _TOLERANCES_IN_CELLS[min(attempt, len(_TOLERANCES_IN_CELLS) - 1)]
        text = packed_json(
            {
                "names": shown["zone"].tolist(),
                "is_part": shown.reindex(columns=["parent"])["parent"].notna().tolist(),
                "rings": _rings(shown["geometry"].to_numpy(), grid, tolerance),
                "parts_of_a_cell": _PARTS_OF_A_CELL,
                "values": [
                    [name, _rounded(own.set_index("zone").reindex(shown["zone"])[[*ZONE_FIGURES]])]
                    for name, own in rows.groupby("layer", sort=False)
                ],
            }
        )
        if len(text) <= MOST_LETTERS:
            return text, len(zones) - count
        attempt += 1
        if attempt >= len(_TOLERANCES_IN_CELLS):
            count = int(0.9 * count * MOST_LETTERS / len(text))


def _rings(shapes: Array, grid: Grid, tolerance: float) -> list[list[Any]]:
    """Each ring is a flat list of steps from corner to corner, which packs well."""

    def in_cells(corners: FloatArray) -> FloatArray:
        return np.column_stack(~grid.transform @ (corners[:, 0], corners[:, 1]))

    def steps(ring: shapely.Geometry) -> Any:
        corners = np.round(shapely.get_coordinates(ring)[:-1] * _PARTS_OF_A_CELL).astype(np.int64)
        return np.diff(corners, axis=0, prepend=0).ravel()

    simple = shapely.simplify(shapely.transform(shapes, in_cells), tolerance)
    return [list(map(steps, shapely.get_rings(shapely.get_parts(one)))) for one in simple]

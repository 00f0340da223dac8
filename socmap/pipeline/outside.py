"""Sites outside the mapped area: how far away they are, and whether they are excluded."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from scipy.ndimage import binary_erosion
from scipy.spatial import KDTree

from socmap.arrays import FloatArray
from socmap.config.maps import GridSettings
from socmap.engine.cache import Draft
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.grid import Grid, Window
from socmap.io.rasters.masks import ClassMask, Mask
from socmap.io.vectors import Polygons
from socmap.pipeline.grid.boundary import open_exclusion
from socmap.pipeline.grid.surroundings import holding, values_at


def whereabouts(
    workspace: Workspace, settings: GridSettings, area: Raster, sites: pd.DataFrame
) -> pd.DataFrame:
    """Each site's `from_map_m`, which is 0 in the `area` and NaN nowhere, and `is_excluded`."""
    grid, where = area.grid, sites[["x", "y", "row", "column"]]

    def build(draft: Draft) -> None:
        x, y = where["x"].to_numpy(), where["y"].to_numpy()
        is_inside = np.isfinite(area.at(where["row"].to_numpy(), where["column"].to_numpy()))
        outside = np.flatnonzero(np.isfinite(x + y) & ~is_inside)
        from_map_m, is_excluded = np.where(is_inside, 0, np.nan), np.zeros(len(x), bool)
        if len(outside):
            x, y = x[outside], y[outside]
            from_map_m[outside] = _distance_m(workspace, area, x, y)
            is_excluded[outside] = _are_excluded(workspace, settings, grid, x, y)
        draft.save("sites", pd.DataFrame({"from_map_m": from_map_m, "is_excluded": is_excluded}))

    return workspace.cache.entry("whereabouts", [area, where, settings.exclude], build).load(
        "sites"
    )


def _distance_m(workspace: Workspace, area: Raster, x: FloatArray, y: FloatArray) -> FloatArray:
    grid = area.grid
    edges = workspace.runner.each("Edges", partial(_edge, area), grid.whole.split(workspace.chunk))
    centres = np.column_stack(grid.to_metres(*grid.centres(*np.hstack(edges))))
    to_centre_m = KDTree(centres).query(np.column_stack(grid.to_metres(x, y)))[0]
    # Never 0, which means inside.
    return np.maximum(to_centre_m - min(grid.ground_cell_m) / 2, 1e-3)


def _edge(area: Raster, window: Window) -> np.ndarray:
    inside = np.isfinite(area.read(window, halo=1))
    rows, columns = np.nonzero((inside & ~binary_erosion(inside))[1:-1, 1:-1])
    return np.array([rows + window.row, columns + window.column])


def _are_excluded(
    workspace: Workspace, settings: GridSettings, grid: Grid, x: FloatArray, y: FloatArray
) -> np.ndarray:
    rows, columns = grid.on_lattice(x, y)
    around = holding(rows, columns)
    part = grid.part(around)
    opened = (open_exclusion(source, part) for source in settings.exclude)
    shapes = {str(number): shape for number, shape in enumerate(opened) if shape is not None}
    if not shapes:
        return np.zeros(len(x), bool)
    each = partial(workspace.runner.each, "Exclusions")
    found = values_at(
        partial(_burn, shapes, part), rows - around.row, columns - around.column, each
    )
    return np.isfinite(list(found.values())).sum(axis=0) > 0


def _burn(
    shapes: Mapping[str, Polygons | Mask | ClassMask], grid: Grid, window: Window
) -> dict[str, FloatArray]:
    return {name: shape.burn(grid.part(window)) for name, shape in shapes.items()}

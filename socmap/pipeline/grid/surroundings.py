"""The ground around a run's grid: where its other sites lie, and where its water comes from."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from socmap.arrays import FloatArray, IntArray
from socmap.config import Config
from socmap.config.maps import Dem, GridSettings
from socmap.grid import Grid, Window, windows_around
from socmap.io.crs import move_bounds, move_points
from socmap.io.rasters.read import RasterFile, open_raster
from socmap.pipeline.grid.boundary import Boundary
from socmap.pipeline.grid.choice import DEFAULT_MARGIN_M, choose_grid
from socmap.soil.survey import Survey

LARGE_GRID_CELLS = 4_000_000
"""Terrain on this many cells needs 0.4 GB. A larger grid is cut to a small boundary."""
_SMALL_SHARE = 0.25
_MARGIN_CELLS = 2
_BLOCK = 512


@dataclass(frozen=True)
class Surroundings:
    """The run's grid, carried on cell for cell. No raster is written on it."""

    grid: Grid
    window: Window
    """Where the run's own grid lies in it."""
    dem: Dem | None

    def wide_window(self, window: Window) -> Window:
        return window._replace(
            row=window.row + self.window.row, column=window.column + self.window.column
        )


def cut_to_boundary(
    file: RasterFile, settings: GridSettings, boundary: Boundary | None, grid: Grid
) -> Grid:
    """A large `grid` around a small boundary, as only the cells that it needs."""
    if boundary is None or settings.margin is not None or grid.cells <= LARGE_GRID_CELLS:
        return grid
    tight = settings.model_copy(update={"margin": _MARGIN_CELLS * max(grid.ground_cell_m)})
    cut, _ = choose_grid(file, tight, boundary, is_dem=False)
    return cut if cut.cells < _SMALL_SHARE * grid.cells else grid


def surroundings_of(
    grid: Grid, uncut: Grid, config: Config, survey: Survey | None
) -> Surroundings | None:
    """They span `uncut` and the sites beyond it. None if the grid itself does."""
    cell = grid.cell_width, grid.cell_height
    corner = round((grid.north - uncut.north) / cell[1]), round((uncut.west - grid.west) / cell[0])
    span = Window(*corner, *uncut.shape)
    beyond = _around_sites(grid, span, config, survey) if survey and survey.crs else None
    if beyond:
        row, column = min(span.row, beyond.row), min(span.column, beyond.column)
        bottom = max(one.row + one.height for one in (span, beyond))
        right = max(one.column + one.width for one in (span, beyond))
        span = Window(row, column, bottom - row, right - column)
    if span == grid.whole:
        return None
    return Surroundings(grid.part(span), grid.whole.within(span), config.dem)


def _around_sites(grid: Grid, span: Window, config: Config, survey: Survey) -> Window | None:
    """The cells around those sites outside `span` that may teach the models."""
    assert survey.crs is not None
    given = survey.sites["x"].to_numpy(float), survey.sites["y"].to_numpy(float)
    x, y = move_points(*given, survey.crs, grid.crs)
    is_wanted = np.isfinite(x + y) & ~grid.part(span).locate(x, y)[2]
    if config.grid.sites_within is not None:
        reach = grid.whole.grown(math.ceil(config.grid.sites_within / min(grid.ground_cell_m)))
        is_wanted &= grid.part(reach).locate(x, y)[2]
    dem = open_raster(config.dem) if config.dem and is_wanted.any() else None
    if dem:
        heights = dem.at(*move_points(x[is_wanted], y[is_wanted], grid.crs, dem.crs))
        is_wanted[is_wanted] = np.isfinite(heights)
    if not is_wanted.any():
        return None
    around = holding(*grid.on_lattice(x[is_wanted], y[is_wanted]))
    if dem is None:
        return around
    margin_m = DEFAULT_MARGIN_M if config.grid.margin is None else config.grid.margin
    wider = around.grown(math.ceil(margin_m / min(grid.ground_cell_m)))
    west, south, east, north = bounds = move_bounds(dem.bounds, dem.crs, grid.crs)
    # A DEM of the world has no rectangle in a local projection.
    if not (np.isfinite(bounds).all() and west < east and south < north):
        return wider
    inset = np.array([1, -1]) * 1e-6
    x, y = [west, east] + inset * grid.cell_width, [south, north] + inset * grid.cell_height
    on_the_dem = wider.overlap(holding(*grid.on_lattice(x, y)))
    return on_the_dem if on_the_dem and on_the_dem.overlap(around) == around else wider


def holding(rows: IntArray, columns: IntArray) -> Window:
    """The smallest window with these cells."""
    return Window(
        int(rows.min()), int(columns.min()), int(np.ptp(rows)) + 1, int(np.ptp(columns)) + 1
    )


def values_at(
    function: Callable[[Window], Mapping[str, FloatArray]],
    rows: IntArray,
    columns: IntArray,
    each: Callable[..., list[Mapping[str, FloatArray]]],
) -> dict[str, FloatArray]:
    """The function's layers in scattered cells. Only the windows around those are worked out."""
    groups = windows_around(rows, columns, _BLOCK)
    tasks = [
        (window, rows[own] - window.row, columns[own] - window.column) for own, window in groups
    ]
    found: dict[str, FloatArray] = {}
    for (own, _), part in zip(groups, each(_Picked(function), tasks), strict=True):
        for name, values in part.items():
            found.setdefault(name, np.full(len(rows), np.nan, np.float32))[own] = values
    return found


@dataclass(frozen=True)
class _Picked:
    function: Callable[[Window], Mapping[str, FloatArray]]

    def __call__(self, task: tuple[Window, IntArray, IntArray]) -> dict[str, FloatArray]:
        window, rows, columns = task
        return {name: values[rows, columns] for name, values in self.function(window).items()}

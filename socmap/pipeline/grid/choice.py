"""Choosing the run's grid from the DEM, or another raster in its place, and the settings."""

import math

import numpy as np
import pyproj

from socmap.config.maps import GridSettings
from socmap.exceptions import InputError
from socmap.grid import Bounds, Grid
from socmap.io.crs import move_bounds, move_points
from socmap.io.rasters.read import RasterFile
from socmap.notices import Notice, note
from socmap.pipeline.grid.boundary import Boundary
from socmap.pipeline.grid.projection import choose_crs, distortion_warnings

MAX_CELLS = 2_000_000_000
_MAX_REFINEMENT = 50
WHOLE_DEM_CELLS = 16_000_000
DEFAULT_MARGIN_M = 10_000
_DEFAULT_CELLS = 40_000
_METRES_PER_DEGREE = 111_000


def choose_grid(
    dem: RasterFile, settings: GridSettings, outline: Boundary | None, is_dem: bool = True
) -> tuple[Grid, list[Notice]]:
    """The grid, and any warnings. It needs only the raster's header.

    One that is no DEM needs no margin around the boundary, and may be coarse at any resolution.
    """
    boundary = outline and outline.bounds_in(dem.crs, dem.bounds)
    if outline and boundary and not _overlap(boundary, dem.bounds):
        raise InputError(f"{outline.name} lies outside {dem.path}. Check the coordinate systems.")
    focus = (boundary and _overlap(boundary, dem.bounds)) or dem.bounds
    crs, warnings = choose_crs(settings.crs, dem.crs, focus, dem.path.name)
    cell = _cell_size(dem, settings, crs, focus, is_dem or not boundary)

    extent = dem.bounds
    dem_area = abs(dem.transform.determinant) * dem.whole.height * dem.whole.width
    focus_area = (focus[2] - focus[0]) * (focus[3] - focus[1])
    west, south, east, north = move_bounds(focus, dem.crs, crs)
    cells = (east - west) * (north - south) / cell[0] / cell[1] * dem_area / focus_area
    is_huge = max(cells, dem.whole.height * dem.whole.width) > WHOLE_DEM_CELLS
    if boundary and (settings.margin is not None or is_huge):
        margin_m = DEFAULT_MARGIN_M * is_dem if settings.margin is None else settings.margin
        extent = _overlap(_widened(focus, margin_m, dem.crs), dem.bounds) or focus
        if is_dem and settings.margin is None and extent != dem.bounds:
            warnings.append(
                note(
                    "dem_cut",
                    f"Only the part of {dem.path.name} within {margin_m / 1000:g} km of the "
                    "boundary is used, so flow from further upstream is missed.",
                    "Raise grid.margin to take more.",
                )
            )
    # Cells are counted from the DEM's corner in its own system, else from 0, 0.
    corner = (dem.bounds[0], dem.bounds[3]) if crs == dem.crs else (0.0, 0.0)
    grid = _covering(crs, corner, cell, move_bounds(extent, dem.crs, crs), str(dem.path))
    return grid, warnings + distortion_warnings(grid)


def _overlap(a: Bounds, b: Bounds) -> Bounds | None:
    west, south, east, north = max(a[0], b[0]), max(a[1], b[1]), min(a[2], b[2]), min(a[3], b[3])
    return (west, south, east, north) if west < east and south < north else None


def _widened(bounds: Bounds, margin_m: float, crs_name: str) -> Bounds:
    crs = pyproj.CRS(crs_name)
    west, south, east, north = bounds
    across = up = margin_m / crs.axis_info[0].unit_conversion_factor
    if crs.is_geographic:
        up = margin_m / _METRES_PER_DEGREE
        across = up / max(0.05, math.cos(math.radians((south + north) / 2)))
    return west - across, south - up, east + across, north + up


def ground_cell_m2(file: RasterFile) -> float:
    """The area of its middle cell, by which the finest of several rasters is found."""
    x, y = file.transform @ (file.whole.width / 2, file.whole.height / 2)
    area = abs(file.transform.determinant)
    if file.is_in_degrees:
        return area * _METRES_PER_DEGREE**2 * math.cos(math.radians(y))
    return area * math.prod(Grid(file.crs, x, y, 1, 1, 1, 1).ground_cell_m)


def grid_over(boundary: Boundary, settings: GridSettings) -> tuple[Grid, list[Notice]]:
    """The grid of a job with no raster."""
    extent = boundary.bounds_in(boundary.crs)
    if extent is None:
        raise InputError("The sites all lie at one place, so they span no map. Check x and y.")
    crs, warnings = choose_crs(settings.crs, boundary.crs, extent, boundary.name)
    extent = boundary.bounds_in(crs) or move_bounds(extent, boundary.crs, crs)
    metres_per_unit = pyproj.CRS(crs).axis_info[0].unit_conversion_factor
    resolution_m = settings.resolution
    if resolution_m is None:
        area_m2 = (extent[2] - extent[0]) * (extent[3] - extent[1]) * metres_per_unit**2
        resolution_m = _round_size(math.sqrt(area_m2 / _DEFAULT_CELLS))
        problem = f"No raster sets the size of the cells, so they are {resolution_m:g} m."
        warnings.append(note("resolution_chosen", problem, "Set grid.resolution to change it."))
    cell = (resolution_m / metres_per_unit,) * 2
    grid = _covering(crs, (0.0, 0.0), cell, extent, boundary.name)
    return grid, warnings + distortion_warnings(grid)


def _round_size(size: float) -> float:
    """The largest of 1, 2, 5, 10, 20 and so on that is not above it."""
    decade = 10.0 ** math.floor(math.log10(size))
    return decade * max(step for step in (1, 2, 5) if step == 1 or step * decade <= size)


def _cell_size(
    dem: RasterFile, settings: GridSettings, crs: str, focus: Bounds, is_limited: bool
) -> tuple[float, float]:
    """Width and height in the unit of `crs`."""
    step = dem.transform
    x = (focus[0] + focus[2]) / 2 + np.array([0, step.a, step.b])
    y = (focus[1] + focus[3]) / 2 + np.array([0, step.d, step.e])
    x, y = move_points(x, y, dem.crs, crs)
    own = math.sqrt(abs((x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])))
    if not math.isfinite(own):
        raise InputError(f"{dem.path} lies outside the area that grid.crs {crs} is made for.")
    if settings.resolution is None:
        if crs == dem.crs:
            return math.hypot(step.a, step.d), math.hypot(step.b, step.e)
        return (float(f"{own:.2g}"),) * 2
    metres_per_unit = pyproj.CRS(crs).axis_info[0].unit_conversion_factor
    if is_limited and settings.resolution < own * metres_per_unit / _MAX_REFINEMENT:
        raise InputError(
            f"grid.resolution is {settings.resolution:g} m, over {_MAX_REFINEMENT} times finer "
            f"than the {own * metres_per_unit:.3g} m cells of {dem.path}. Give it in metres."
        )
    return (settings.resolution / metres_per_unit,) * 2


def _covering(
    crs: str, corner: tuple[float, float], cell: tuple[float, float], extent: Bounds, name: str
) -> Grid:
    west, south, east, north = extent
    if not np.isfinite(extent).all():
        raise InputError(f"{name} reaches outside the area that {crs[:60]} is made for.")
    left, top = corner
    width, height = cell
    rounding = 1e-6
    column = math.floor((west - left) / width + rounding)
    row = math.floor((top - north) / height + rounding)
    columns = math.ceil((east - left) / width - rounding) - column
    rows = math.ceil((top - south) / height - rounding) - row
    if min(rows, columns) < 3:
        raise InputError(
            f"The grid over {name} would be {rows} by {columns} cells. "
            "Set a finer grid.resolution (in metres), or map a larger area."
        )
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"The grid would have {rows * columns:,} cells; the limit is {MAX_CELLS:,}. "
            "Set a coarser grid.resolution (in metres) or a grid.boundary."
        )
    return Grid(crs, left + column * width, top - row * height, width, height, rows, columns)

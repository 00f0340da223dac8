"""One band of a user's raster, read a window at a time onto the run's grid."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine

from socmap.arrays import FloatArray
from socmap.exceptions import InputError
from socmap.grid import Bounds, Grid, Window, windows_around
from socmap.io.crs import move_bounds, move_points
from socmap.io.local_files import open_dataset
from socmap.io.rasters.missing_codes import blank_sentinels
from socmap.io.rasters.resampling import HALO_CELLS, Smoothness, resample

MAX_CELLS_PER_CELL = 2048
"""Also the side of the largest window of a source that is held in memory."""
_PATCHES_PER_SIDE = 4
_PATCH_CELLS = 128


@contextmanager
def opened(address: str, path: Path) -> Iterator[Any]:
    try:
        with open_dataset(address) as dataset:
            yield dataset
    except (rasterio.errors.RasterioError, UnicodeError) as error:
        raise InputError(
            f"{path} cannot be read as a raster ({error.__cause__ or error}). If it was cut short "
            "or damaged, copy it again; if it holds polygons, name their attribute with `field`; "
            "otherwise save it as a GeoTIFF."
        ) from error


@dataclass(frozen=True)
class Header:
    """What a file says of one band, before the configuration has its word."""

    address: str
    bands: int
    crs: str | None
    transform: Affine
    shape: tuple[int, int]
    block: tuple[int, int]
    data_type: str
    nodata: tuple[float, ...]
    scale: float
    offset: float
    unit: str | None
    description: str
    metres_per_step: float | None = None
    """The unit of `transform`, where the file states it apart from its system."""


@dataclass(frozen=True)
class RasterFile:
    """One band of a user's raster: where it lies and how its numbers are to be read."""

    path: Path
    address: str
    band: int
    crs: str
    is_in_degrees: bool
    transform: Affine
    whole: Window
    unit: str | None
    """The unit the file declares for its values."""
    description: str
    nodata: tuple[float, ...]
    """Stored numbers that the file or the configuration declares to be missing."""
    sentinels: tuple[float, ...]
    """Usual missing-value codes, which are not believed as values."""
    data_type: str
    is_bytes_without_nodata: bool
    scale: float
    offset: float
    own_scale: float
    """The scale that the file records, which the configuration may have replaced."""

    @property
    def bounds(self) -> Bounds:
        corners = product((0, self.whole.width), (0, self.whole.height))
        x, y = zip(*(self.transform @ corner for corner in corners), strict=True)
        return min(x), min(y), max(x), max(y)

    def check_suits(self, grid: Grid) -> None:
        """Refuse a file so fine that one of the grid's cells would not fit in memory."""
        finer = self._cells_per_grid_cell(grid)
        if finer > MAX_CELLS_PER_CELL:
            raise InputError(
                f"The cells of {self.path} are {finer:,.0f} times smaller than the grid's; the "
                f"limit is {MAX_CELLS_PER_CELL:,}. Check grid.resolution, or coarsen the file."
            )

    def window_under(self, grid: Grid, halo: int = 0) -> Window | None:
        """The file's own cells that lie under a grid."""
        west, south, east, north = move_bounds(grid.bounds, grid.crs, self.crs)
        if not np.isfinite([west, south, east, north]).all():
            return None
        if self.is_in_degrees:
            west, east = self._own_longitudes(west, east)
        corners = np.array([west, east, west, east]), np.array([south, south, north, north])
        columns, rows = ~self.transform @ corners
        row, column = int(np.floor(rows.min())), int(np.floor(columns.min()))
        height, width = int(np.ceil(rows.max())) - row, int(np.ceil(columns.max())) - column
        return Window(row, column, height, width).grown(halo).overlap(self.whole)

    def _own_longitudes(self, west: float, east: float) -> tuple[float, float]:
        """A span as the file counts it, such as from 0 to 360. Across its seam, that is all."""
        east += 360 * (east < west)
        first, _, last, _ = self.bounds
        turns = [turn for turn in (-360, 0, 360) if west + turn < last and east + turn > first]
        return west + min(turns, default=0), east + max(turns, default=0)

    def read(self, window: Window, tally: Counter[str] | None = None) -> FloatArray:
        """Scaled float64 values of the file's own cells, NaN where missing.

        Undeclared missing-value codes are counted in `tally`.
        """
        stored = self._stored(window)
        values = stored.data.astype(np.float64)
        values[np.ma.getmaskarray(stored)] = np.nan
        # Where a file has a mask band, GDAL's mask leaves out its nodata value.
        for code in self.nodata:
            tolerance = 0 if stored.dtype.kind in "iu" else 1e-7
            values[np.isclose(values, code, rtol=tolerance, atol=0)] = np.nan
        blank_sentinels(values, self.sentinels, tally)
        return values if (self.scale, self.offset) == (1, 0) else values * self.scale + self.offset

    def some_values(self) -> FloatArray:
        """Valid values from patches all over the raster."""

        def starts(length: int) -> list[int]:
            count = min(_PATCHES_PER_SIDE, -(-length // _PATCH_CELLS))
            return list(np.linspace(0, max(length - _PATCH_CELLS, 0), count, dtype=int))

        height, width = self.whole.shape
        shape = min(height, _PATCH_CELLS), min(width, _PATCH_CELLS)
        windows = (
            Window(row, column, *shape) for row in starts(height) for column in starts(width)
        )
        values = np.ravel([self.read(window) for window in windows])
        return values[np.isfinite(values)]

    def _stored(self, window: Window) -> np.ma.MaskedArray:
        with opened(self.address, self.path) as dataset:
            ranges = tuple((part.start, part.stop) for part in window.slices)
            return dataset.read(self.band, window=ranges, masked=True)

    def at(self, x: FloatArray, y: FloatArray) -> FloatArray:
        """The value under each point, given in the file's own system."""
        if self.is_in_degrees:
            x = self.bounds[0] + (x - self.bounds[0]) % 360
        columns, rows = np.floor(~self.transform @ (x, y))
        inside = (
            (rows >= 0) & (rows < self.whole.height) & (columns >= 0) & (columns < self.whole.width)
        )
        rows, columns = (
            np.where(inside, rows, -1).astype(int),
            np.where(inside, columns, -1).astype(int),
        )
        values = np.full(len(x), np.nan)
        for group, window in windows_around(rows, columns, side=256):
            values[group] = self.read(window)[
                rows[group] - window.row, columns[group] - window.column
            ]
        return values

    def read_onto(
        self, grid: Grid, window: Window, smoothness: Smoothness, tally: Counter[str] | None = None
    ) -> FloatArray:
        """The values on a window of another grid."""
        values = np.full(window.shape, np.nan)
        corner = self._corner_on_same_lattice(grid)
        if corner is not None:
            wanted = window._replace(row=window.row + corner[0], column=window.column + corner[1])
            if present := wanted.overlap(self.whole):
                values[present.within(wanted).slices] = self.read(present, tally)
            return values
        finer = self._cells_per_grid_cell(grid)
        # A much finer source is taken in parts, so that memory still follows the chunk.
        for part in window.split(max(1, int(MAX_CELLS_PER_CELL / max(finer, 1)))):
            target = grid.part(part)
            if under := self.window_under(target, HALO_CELLS):
                source, cells = self.read(under, tally), values[part.within(window).slices]
                for transform in self._placements(under):
                    found = resample(source, self.crs, transform, target, smoothness, finer)
                    np.copyto(cells, found, where=np.isnan(cells))
        return values

    def _placements(self, window: Window) -> list[Affine]:
        """Where its cells lie for GDAL, which asks only for longitudes from -180 to 180."""
        part = replace(
            self,
            transform=self.transform @ Affine.translation(window.column, window.row),
            whole=window,
        )
        if not self.is_in_degrees:
            return [part.transform]
        west, _, east, _ = part.bounds
        turns = [turn for turn in (0, -360, 360) if west + turn < 180 and east + turn > -180]
        return [Affine.translation(turn, 0) @ part.transform for turn in turns]

    def _corner_on_same_lattice(self, grid: Grid) -> tuple[int, int] | None:
        if self.crs != grid.crs:
            return None
        relative = ~self.transform @ grid.transform
        column, row = round(relative.c), round(relative.f)
        for corner in ((0, 0), (grid.width, 0), (0, grid.height)):
            if not np.allclose(relative @ corner, (column + corner[0], row + corner[1]), 0, 1e-3):
                return None
        return row, column

    def _cells_per_grid_cell(self, grid: Grid) -> float:
        rows = np.array([0, 0, 1, 0, -1]) + grid.height // 2
        columns = np.array([0, 1, 0, -1, 0]) + grid.width // 2
        columns, rows = ~self.transform @ move_points(
            *grid.centres(rows, columns), grid.crs, self.crs
        )
        steps = np.nan_to_num(columns[1:] - columns[0] + 1j * (rows[1:] - rows[0]), nan=1.0)
        # The shorter of each two opposite steps, since one may cross longitude 180.
        across, down = (min(pair, key=abs) for pair in steps.reshape(2, 2).T)
        # Shear lengthens a step, but puts no more cells under it.
        squareness = abs(np.sin(np.angle(across) - np.angle(down))) or 1
        return float(max(abs(across), abs(down)) * squareness)

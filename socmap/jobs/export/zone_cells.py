"""Which cells and sites are a zone's own, and its rasters cut to them."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import shapely

from socmap.arrays import BoolArray, FloatArray
from socmap.engine.cache import Draft
from socmap.engine.raster import Raster
from socmap.grid import Grid, Window
from socmap.io.rasters.cog import Band, write_cog
from socmap.jobs.export.regridding import M2_PER_HA

MAPPED_AREA = "mapped_area"
_BLOCK_CELLS = 1024
# In cells. A point exactly on a shared edge, in any usual direction, then falls on one side.
_NUDGE_EAST, _NUDGE_NORTH = 1e-6, 0.7310586e-6


def holds(shape: shapely.Geometry, grid: Grid, x: FloatArray, y: FloatArray) -> BoolArray:
    """Of zones that do not overlap, at most one holds any point."""
    shapely.prepare(shape)
    east, north = _NUDGE_EAST * grid.cell_width, _NUDGE_NORTH * grid.cell_height
    return np.asarray(shapely.contains_xy(shape, x + east, y + north))


@dataclass(frozen=True)
class ZoneCells:
    """A cell belongs to the zone that holds its centre."""

    grid: Grid
    window: Window
    inside: BoolArray

    @classmethod
    def of(cls, shape: shapely.Geometry, grid: Grid) -> Self | None:
        """None for a zone that holds no cell."""
        west, south, east, north = shape.bounds
        left, top = map(math.floor, ~grid.transform @ (west, north))
        right, bottom = map(math.ceil, ~grid.transform @ (east, south))
        window = Window(top, left, bottom - top, right - left).overlap(grid.whole)
        if window is None:
            return None
        inside = np.zeros(window.shape, bool)
        for block in window.split(_BLOCK_CELLS):
            rows, columns = np.mgrid[block.slices]
            inside[block.within(window).slices] = holds(shape, grid, *grid.centres(rows, columns))
        return cls(grid, window, inside) if inside.any() else None

    def blocks(self, read: Callable[[Window], FloatArray]) -> Iterator[tuple[Window, FloatArray]]:
        """Windows of the zone's own grid, empty outside the zone."""
        for block in self.window.split(_BLOCK_CELLS):
            own = block.within(self.window)
            yield own, np.where(self.inside[own.slices], read(block), np.nan)

    def cut(self, draft: Draft, rasters: Mapping[str, Raster]) -> None:
        """Write each raster, and the area of each cell that the first of them maps."""
        first = next(iter(rasters.values()))

        def area_ha(block: Window) -> FloatArray:
            whole_ha = self.grid.cell_area_m2(block) / M2_PER_HA
            return np.where(np.isnan(first.read(block)), np.nan, whole_ha)

        for name, raster in rasters.items():
            self._write(draft, name, self._own_band(raster), raster.read)
        self._write(draft, MAPPED_AREA, Band("Mapped area in the cell", "ha"), area_ha)

    def _write(
        self, draft: Draft, name: str, band: Band, read: Callable[[Window], FloatArray]
    ) -> None:
        grid = self.grid.part(self.window)
        statistics = write_cog(draft.raster_path(name), grid, band, self.blocks(read))
        draft.record_raster(name, grid, band, statistics)

    def _own_band(self, raster: Raster) -> Band:
        """A legend could name the neighbours, so it keeps only the classes that occur."""
        if raster.kind != "categorical":
            return raster.band
        codes = {
            code for _, cells in self.blocks(raster.read) for code in np.unique(cells).tolist()
        }
        own = {code: name for code, name in raster.classes.items() if code in codes}
        return replace(raster.band, classes=own)

"""Terrain layers from a run's surroundings, so that they mean the same in and beyond its grid."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from socmap.arrays import FloatArray
from socmap.config.covariates import Covariates
from socmap.covariates.catalogue import LAYERS, LOCAL, Scales
from socmap.engine.cache import Draft
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.grid import Grid, Window
from socmap.pipeline.covariates.derived import (
    LocalChunk,
    local_job,
    terrain_band,
    terrain_layers,
)
from socmap.pipeline.covariates.whole_dem import DEFAULT_MAX_CELLS, coarsening, on_fine_cells
from socmap.pipeline.grid.alignment import UnwrittenLayer, align_dem
from socmap.pipeline.grid.surroundings import LARGE_GRID_CELLS, Surroundings

_WORKING_CELLS_PER_MAPPED = 16


def working_cells(grid: Grid) -> int:
    """The most cells on which a DEM wider than this grid is worked on at once."""
    return min(max(LARGE_GRID_CELLS, _WORKING_CELLS_PER_MAPPED * grid.cells), DEFAULT_MAX_CELLS)


@dataclass(frozen=True)
class WideTerrain:
    """Gives the layers in any window of the surroundings."""

    heights: UnwrittenLayer
    local: LocalChunk | None
    whole: Mapping[str, Raster]
    """Those that need the whole DEM, on cells `factor` times as wide."""
    factor: int

    @classmethod
    def of(
        cls,
        workspace: Workspace,
        grid: Grid,
        around: Surroundings,
        names: Collection[str],
        settings: Covariates,
    ) -> Self:
        assert around.dem is not None
        wide, heights = around.grid, UnwrittenLayer(around.grid, around.dem)
        scales = Scales(**settings.scales.model_dump(exclude={"coarse_m"}))
        local = [name for name in names if LAYERS[name].family == LOCAL and name != "elevation"]
        whole = [name for name in names if LAYERS[name].family != LOCAL]
        factor, notices = coarsening(wide, whole, settings.scales.coarse_m, working_cells(grid))
        workspace.results.warnings += notices
        layers = {}
        if whole:
            coarse = replace(
                wide,
                cell_width=factor * wide.cell_width,
                cell_height=factor * wide.cell_height,
                height=math.ceil(wide.height / factor),
                width=math.ceil(wide.width / factor),
            )
            as_it_is = settings.scales.model_copy(update={"coarse_m": min(coarse.ground_cell_m)})
            dem = align_dem(workspace, coarse, around.dem)
            settings = settings.model_copy(update={"scales": as_it_is})
            layers = terrain_layers(workspace, coarse, dem, set(whole), settings)
        job = local_job(grid, heights, scales, local) if local else None
        return cls(heights, job, layers, factor)

    def __call__(self, window: Window) -> dict[str, FloatArray]:
        heights_m = self.heights.read(window)
        layers = {"elevation": heights_m} | (self.local(window) if self.local else {})
        top, left = (max(start // self.factor - 1, 0) for start in window[:2])
        size = (side // self.factor + 4 for side in window.shape)
        under = Window(top, left, *size)
        shifted = window.within(Window(top * self.factor, left * self.factor, 0, 0))
        for name, raster in self.whole.items():
            values = on_fine_cells(raster.read(under), self.factor, shifted, raster.kind)
            layers[name] = np.where(np.isnan(heights_m), np.nan, values)
        return layers

    def on_the_grid(
        self, workspace: Workspace, grid: Grid, around: Surroundings
    ) -> dict[str, Raster]:
        """Every layer but the elevation, as rasters of the run."""
        names = [*(self.local.names if self.local else ()), *self.whole]
        if not names:
            return {}

        def build(draft: Draft) -> None:
            bands = {name: terrain_band(name) for name in names}
            workspace.map_chunks(draft, grid, bands, partial(_in_window, self, around))

        entry = workspace.cache.entry("wide-terrain", [self, around], build)
        return {name: entry.raster(name) for name in names}


def _in_window(terrain: WideTerrain, around: Surroundings, window: Window) -> dict[str, FloatArray]:
    return terrain(around.wide_window(window))

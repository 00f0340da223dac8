"""The terrain layers that need the whole DEM at once, kept within a bound on memory."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from socmap.arrays import FloatArray
from socmap.covariates.catalogue import LAYERS, Family, Scales
from socmap.covariates.rescaling import coarsen, refine
from socmap.covariates.terrain import Terrain
from socmap.engine.cache import Draft
from socmap.engine.raster import Raster
from socmap.engine.runner import Runner
from socmap.exceptions import InputError
from socmap.grid import Grid, Window
from socmap.io.rasters.cog import Band, write_cog
from socmap.notices import Notice, note

DEFAULT_MAX_CELLS = 16_000_000
"""A larger DEM is coarsened. Counted in cells, so that a map never depends on the machine."""
SIDE_BY_SIDE_BYTES = 1_000_000_000
"""Families run at the same time only while they need less than this together."""

# The kernels count cells, and a border around them, in 32 bits.
_MAX_CELLS = 2_000_000_000
_SIDE = 1024


def coarsening(
    grid: Grid, names: Collection[str], coarse_m: float | None, most_cells: int | None = None
) -> tuple[int, list[Notice]]:
    """How many of the grid's cells make the side of one working cell, and any warning."""
    cell_m = math.sqrt(math.prod(grid.ground_cell_m))
    if not names:
        return 1, []
    if coarse_m is not None:
        factor = max(1, round(coarse_m / cell_m))
        if factor > 1 and factor > max(grid.shape) / 3:
            raise InputError(
                f"covariates.scales.coarse_m is {coarse_m:g} m, which leaves under three cells "
                f"across a DEM of {max(grid.shape) * cell_m:g} m. Use a smaller value."
            )
        return factor, []
    factor = math.ceil(math.sqrt(grid.cells / (most_cells or DEFAULT_MAX_CELLS)))
    if factor == 1:
        return 1, []
    needed_gb = _bytes_per_cell(names) * grid.cells / 1e9
    return factor, [
        note(
            "coarse_terrain",
            f"The DEM has {grid.cells:,} cells, so these layers were computed on cells of "
            f"{factor * cell_m:.4g} m and interpolated: {', '.join(names)}.",
            f"For full detail, which needs {needed_gb:.1f} GB, set covariates.scales.coarse_m "
            f"to {cell_m:.4g}.",
        )
    ]


def make_whole_dem_layers(
    runner: Runner,
    elevation: Raster,
    scales: Scales,
    factor: int,
    targets: Mapping[str, tuple[Draft, Band]],
) -> None:
    """Write each named layer into its draft, with one task for each family."""
    if not targets:
        return
    families: dict[Family, dict[str, tuple[Path, Band]]] = defaultdict(dict)
    for name, (draft, band) in targets.items():
        families[LAYERS[name].family][name] = draft.raster_path(name), band
    needed_bytes = _bytes_per_cell(targets) * math.prod(_working_shape(elevation.grid, factor))
    job = _FamilyJob(elevation, elevation.grid.ground_cell_m, scales, factor, runner.spare_threads)
    at_once = max(1, SIDE_BY_SIDE_BYTES // needed_bytes)
    for written in runner.each("Terrain", job, families.values(), at_once):
        for name, statistics in written.items():
            draft, band = targets[name]
            draft.record_raster(name, elevation.grid, band, statistics)


def on_fine_cells(coarse: FloatArray, factor: int, window: Window, kind: str) -> FloatArray:
    """Amounts are interpolated. Classes and directions take the value of their coarse cell."""
    rows, columns = (np.arange(part.start, part.stop) for part in window.slices)
    if kind == "continuous":
        return refine(coarse, factor, rows, columns)
    return coarse[np.ix_(rows // factor, columns // factor)]


def _bytes_per_cell(names: Collection[str]) -> int:
    return max(LAYERS[name].family.bytes_per_cell or 0 for name in names)


def _working_shape(grid: Grid, factor: int) -> tuple[int, int]:
    return math.ceil(grid.height / factor), math.ceil(grid.width / factor)


def _memory_bytes() -> int:
    """What this machine or its container allows."""
    from distributed.system import memory_limit

    return memory_limit()


@dataclass(frozen=True)
class _FamilyJob:
    elevation: Raster
    cell_m: tuple[float, float]
    scales: Scales
    factor: int
    threads: int

    def __call__(self, targets: Mapping[str, tuple[Path, Band]]) -> dict[str, dict[str, Any]]:
        self._refuse_too_large(targets)
        cell_m = self.cell_m[0] * self.factor, self.cell_m[1] * self.factor
        written = {}
        terrain = Terrain(self._heights_m(), cell_m, self.scales, self.elevation.grid.bearings_deg)
        for name, values in terrain.derive(targets):
            path, band = targets[name]
            blocks = self._blocks(values, band)
            written[name] = write_cog(path, self.elevation.grid, band, blocks, self.threads)
        return written

    def _refuse_too_large(self, names: Collection[str]) -> None:
        """Checked where the work is done, since a cluster's workers have their own memory."""
        cells = math.prod(_working_shape(self.elevation.grid, self.factor))
        if cells <= DEFAULT_MAX_CELLS:
            return
        allowed = min(_MAX_CELLS, 0.8 * _memory_bytes() / _bytes_per_cell(names))
        if cells > allowed:
            factor = math.ceil(math.sqrt(self.elevation.grid.cells / allowed))
            raise InputError(
                f"{', '.join(names)}: {cells:,} cells need "
                f"{cells * _bytes_per_cell(names) / 1e9:.1f} GB of memory at once, and this "
                f"machine can take {allowed:,.0f} cells. Set covariates.scales.coarse_m to "
                f"{factor * math.sqrt(math.prod(self.cell_m)):.4g} or more, or leave it out."
            )

    def _heights_m(self) -> FloatArray:
        if self.factor == 1:
            return self.elevation.read()
        grid, factor = self.elevation.grid, self.factor
        heights_m = np.empty(_working_shape(grid, factor), np.float32)
        for window in grid.whole.split(factor * max(1, _SIDE // factor)):
            part = coarsen(self.elevation.read(window), factor)
            heights_m[Window(window.row // factor, window.column // factor, *part.shape).slices] = (
                part
            )
        return heights_m

    def _blocks(self, values: FloatArray, band: Band) -> Iterator[tuple[Window, FloatArray]]:
        for window in self.elevation.grid.whole.split(_SIDE):
            if self.factor == 1:
                yield window, values[window.slices]
                continue
            block = on_fine_cells(values, self.factor, window, band.kind)
            yield window, np.where(np.isnan(self.elevation.read(window)), np.nan, block)

"""The cells that lie far enough from an edge to be drawn."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import ndimage

from socmap.arrays import BoolArray, FloatArray
from socmap.config import Config
from socmap.exceptions import InputError
from socmap.grid import Window
from socmap.io.vectors import Polygons
from socmap.io.zones import read_zones
from socmap.jobs.design.strata import SIDE, StrataMap, Stratification
from socmap.messages import some_of
from socmap.monitoring.change import MIN_SITES
from socmap.notices import Notice, caution, note

_SHARE_THAT_MATTERS = 0.2


@dataclass(frozen=True)
class Interior:
    """Edges are those of the area, its exclusions, its zones, and classes that are strata.

    The outlines of clusters are nothing on the ground, and do not count.
    """

    strata: StrataMap
    edge_m: float
    strata_have_edges: bool
    zones: Polygons | None

    @classmethod
    def of(cls, strata: StrataMap, edge_m: float, how: Stratification, config: Config) -> Self:
        zones = None
        if edge_m and config.zones:
            read = read_zones(config.zones, strata.raster.grid.crs)
            zones = Polygons(read.shapes, list(read.names))
        return cls(strata, edge_m, not how.count, zones)

    def cells(self, window: Window) -> BoolArray:
        if not self.edge_m:
            return np.ones(window.shape, bool)
        raster = self.strata.raster
        width_m, height_m = raster.grid.ground_cell_m
        halo = min(math.ceil(self.edge_m / min(width_m, height_m)), max(raster.grid.shape)) + 1
        codes, grown = raster.read(window, halo), window.grown(halo)
        at_edge = _at_edge(codes if self.strata_have_edges else 0 * codes)
        if self.zones:
            numbers = np.arange(len(self.zones.shapes), dtype=float)
            at_edge |= _at_edge(self.zones.burn(raster.grid.part(grown), numbers))
        if not at_edge.any():
            return np.ones(window.shape, bool)
        # The true edge lies beyond the centres of the outermost cells, so this errs inwards.
        distance_m = ndimage.distance_transform_edt(~at_edge, sampling=(height_m, width_m))
        return np.asarray(distance_m[window.within(grown).slices] >= self.edge_m - 1e-6)

    def table(self, warnings: list[Notice]) -> pd.DataFrame:
        """The strata, with the `cells` that can be drawn. Their areas stay whole."""
        table, raster = self.strata.table, self.strata.raster
        if not self.edge_m:
            return table
        cells = np.zeros(len(table), int)
        for window in raster.grid.whole.split(SIDE):
            codes = raster.read(window)
            inside = codes[np.isfinite(codes) & self.cells(window)]
            cells += np.bincount(inside.astype(int) - 1, minlength=len(table))
        if (narrow := cells < MIN_SITES).any():
            raise InputError(
                f"--edge {self.edge_m:g} leaves no room for {MIN_SITES} sites in the stratum "
                f"{some_of(table['stratum'][narrow])}. Give a smaller --edge, or a finer "
                "grid.resolution."
            )
        share = 1 - cells.sum() / table["cells"].sum()
        problem = (
            f"--edge keeps sites off {share:.0%} of the area. The strata keep their whole areas, "
            "so estimates take the edges to be like the rest."
        )
        remedy = "To claim nothing for the edges, cut them out of grid.boundary."
        level = caution if share > _SHARE_THAT_MATTERS else note
        warnings.append(level("edges_not_sampled", problem, remedy))
        return table.assign(cells=cells)


def _at_edge(codes: FloatArray) -> BoolArray:
    known = np.nan_to_num(codes, nan=-1)
    return np.asarray(ndimage.maximum_filter(known, 3) != ndimage.minimum_filter(known, 3))

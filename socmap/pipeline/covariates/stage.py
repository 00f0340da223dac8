"""Stage `covariates`: the layers that models learn from, and the cells to map."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from socmap.config import Config
from socmap.covariates.catalogue import LAYERS
from socmap.engine.cache import Draft
from socmap.engine.cells import CellReader
from socmap.engine.chunks import TALLY
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.exceptions import InputError
from socmap.grid import Window
from socmap.io.files import file_stem
from socmap.io.rasters.cog import Band
from socmap.mapping.stock import CV0_MAP, DEPTH_FUNCTION
from socmap.notices import caution
from socmap.pipeline.classes import CLASS_MAPS
from socmap.pipeline.covariates.derived import derive_layers
from socmap.pipeline.covariates.wide_terrain import WideTerrain
from socmap.pipeline.grid.stage import GridStage
from socmap.pipeline.ground import GroundReader
from socmap.pipeline.settings import needed_covariates
from socmap.spatial.interpolator import Places

NO_HEIGHT = "the DEM has no height there"
_SAMPLED_CELLS = 4000


def no_value(layer: str) -> str:
    return f"the layer {layer} has no value there"


@dataclass(frozen=True)
class MapCells:
    """The cells to map."""

    reader: GroundReader
    needs: Mapping[str, Raster]
    """The rasters in which a site needs a value, each under what is said if it has none."""
    sample: Places
    """Some thousands of the cells, spread evenly."""
    class_layers: Mapping[str, Raster]
    """The user's layers of classes."""
    layers: GridStage
    terrain: WideTerrain | None = None
    """Where the terrain layers come from, if the run has surroundings."""
    makes_maps: bool = True
    """`validate` fits and scores the targets, and maps none."""

    @classmethod
    def of(
        cls,
        workspace: Workspace,
        layers: GridStage,
        cells: CellReader,
        needed: Mapping[str, Raster],
    ) -> Self:
        needs = {NO_HEIGHT: layers.elevation} if layers.elevation else {}
        needs |= {no_value(name): one for name, one in needed.items()}
        reader = GroundReader(cells, layers.class_maps, layers.depth_layers)
        class_layers = {name: one for name, one in needed.items() if one.kind == "categorical"}
        workspace.results.summary["sites_crs"] = cells.grid.crs
        return cls(reader, needs, _sampled_cells(workspace, cells), class_layers, layers)

    @property
    def mask(self) -> Raster:
        return self.reader.cells.mask

    def knowing(self, workspace: Workspace, classes: Mapping[str, Collection[str]]) -> Self:
        """With numbers for these classes too, in case a layer lacks some."""
        cells = self.reader.cells
        lacking = {
            name: sorted(set(keys) - set(cells.class_keys(name))) for name, keys in classes.items()
        }
        if not any(lacking.values()):
            return self
        cells = replace(cells, other_classes=lacking)
        reader, sample = replace(self.reader, cells=cells), _sampled_cells(workspace, cells)
        return replace(self, reader=reader, sample=sample)


def run_covariates(workspace: Workspace, config: Config, layers: GridStage) -> MapCells:
    """Derive the covariates, and find the cells that have them all."""
    rasters, terrain = _covariate_rasters(workspace, config, layers)
    needed = {name: raster for name, raster in rasters.items() if name not in LAYERS}
    needed |= layers.rasters | layers.depth_layers
    cells = CellReader(mapped_cells(workspace, layers.area, needed), rasters)
    for name, raster in rasters.items():
        workspace.results.add_raster(f"covariates/{file_stem(name)}", raster)
    return replace(MapCells.of(workspace, layers, cells, needed), terrain=terrain)


def _sampled_cells(workspace: Workspace, cells: CellReader) -> Places:
    """The centres of an even sample of the cells, from the cache."""

    def build(draft: Draft) -> None:
        places = cells.places_at(*cells.sample(_SAMPLED_CELLS))
        draft.save("centres", pd.DataFrame({"x": places.x, "y": places.y}))
        draft.save("covariates", pd.DataFrame(places.covariates))

    entry = workspace.cache.entry("sampled-cells", [cells], build)
    x, y = (values.to_numpy() for _, values in entry.load("centres").items())
    covariates = {name: values.to_numpy() for name, values in entry.load("covariates").items()}
    return Places(x, y, covariates, cells.kinds)


def _covariate_rasters(
    workspace: Workspace, config: Config, layers: GridStage
) -> tuple[dict[str, Raster], WideTerrain | None]:
    for name in layers.rasters:
        if name.casefold() in (*layers.class_maps, CV0_MAP, DEPTH_FUNCTION):
            raise InputError(f"covariates.rasters: socmap uses the name '{name}'. Choose another.")
    named = needed_covariates(config)
    also = [name for name in named if name in LAYERS and name not in layers.rasters]
    grid, settings, around, terrain = layers.grid, config.covariates, layers.surroundings, None
    if around and layers.elevation:
        wanted = [name for name in LAYERS if name in (*settings.terrain, *also)]
        terrain = WideTerrain.of(workspace, grid, around, wanted, settings)
        rasters = terrain.on_the_grid(workspace, grid, around)
        if "elevation" in wanted:
            rasters["elevation"] = layers.elevation
        of_bands = settings.model_copy(update={"terrain": ()})
        rasters |= derive_layers(workspace, grid, None, layers.bands, of_bands)
    else:
        rasters = derive_layers(workspace, grid, layers.elevation, layers.bands, settings, also)
    rasters |= layers.rasters
    rasters |= {
        name: layers.class_maps[name].raster for name in CLASS_MAPS if name in layers.class_maps
    }
    if unknown := [name for name in named if name not in rasters]:
        raise InputError(
            f"surface.secondary or surface.drift names '{unknown[0]}', which is neither a terrain "
            f"layer nor one of this run's covariates: {', '.join(rasters)}."
        )
    return dict(sorted(rasters.items())), terrain


def mapped_cells(workspace: Workspace, area: Raster, needed: Mapping[str, Raster]) -> Raster:
    """1 where the area has a value in every layer. What each layer costs is reported."""
    grid = area.grid

    def build(draft: Draft) -> None:
        bands = {"mapped": Band("Cells to map", internal=True)}
        draft.save("tally", workspace.map_chunks(draft, grid, bands, partial(_mask, area, needed)))

    entry = workspace.cache.entry("mapped", [area, needed], build)
    mask, tally, inside = entry.raster("mapped"), entry.load("tally"), area.statistics["cells"]
    lost = {name: tally[name] for name in needed if tally[name]}
    if not mask.statistics["cells"]:
        raise InputError(f"No cell has a value in all of {', '.join(lost)}. Check their extents.")
    if lost:
        shares = ", ".join(f"{name} {cells / inside:.1%}" for name, cells in lost.items())
        workspace.results.warnings.append(
            caution(
                "cells_lost",
                f"{inside - mask.statistics['cells']:,} of {inside:,} cells are not mapped, "
                f"because layers have no value there: {shares}.",
                "Extend or fill those layers, or leave them out.",
            )
        )
    workspace.results.summary["grid"] |= {
        "cells_mapped": mask.statistics["cells"],
        "cells_lost": lost,
    }
    return mask


def _mask(area: Raster, needed: Mapping[str, Raster], window: Window) -> dict[str, Any]:
    inside = np.isfinite(area.read(window))
    mapped, tally = inside.copy(), {}
    for name, raster in needed.items():
        present = np.isfinite(raster.read(window))
        tally[name] = (inside & ~present).sum()
        mapped &= present
    return {"mapped": np.where(mapped, 1, np.nan), TALLY: tally}

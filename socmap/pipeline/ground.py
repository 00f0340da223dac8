"""Reading the ground that models predict on, and making rasters of what they give."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from socmap.arrays import IntArray
from socmap.engine.cache import Draft
from socmap.engine.cells import CellReader, Cells
from socmap.engine.chunks import TALLY
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.grid import Window
from socmap.io.rasters.cog import Band
from socmap.mapping.ground import Classes, Ground, Modelled, Predictor, Remoteness
from socmap.pipeline.classes import ClassLayer, Read
from socmap.spatial.interpolator import Places

CellFunction = Callable[[Ground, Cells], Mapping[str, Any]]
"""Gives a value for each cell by the raster's name, and perhaps a `TALLY`."""


@dataclass(frozen=True)
class GroundReader:
    """The rasters behind each field of `Ground`. It is small enough to send to a worker."""

    cells: CellReader
    class_maps: Mapping[str, ClassLayer] = field(default_factory=dict)
    layers: Mapping[str, Raster] = field(default_factory=dict)
    modelled: Mapping[str, Mapping[str, Raster]] = field(default_factory=dict)
    remoteness: Mapping[str, Mapping[str, Raster]] = field(default_factory=dict)

    @property
    def legends(self) -> dict[str, dict[int, tuple[str, str]]]:
        return {name: layer.spellings for name, layer in self.class_maps.items()}

    def only(self, covariates: Iterable[str]) -> Self:
        at_hand = [name for name in covariates if name in self.cells.covariates]
        return replace(self, cells=self.cells.only(at_hand))

    def at(self, rows: IntArray, columns: IntArray) -> Ground:
        """At the centres of scattered mapped cells."""
        places = self.cells.places_at(rows, columns)
        return self.ground(places, lambda raster: raster.at(rows, columns))

    def ground(self, places: Places, read: Read) -> Ground:
        def values(rasters: Mapping[str, Raster]) -> dict[str, Any]:
            return {name: read(raster) for name, raster in rasters.items()}

        numbers = {name: read(layer.raster) for name, layer in self.class_maps.items()}
        classes = Classes.of(numbers, self.legends, len(places))
        ground = Ground(places, classes, values(self.layers))
        for name, rasters in self.modelled.items():
            ground.modelled[name] = Modelled(**values(rasters))
        for name, rasters in self.remoteness.items():
            found = values(rasters)
            ground.remoteness[name] = Remoteness(**found | {"inside": found["inside"] == 1})
        return ground


def map_ground(
    workspace: Workspace,
    draft: Draft,
    reader: GroundReader,
    bands: Mapping[str, Band],
    function: CellFunction,
) -> Mapping[str, float]:
    """Write a raster for each band, and return the summed tallies."""
    chunk = partial(_chunk, reader, tuple(bands), function)
    return workspace.map_chunks(draft, reader.cells.grid, bands, chunk)


def _chunk(
    reader: GroundReader, names: Iterable[str], function: CellFunction, window: Window
) -> dict[str, Any]:
    cells = reader.cells.read(window)
    if not len(cells):
        return dict.fromkeys(names, cells.spread(np.nan))
    found = function(reader.ground(cells.places, cells.read), cells)
    return {name: cells.spread(found[name]) for name in names} | {TALLY: found.get(TALLY, {})}


def map_means(
    workspace: Workspace, step: str, predictor: Predictor, reader: GroundReader
) -> dict[str, dict[str, Raster]]:
    """Each target's `mean` and `variance`, which need no fit if they are cached."""
    bands = {one.name: Band(one.description, one.unit) for one in predictor.targets}
    variances = {f"{name}_variance": Band("Variance of the model", internal=True) for name in bands}

    def build(draft: Draft) -> None:
        needed = reader.only(predictor.covariates)
        map_ground(workspace, draft, needed, bands | variances, partial(_means, predictor))

    entry = workspace.cache.entry(step, [predictor, reader, bands], build)
    return {
        name: {"mean": entry.raster(name), "variance": entry.raster(f"{name}_variance")}
        for name in bands
    }


def _means(predictor: Predictor, ground: Ground, _: Cells) -> dict[str, Any]:
    rasters: dict[str, Any] = {}
    for name, modelled in predictor.predict(ground).items():
        rasters |= {name: modelled.mean, f"{name}_variance": modelled.variance}
    return rasters

"""What a run's layers hold at the sites, on its grid and beyond it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from socmap.arrays import Array, BoolArray, FloatArray
from socmap.config import Config
from socmap.covariates import spectral
from socmap.covariates.catalogue import INDICES
from socmap.engine.cache import Draft
from socmap.engine.cells import CellReader
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.grid import Window
from socmap.io.rasters.class_maps import ClassNames, codes_at
from socmap.mapping.ground import CLASS_MAPS, Classes, Ground
from socmap.names import name_key
from socmap.pipeline.classes import as_map_class
from socmap.pipeline.covariates.derived import IndexChunk
from socmap.pipeline.covariates.stage import NO_HEIGHT, MapCells, no_value
from socmap.pipeline.grid.alignment import UnwrittenLayer, depth_layer_unit
from socmap.pipeline.grid.stage import depth_sources
from socmap.pipeline.grid.surroundings import Surroundings, values_at
from socmap.spatial.interpolator import Places

OFF_THE_MAP = "it lies off the map"


@dataclass(frozen=True)
class SiteLayers:
    """Tables with a row for each site. Classes go by name, so the tables suit any map."""

    covariates: pd.DataFrame
    depth: pd.DataFrame
    """What depth models read."""
    classes: pd.DataFrame
    """For each class map its name and `_code`. `is_relabelled` if the survey differs from it."""
    faults: pd.DataFrame
    """`reason`, for a site that the layers cannot describe."""

    @classmethod
    def from_tables(cls, read: Callable[[str], pd.DataFrame]) -> Self:
        count = len(read("faults"))
        return cls(*(read(one.name).reindex(range(count)) for one in fields(cls)))

    def take(self, rows: Array) -> Self:
        return type(self)(*(table.iloc[rows] for table in vars(self).values()))

    @property
    def class_keys(self) -> dict[str, set[str]]:
        """Those of each covariate of classes."""
        named = self.covariates.select_dtypes(exclude="number")
        return {str(name): set(map(name_key, own.dropna().unique())) for name, own in named.items()}

    def ground(self, x: FloatArray, y: FloatArray, cells: CellReader) -> Ground:
        """At these positions in metres, with classes numbered as the `cells` have them."""
        covariates, named = {}, self.class_keys
        for name in cells.covariates:
            values = self.covariates[name]
            if name in named:
                number = {key: rank for rank, key in enumerate(cells.class_keys(name))}
                values = values.map({one: number[name_key(one)] for one in values.unique()})
            covariates[name] = values.to_numpy(np.float32)
        layers = {str(name): values.to_numpy() for name, values in self.depth.items()}
        return Ground(Places(x, y, covariates, cells.kinds), self.as_classes(), layers)

    def as_classes(self) -> Classes:
        numbers, legends = {}, {}
        for name in (name for name in CLASS_MAPS if name in self.classes):
            spellings = list(zip(self.classes[name], self.classes[f"{name}_code"], strict=True))
            number = {one: rank for rank, one in enumerate(dict.fromkeys(spellings))}
            numbers[name] = np.array([number[one] for one in spellings], np.int64)
            legends[name] = dict(enumerate(number))
        return Classes.of(numbers, legends, len(self.faults))


def read_site_layers(
    workspace: Workspace, config: Config, cells: MapCells, sites: pd.DataFrame, teaches: bool
) -> SiteLayers:
    """`sites` are on the grid's system. Those that are to teach a model may lie beyond the grid,
    and keep the land use and soil that the survey gives them."""
    around = cells.layers.surroundings if teaches else None
    sources = {name: getattr(config, name) for name in cells.reader.class_maps}
    where = sites[["x", "y", "row", "column", *(sources if teaches else ())]]

    def build(draft: Draft) -> None:
        found = _on_the_grid(cells, where)
        if around:
            _add_surroundings(found, workspace, config, cells, around, where)
        for name in sources if teaches else ():
            _relabel(found, name, ClassNames.of(sources[name]), cells, where[name])
        for name, table in vars(found).items():
            draft.save(name, table)

    beyond = around and [around, cells.terrain, config.covariates, depth_sources(config)]
    inputs = [cells.reader, cells.needs, where, sources, beyond]
    return SiteLayers.from_tables(workspace.cache.entry("sites", inputs, build).load)


def _on_the_grid(cells: MapCells, sites: pd.DataFrame) -> SiteLayers:
    rows, columns = sites["row"].to_numpy(), sites["column"].to_numpy()
    read: dict[str, FloatArray] = {}

    def at(raster: Raster) -> FloatArray:
        if raster.key not in read:
            read[raster.key] = raster.at(rows, columns)
        return read[raster.key]

    reader, index = cells.reader, range(len(sites))
    covariates = {name: _named(one, at(one)) for name, one in reader.cells.covariates.items()}
    classes = {"is_relabelled": pd.Series(False, index)}
    for name, layer in reader.class_maps.items():
        codes = {one.number: one.code for one in layer.legend}
        classes[name] = _named(layer.raster, at(layer.raster))
        classes[f"{name}_code"] = pd.Series(at(layer.raster)).map(codes).astype(object)
    faults = {"it has no coordinates": sites["x"].isna().to_numpy(), OFF_THE_MAP: rows < 0}
    faults |= {why: np.isnan(at(raster)) for why, raster in cells.needs.items()}
    return SiteLayers(
        pd.DataFrame(covariates, index),
        pd.DataFrame({name: at(raster) for name, raster in reader.layers.items()}, index),
        pd.DataFrame(classes),
        pd.DataFrame({"reason": first_fault(faults)}),
    )


def first_fault(faults: Mapping[str, BoolArray]) -> pd.Series:
    """For each site, the first reason that holds; missing if none does."""
    reasons = pd.Series(np.select(list(faults.values()), list(faults), ""), dtype=object)
    return reasons.where(reasons != "")


def _named(raster: Raster, values: FloatArray) -> pd.Series:
    numbers = pd.Series(values)
    return numbers.map(dict(raster.classes)).astype(object) if raster.classes else numbers


def _add_surroundings(
    found: SiteLayers,
    workspace: Workspace,
    config: Config,
    cells: MapCells,
    around: Surroundings,
    sites: pd.DataFrame,
) -> None:
    x, y = sites["x"].to_numpy(), sites["y"].to_numpy()
    rows, columns, is_near = around.grid.locate(x, y)
    beyond = np.flatnonzero(is_near & (sites["row"].to_numpy() < 0))
    if not len(beyond):
        return
    rasters, x, y = cells.reader.cells.covariates, x[beyond], y[beyond]
    each = partial(workspace.runner.each, "Sites beyond the map")
    at = partial(values_at, rows=rows[beyond], columns=columns[beyond], each=each)

    given: dict[str, Any] = dict(config.covariates.rasters)
    given |= {str(name): source for name, source in config.covariates.bands.items()}
    amounts = {name: one for name, one in given.items() if not rasters[name].classes}
    terrain = at(cells.terrain) if cells.terrain else {}
    values = at(partial(_read, {n: UnwrittenLayer(around.grid, s) for n, s in amounts.items()}))
    for name in config.covariates.indices:
        white = IndexChunk(name, {band: rasters[band] for band in INDICES[name].bands}).white
        values[name] = spectral.spectral_index(name, values, white)
    covariates = {name: _named(rasters[name], terrain[name]) for name in rasters if name in terrain}
    covariates |= {name: pd.Series(own, dtype=np.float32) for name, own in values.items()}
    class_maps = {name: getattr(config, name) for name in cells.reader.class_maps}
    for name, source in {**given, **class_maps}.items():
        if name not in amounts:
            codes, names = codes_at(source, x, y, around.grid.crs), ClassNames.of(source)
            covariates[name] = pd.Series([code and names(code) for code in codes], dtype=object)
            if name in class_maps:
                found.classes.loc[beyond, name] = covariates[name].to_numpy()
                found.classes.loc[beyond, f"{name}_code"] = np.array(codes, object)
    unwritten = {
        name: UnwrittenLayer(around.grid, source, depth_layer_unit(name))
        for name, source in depth_sources(config).items()
    }
    depth = at(partial(_read, unwritten))

    faults = {NO_HEIGHT: np.isnan(terrain["elevation"])} if terrain else {}
    for table, layers in ((found.covariates, covariates), (found.depth, depth)):
        for name, own in layers.items():
            table.loc[beyond, name] = np.asarray(own)
            faults[no_value(name)] = np.asarray(pd.isna(own))
    found.faults.loc[beyond, "reason"] = first_fault(faults).to_numpy() if faults else None


def _read(layers: Mapping[str, UnwrittenLayer], window: Window) -> dict[str, FloatArray]:
    return {name: layer.read(window) for name, layer in layers.items()}


def _relabel(
    found: SiteLayers, name: str, names: ClassNames, cells: MapCells, recorded: pd.Series
) -> None:
    """What the surveyor saw wins where it is one of the map's classes."""
    mapped, legend = found.classes[name], cells.reader.class_maps[name].legend
    code_of = dict(zip(mapped, found.classes[f"{name}_code"], strict=True))
    code_of |= {one.name: one.code for one in reversed(legend)}
    spelling = {name_key(one): one for one in (*names.configured, *code_of) if pd.notna(one)}
    known = {seen: as_map_class(seen, names, spelling) for seen in recorded.dropna().unique()}
    own = recorded.reset_index(drop=True).map(known).astype(object)
    differs = own.notna() & mapped.notna() & (own.map(name_key) != mapped.map(name_key))
    found.classes.loc[differs, "is_relabelled"] = True
    found.classes.loc[differs, name] = own[differs]
    found.classes.loc[differs, f"{name}_code"] = [code_of.get(one, one) for one in own[differs]]
    if name in found.covariates:
        found.covariates.loc[differs, name] = own[differs]

"""Bringing one of the user's layers onto the grid, as a cached raster."""

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from socmap.arrays import FloatArray
from socmap.config.maps import OTHER, ClassMap, Dem
from socmap.config.section import LayerSource, RasterSource
from socmap.engine.cache import Draft
from socmap.engine.chunks import TALLY, ChunkFunction, map_chunks
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.exceptions import InputError
from socmap.grid import Grid, Window
from socmap.io.rasters.class_maps import (
    MAX_CLASSES,
    ClassNames,
    MapClass,
    make_legend,
    open_class_raster,
    read_class_polygons,
    whole_codes,
)
from socmap.io.rasters.cog import Band
from socmap.io.rasters.declared_units import conversion, declared_unit, metres_per_height_unit
from socmap.io.rasters.missing_codes import (
    SENTINELS,
    doubtful_code_warnings,
    sentinel_warnings,
    zero_height_warnings,
    zero_warnings,
)
from socmap.io.rasters.read import RasterFile, open_raster
from socmap.io.rasters.resampling import Smoothness
from socmap.io.rasters.stored_codes import stale_scale_warnings, with_fill_codes
from socmap.io.units import FACTORS, Quantity, unit_in_name
from socmap.io.vectors import Polygons, read_polygons
from socmap.names import name_key
from socmap.notices import Notice, caution
from socmap.pipeline.classes import ClassLayer

# Fixed, because GDAL's resampling varies in the last digits with the window.
_SIDE = 512
_LAYER = "layer"
_HEIGHTS_M = (-11_000, 9_000)


def _aligned(
    workspace: Workspace, name: str, inputs: Any, build: Callable[[Draft], list[Notice]]
) -> tuple[Raster, Any]:
    entry = workspace.cache.entry(
        f"aligned-{name}", inputs, lambda draft: draft.save_notices(build(draft))
    )
    workspace.results.warnings += entry.notices()
    return entry.raster(_LAYER), entry


def _write(
    workspace: Workspace, draft: Draft, grid: Grid, band: Band, function: ChunkFunction, path: Path
) -> tuple[Counter[str], list[Notice]]:
    tally = map_chunks(
        workspace.runner, draft, grid, _SIDE, {_LAYER: replace(band, is_input=True)}, function
    )
    if not tally["cells"]:
        raise InputError(
            f"{path} has no value anywhere on the grid. Check that it covers the map and that its "
            "coordinate system is right."
        )
    return tally, sentinel_warnings(tally, path.name)


def _with_count(values: FloatArray, tally: Counter[str] | None = None) -> dict[str, Any]:
    return {_LAYER: values, TALLY: {**(tally or {}), "cells": np.isfinite(values).sum()}}


def _burn(polygons: Polygons, numbers: FloatArray, grid: Grid, window: Window) -> dict[str, Any]:
    return _with_count(polygons.burn(grid.part(window), numbers))


def _resample(
    file: RasterFile, grid: Grid, smoothness: Smoothness, factor: float, window: Window
) -> dict[str, Any]:
    tally: Counter[str] = Counter()
    values = file.read_onto(grid, window, smoothness, tally) * factor
    tally["impossible"] = int(((values < _HEIGHTS_M[0]) | (values > _HEIGHTS_M[1])).sum())
    return _with_count(values, tally)


def align_dem(workspace: Workspace, grid: Grid, source: Dem) -> Raster:
    """Heights in metres."""

    def build(draft: Draft) -> list[Notice]:
        file = open_raster(source, "heights")
        file.check_suits(grid)
        factor, warnings = metres_per_height_unit(file, source)
        resample = partial(_resample, file, grid, "heights", factor)
        tally, found = _write(workspace, draft, grid, Band("Elevation", "m"), resample, file.path)
        if tally["impossible"]:
            raise InputError(
                f"{file.path} has {tally['impossible']:,} heights that no land has in metres. Give "
                "its unit or missing-value code, as in dem: {path: ..., unit: ft, nodata: 99999}."
            )
        found += doubtful_code_warnings(tally, file.path.name)
        found += stale_scale_warnings(file, source)
        return warnings + found + zero_height_warnings(tally, file.path.name)

    return _aligned(workspace, "dem", [grid, source], build)[0]


def align_values(
    workspace: Workspace,
    grid: Grid,
    name: str,
    source: RasterSource,
    wanted: tuple[Quantity, str] | None = None,
    is_band: bool = False,
) -> Raster:
    """A continuous layer, from a raster or from polygons with a numeric `field`.

    One that declares another unit of the `wanted` quantity is converted.
    """

    def build(draft: Draft) -> list[Notice]:
        function, unit, found = _values_function(grid, source, wanted)
        band = Band(name, wanted[1] if wanted else unit or "unknown")
        tally, warnings = _write(workspace, draft, grid, band, function, source.path)
        warnings += doubtful_code_warnings(tally, source.path.name)
        return warnings + found + zero_warnings(tally, source.path.name, is_band)

    return _aligned(workspace, name, [grid, source, wanted, is_band], build)[0]


def _values_function(
    grid: Grid, source: RasterSource, wanted: tuple[Quantity, str] | None
) -> tuple[ChunkFunction, str | None, list[Notice]]:
    """With the unit that the source states, and any doubts about its scale."""
    if isinstance(source, LayerSource) and source.field:
        polygons = read_polygons(source, grid.crs, source.field, near=grid.bounds)
        numbers = _numbers(polygons, source) * (source.scale or 1) + (source.offset or 0)
        unit = unit_in_name(source.field, wanted[0]) if wanted and not source.scale else None
        if wanted and unit:
            numbers *= FACTORS[wanted[0]][unit] / FACTORS[wanted[0]][wanted[1]]
        return partial(_burn, polygons, numbers, grid), unit, []
    file, factor = with_fill_codes(open_raster(source, "values")), 1.0
    file.check_suits(grid)
    if wanted:
        factor = conversion(file, wanted[0], declared_unit(file, wanted[0]), wanted[1])
    function = partial(_resample, file, grid, "values", factor)
    return function, file.unit, stale_scale_warnings(file, source)


@dataclass(frozen=True)
class UnwrittenLayer:
    """A layer on a grid too wide to write it on. Each window is resampled when it is read."""

    grid: Grid
    source: RasterSource
    wanted: tuple[Quantity, str] | None = None

    @cached_property
    def _function(self) -> ChunkFunction:
        if not isinstance(self.source, Dem):
            return _values_function(self.grid, self.source, self.wanted)[0]
        file = open_raster(self.source, "heights")
        factor = metres_per_height_unit(file, self.source)[0]
        return partial(_resample, file, self.grid, "heights", factor)

    def read(self, window: Window, halo: int = 0) -> FloatArray:
        return np.asarray(self._function(window.grown(halo))[_LAYER], np.float32)


def align_band(workspace: Workspace, grid: Grid, name: str, source: RasterSource) -> Raster:
    return align_values(workspace, grid, name, source, is_band=True)


def align_depth_layer(workspace: Workspace, grid: Grid, name: str, source: LayerSource) -> Raster:
    return align_values(workspace, grid, name, source, depth_layer_unit(name))


def depth_layer_unit(name: str) -> tuple[Quantity, str]:
    return ("content", "percent") if name in ("clay", "sand") else ("length", "cm")


def _numbers(polygons: Polygons, source: LayerSource) -> FloatArray:
    try:
        numbers = np.array([np.nan if text is None else float(text) for text in polygons.values])
    except ValueError as error:
        raise InputError(
            f"{source.path}: the attribute '{source.field}' must hold numbers ({error}). "
            "For a covariate of classes, add `categorical: true`."
        ) from error
    missing = SENTINELS if source.nodata is None else (*SENTINELS, source.nodata)
    return np.where(np.isin(numbers, missing), np.nan, numbers)


def align_classes(workspace: Workspace, grid: Grid, name: str, source: LayerSource) -> ClassLayer:
    classes = source.classes if isinstance(source, ClassMap) else {}

    def build(draft: Draft) -> list[Notice]:
        names = ClassNames.of(source)
        prepare = _polygon_classes if source.field else partial(_raster_classes, workspace)
        legend, function = prepare(grid, source, names)
        labels = {item.number: item.name for item in legend}
        band = Band(name, "class", "categorical", labels)
        warnings = _write(workspace, draft, grid, band, function, source.path)[1]
        draft.save("legend", [asdict(item) for item in legend])
        absent = [
            label
            for label, codes in classes.items()
            if label not in labels.values() and OTHER not in map(name_key, codes)
        ]
        if absent:
            codes = ", ".join(
                item.code if item.name in (item.code, *classes) else f"{item.code} ({item.name})"
                for item in legend[:30]
            )
            warnings.append(
                caution(
                    "class_absent",
                    f"No code of {name} class {', '.join(absent)} occurs on the grid. "
                    f"{source.path.name} has: {codes}.",
                    "Check `classes`.",
                )
            )
        return warnings

    raster, entry = _aligned(workspace, name, [grid, source], build)
    legend = [MapClass(**item) for item in entry.load("legend")]
    present = raster.statistics["cells_by_code"]
    return ClassLayer(raster, [item for item in legend if str(item.number) in present])


def _polygon_classes(
    grid: Grid, source: LayerSource, names: ClassNames
) -> tuple[list[MapClass], ChunkFunction]:
    polygons = read_class_polygons(source, grid.crs, grid.bounds)
    legend = make_legend(filter(None, polygons.values), names, source.path)
    number_of = {name_key(item.code): item.number for item in legend}
    numbers = np.array([number_of[name_key(v)] if v else np.nan for v in polygons.values])
    return legend, partial(_burn, polygons, numbers, grid)


def _raster_classes(
    workspace: Workspace, grid: Grid, source: LayerSource, names: ClassNames
) -> tuple[list[MapClass], ChunkFunction]:
    file = open_class_raster(source)
    file.check_suits(grid)
    under = file.window_under(grid, halo=2)
    parts = workspace.runner.each(
        "Classes", partial(_codes, file), under.split(1024) if under else []
    )
    legend = make_legend(map(str, set().union(*parts)), names, source.path)
    pairs = sorted((float(item.code), item.number) for item in legend)
    return legend, partial(_renumber, file, grid, np.array(pairs).reshape(-1, 2))


def _codes(file: RasterFile, window: Window) -> set[int]:
    values = file.read(window)
    distinct = np.unique(values[np.isfinite(values)])
    return {int(code) for code in whole_codes(distinct, file.path)[: MAX_CLASSES + 1]}


def _renumber(file: RasterFile, grid: Grid, pairs: FloatArray, window: Window) -> dict[str, Any]:
    tally: Counter[str] = Counter()
    values = np.round(file.read_onto(grid, window, "classes", tally))
    present = np.isfinite(values)
    values[present] = pairs[np.searchsorted(pairs[:, 0], values[present]), 1]
    return _with_count(values, tally)

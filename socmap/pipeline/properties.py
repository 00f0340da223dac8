"""Stage `properties`: each layer takes Cv0's way to a map, its scores and its intervals."""

import math

import numpy as np

from socmap.config import Config
from socmap.config.depth import Depth
from socmap.engine.workspace import RunRecord, Workspace
from socmap.exceptions import InputError
from socmap.io.survey.properties import PropertyLayer
from socmap.mapping.interpolation import Interpolation
from socmap.messages import counted
from socmap.notices import Notice, note
from socmap.pipeline.covariates.stage import MapCells
from socmap.pipeline.covariates.unsampled import unsampled_class_warnings
from socmap.pipeline.errors.intervals import with_intervals
from socmap.pipeline.maps import MappedTarget
from socmap.pipeline.settings import model_settings
from socmap.pipeline.sites import PlacedSurvey, folds_of
from socmap.pipeline.targets import interpolate


def record_property_sites(results: RunRecord, config: Config, placed: PlacedSurvey) -> None:
    """Beside stocks, whose stages account for every site, this only adds rows to sites.csv."""
    values = np.array([layer.values for layer in placed.measured.properties])
    has_value = np.isfinite(values).sum(axis=0) > 0
    if not config.maps_stocks:
        placed.record(results, has_value, "it has no value of any property", "for the maps")
        return
    table = placed.sites.table
    more = table[has_value[table.index] & ~table["site"].isin(results.sites["site"])]
    if len(more):
        inside = (more["from_map_m"] == 0).astype(np.int64)
        results.add_sites(more[["site", "x", "y", "land_use", "soil"]].assign(inside=inside))


def run_properties(
    workspace: Workspace, config: Config, placed: PlacedSurvey, cells: MapCells
) -> list[MappedTarget]:
    """No layer's cached work depends on another layer."""
    results, mapped = workspace.results, []
    results.warnings += _keys_of_stocks(config)
    own = (name for name in results.rasters if not name.startswith("covariates/"))
    taken = {name.rpartition("/")[2].casefold() for name in (*own, *results.sites)}
    for layer in placed.measured.properties:
        if layer.name.casefold() in taken:
            raise InputError(
                f"properties: this run's stocks already write a {layer.name!r}. Choose another "
                f"name, and set its `column` to {layer.column!r}."
            )
    for layer in placed.measured.properties:
        mapped += with_intervals(workspace, config, [_map(workspace, config, placed, cells, layer)])
    return mapped


def _keys_of_stocks(config: Config) -> list[Notice]:
    """Adding `properties` to a job of stocks turns them off, which must not go unsaid."""
    are_set = {
        "depth": config.depth != Depth(),
        "errors.new_sites": config.errors.new_sites,
        "samples.columns.soc": any(table.columns.soc for table in config.samples),
        "samples.units.soc": any(table.units.soc for table in config.samples),
    }
    keys = [key for key, is_set in are_set.items() if is_set]
    if config.maps_stocks or not keys:
        return []
    problem = f"No stock is mapped, and these keys are for stocks: {', '.join(keys)}."
    return [note("keys_unused", problem, "For stocks as well, add `stock: {}`.")]


def _map(
    workspace: Workspace,
    config: Config,
    placed: PlacedSurvey,
    cells: MapCells,
    layer: PropertyLayer,
) -> MappedTarget:
    results, name = workspace.results, layer.name
    target, sites = placed.measured_at(layer, f"a value of {name}")
    sites = sites.tested_near_the_map(np.isfinite(target.values))
    folds = folds_of(workspace, sites)
    results.add_site_column(name, sites.names, target.values)
    settings = model_settings(config, workspace.runner.workers)
    predictor = Interpolation(target, sites.places, settings)
    fitted = interpolate(workspace, predictor, sites, folds.fold, cells)

    fold_columns = [f"{name}_fold"]
    if "folds" not in results.summary:
        results.summary["folds"] = folds.summary
        fold_columns.append("fold")
    for column in fold_columns:
        results.add_site_column(column, sites.names, folds.fold)
        results.sites[column] = results.sites[column].astype("Int64")
    missing = len(placed.sites) - len(sites)
    results.summary.setdefault("properties", {})[name] = {
        "title": layer.label,
        "column": layer.column,
        "unit": layer.unit,
        "depth_cm": layer.depth_cm,
        "by_spline": layer.by_spline,
        "range": [end if math.isfinite(end) else None for end in layer.bounds],
        "sites": len(sites),
        "sites_without_a_value": missing,
        "folds": folds.summary,
        **fitted.summary,
    }
    if missing and not layer.by_spline:
        problem = f"{name} has no value at {counted(missing, 'site')}, and rests on the others."
        results.warnings.append(note("values_missing", problem, "Fill them in to have them used."))
    unsampled = unsampled_class_warnings(workspace, cells, sites)
    results.warnings += [one.about(name) if missing else one for one in unsampled]
    return fitted.mapped

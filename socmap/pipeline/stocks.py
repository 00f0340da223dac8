"""Stage `stock`: a map for each depth interval, scored against measured stocks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray, IntArray
from socmap.config import Config
from socmap.engine.cache import Draft, Entry
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.grid import Window
from socmap.mapping.area import SurveyedArea, can_stand_alone
from socmap.mapping.model import MapModel, RockReading, beside_each_other
from socmap.mapping.routes import FromClassMeans, FromSurface
from socmap.mapping.sites import Sites
from socmap.mapping.stock import DEPTH_FUNCTION, LEAST_PROFILES
from socmap.mapping.validation import HeldOut
from socmap.notices import caution, note
from socmap.pipeline.covariates.stage import MapCells
from socmap.pipeline.depth.stage import DepthStage, learn_depth
from socmap.pipeline.ground import GroundReader, map_means
from socmap.pipeline.maps import CHECKED_SITES, MappedTarget, stock_unit
from socmap.pipeline.sites import folds_of
from socmap.pipeline.targets import (
    Interpolated,
    held_out_in,
    validate_interpolation,
    validation,
)
from socmap.scores import score
from socmap.soil.target import Target
from socmap.uncertainty.rock import RockLosses
from socmap.uncertainty.untested import density_relative_sd

Route = FromSurface | FromClassMeans
Rasters = dict[str, dict[str, Raster]]


def run_stock(
    workspace: Workspace,
    config: Config,
    measured: Mapping[str, Target],
    depth: DepthStage,
    surface: Interpolated,
    cells: MapCells,
) -> list[MappedTarget]:
    """`measured` has the stocks at the sites of Cv0, before thin soils are cut to their share."""
    cv0, sites, learning = surface.mapped.model, depth.sites, depth.functions.learning
    targets = [
        replace(one, values=learning.stocks(sites.names, one.interval_m))
        for one in measured.values()
    ]
    route = _route(config, targets, depth, surface)
    folds = _folds(workspace, sites, targets, cv0.held_out.fold)
    reader = replace(depth.reader, modelled=surface.mapped.known.modelled)
    (fit, rasters, if_rock), held_out = workspace.side_by_side(
        lambda own: _fit_and_map(own, config, route, sites, reader, cells),
        lambda own: _validate_all(own, route, surface, folds),
    )
    models = beside_each_other(
        MapModel(
            target=target,
            predictor=route,
            sites=sites.ground,
            held_out=held_out[target.name],
            area=_area(target, folds[target.name], cv0),
            density_error=stock_density_error(target, sites, learning.horizons),
            surface=cv0,
            if_rock=if_rock.get(target.name),
        )
        for target in targets
    )
    known = replace(reader, modelled={**reader.modelled, **rasters})
    stocks = []
    for model in models:
        check = fit.load("check")[model.target.name]
        own = dict(rasters.get(model.target.name, {}))
        if own and model.if_rock:
            own["if_rock"] = rasters[model.if_rock.name]["mean"]
            own["midway"] = _midway(workspace, own["mean"], own["if_rock"])
        stocks.append(MappedTarget(model, sites, stock_unit(config), known, own, check=check))
    _record(workspace, config, stocks, measured, depth, route.route, fit.load("model"))
    return stocks


def stock_density_error(
    target: Target, sites: Sites, horizons: pd.DataFrame
) -> tuple[float, float]:
    """`MapModel.density_error`, from the horizons of the profiles that give this stock."""
    profiles = horizons["site"].isin(sites.names[np.isfinite(target.values)])
    return density_relative_sd(sites.table, horizons[profiles], target.interval_m)


def record_route(
    workspace: Workspace,
    config: Config,
    route: str,
    stocks: Sequence[MappedTarget],
    slices: Sequence[dict[str, Any]] = (),
) -> None:
    """The section `stock` of the summary."""
    comparison = {}
    for stock in stocks:
        rivals = stock.model.held_out.rivals
        if rivals and stock.tested.scores:
            comparison[stock.target.name] = {
                name: score(stock.target.values, predicted)
                for name, predicted in rivals.items()
                if name in (route, "cells")
            }
    workspace.results.summary["stock"] = {
        "route": route,
        "unit": config.stock.unit,
        "layers": [stock.target.name for stock in stocks],
        "slices": list(slices),
        "comparison": stock_unit(config).scores(comparison),
    }


def _route(
    config: Config, targets: Sequence[Target], depth: DepthStage, surface: Interpolated
) -> Route:
    common = targets, depth.functions, depth.sites.names, depth.sites.ground
    if config.stock.route == "class_mean":
        return FromClassMeans(*common)
    name = "anchored" if config.stock.route == "auto" else config.stock.route
    return FromSurface(*common, name, surface.predictor, surface.left_out)


def _folds(
    workspace: Workspace, sites: Sites, targets: Sequence[Target], of_cv0: IntArray
) -> dict[str, IntArray]:
    measured = {target.name: np.isfinite(target.values) for target in targets}
    if all(own.all() for own in measured.values()):
        return dict.fromkeys(measured, of_cv0)
    folds: dict[str, IntArray] = {}
    for name, own in measured.items():
        folds[name] = folds_of(workspace, sites, own, [of_cv0, *folds.values()]).fold
    return folds


def _area(target: Target, fold: IntArray, cv0: MapModel) -> SurveyedArea | None:
    measured = np.isfinite(target.values)
    is_like_cv0 = measured.all() and np.array_equal(fold, cv0.held_out.fold)
    if cv0.area is None or is_like_cv0 or not can_stand_alone(measured, fold):
        return cv0.area
    return replace(cv0.area, name=target.name, measured=measured, fold=fold, within=cv0.area)


def _fit_and_map(
    workspace: Workspace,
    config: Config,
    route: Route,
    sites: Sites,
    reader: GroundReader,
    cells: MapCells,
) -> tuple[Entry, Rasters, dict[str, RockReading]]:
    # A copy, so that its fitted models are freed when the maps are made.
    own = replace(route)

    def build(draft: Draft) -> None:
        draft.save("model", own.describe())
        draft.save("check", own.at_first_sites(CHECKED_SITES))

    fit = workspace.cache.entry("fit", [own], build)
    rasters = map_means(workspace, "stock", own, reader) if cells.makes_maps else {}
    losses = _rock_losses(route, sites)
    if not losses:
        return fit, rasters, {}

    # The stocks once more, in case the profiles that stop early do so on rock.
    learning = route.depth.learning.ending_on_rock()
    depth, _ = learn_depth(workspace, config, learning, sites, replace(cells, makes_maps=False))
    renamed = [replace(one, name=f"{one.name}_if_rock") for one in route.targets]
    other = replace(route, targets=renamed, depth=depth.functions, sites=depth.sites.ground)
    if cells.makes_maps:
        plain = replace(depth.reader, modelled=reader.modelled)
        rasters |= map_means(workspace, "stock", replace(other), plain)
    readings = {name: RockReading(f"{name}_if_rock", other, losses[name]) for name in losses}
    return fit, rasters, readings


def _midway(workspace: Workspace, if_soil: Raster, if_rock: Raster) -> Raster:
    """The expectation, if the two readings are equally likely."""

    def build(draft: Draft) -> None:
        chunk = partial(_mean_of, if_soil, if_rock)
        workspace.map_chunks(draft, if_soil.grid, {"map": if_soil.band}, chunk)

    return workspace.cache.entry("midway", [if_soil, if_rock], build).raster("map")


def _mean_of(first: Raster, second: Raster, window: Window) -> dict[str, FloatArray]:
    return {"map": (first.read(window) + second.read(window)) / 2}


def _rock_losses(route: Route, sites: Sites) -> dict[str, RockLosses]:
    curves = route.depth.curves(route.sites)
    if curves.soil_depth_m is not None:
        return {}
    cv0, stops_m = sites.table["cv0"].to_numpy(), sites.table["possible_rock_m"].to_numpy()
    losses = {}
    for target in route.targets:
        is_short = stops_m < target.interval_m[1]
        whole = curves.stock(cv0, target.interval_m)
        cut = replace(curves, soil_depth_m=stops_m).stock(cv0, target.interval_m)
        is_profile = is_short | np.isfinite(target.values)
        if found := RockLosses.of(whole, np.where(is_short, cut, whole), is_profile):
            losses[target.name] = found
    return losses


def _validate_all(
    workspace: Workspace, route: Route, surface: Interpolated, folds: Mapping[str, IntArray]
) -> dict[str, HeldOut]:
    """Stocks with the same folds share one chain of fits."""
    alike: dict[bytes, list[Target]] = {}
    for target in route.targets:
        alike.setdefault(folds[target.name].astype(np.int64).tobytes(), []).append(target)

    def validate(targets: list[Target], own: Workspace) -> dict[str, HeldOut]:
        fold, cv0 = folds[targets[0].name], surface.mapped.model.held_out
        if not np.array_equal(fold, cv0.fold):
            entry = validate_interpolation(own, surface.predictor, fold, explain=False)
            cv0 = held_out_in(entry, surface.predictor.target)
        hold_out = partial(route.hold_out, only=targets, cv0=cv0)
        entry = validation(own, "stock-validation", hold_out, [route, targets, cv0], fold)
        return {target.name: held_out_in(entry, target) for target in targets}

    found = workspace.side_by_side(*(partial(validate, targets) for targets in alike.values()))
    return {name: held_out for group in found for name, held_out in group.items()}


def _record(
    workspace: Workspace,
    config: Config,
    stocks: Sequence[MappedTarget],
    measured: Mapping[str, Target],
    depth: DepthStage,
    route: str,
    slices: Sequence[dict[str, Any]],
) -> None:
    results = workspace.results
    if route == "anchored" and all(part["model"]["method"] == DEPTH_FUNCTION for part in slices):
        route = "cells"
        if config.stock.route == "anchored":
            problem = (
                f"stock.route is anchored, but no more than {LEAST_PROFILES} sites on the map "
                "have measured stocks, so the map is that of the depth function."
            )
            results.warnings.append(note("route_not_taken", problem, "Add profiles."))
    for stock in stocks:
        if "if_rock" in stock.rasters:
            stock.publish(workspace, "if_soil", stock.rasters["mean"])
            stock.publish(workspace, "if_rock", stock.rasters["if_rock"])
    cv0 = depth.sites.table["cv0"].to_numpy()
    for stock in stocks:
        name, tested = stock.target.name, stock.tested
        stock.record(workspace)
        tested.record_column(results, "", depth.at_sites.stock(cv0, stock.target.interval_m))
        tested.record_column(results, "_measured", measured[name].values)
        results.add_site_column(f"{name}_fold", tested.names, stock.model.held_out.fold)
        if not tested.scores:
            problem = f"No held-out site has a measured {name}, so it has no validation score."
            remedy = "Add profiles through these depths."
            results.warnings.append(caution("not_validated", problem, remedy))
    record_route(workspace, config, route, stocks, slices)

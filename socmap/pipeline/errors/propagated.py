"""Part of stage `errors`: the error propagated at the sites, kriged over the Cv0 map."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray
from socmap.config import Config
from socmap.engine.cache import Draft, Entry
from socmap.engine.cells import CellReader, Cells
from socmap.engine.workspace import Workspace
from socmap.io.rasters.cog import Band
from socmap.mapping.ground import Ground
from socmap.mapping.stock import CV0_MAP
from socmap.pipeline.depth.stage import DepthStage
from socmap.pipeline.ground import GroundReader, map_ground
from socmap.pipeline.maps import MappedTarget
from socmap.soil.survey import CV0_ERRORS
from socmap.soil.target import Target
from socmap.spatial.kriging.model import Kriging
from socmap.uncertainty.propagation import stock_rmse, variance_shares


def propagate_error(
    workspace: Workspace,
    config: Config,
    depth: DepthStage,
    surface: MappedTarget,
    left_out: FloatArray,
    stocks: Sequence[MappedTarget],
) -> tuple[Entry, Entry | None]:
    """At the sites, and on any map. It records nothing, so that it can run beside the intervals.

    `left_out` stands for the Cv0 map at the sites beyond it.
    """
    sites, names = depth.sites, [stock.target.name for stock in stocks]
    at_sites = _at_sites(workspace, config, depth, [stock.target for stock in stocks])
    if not surface.rasters:
        return at_sites, None
    cv0_map, where = surface.rasters["mean"], sites.places.only(())
    means = {stock.target.name: stock.rasters["mean"] for stock in stocks}
    reader = GroundReader(CellReader(surface.known.cells.mask, {CV0_MAP: cv0_map}), layers=means)

    def build(draft: Draft) -> None:
        mapped = cv0_map.at(*sites.cells)
        places = where.with_covariate(CV0_MAP, np.where(np.isnan(mapped), left_out, mapped))
        models, described, bands = {}, {}, {}
        for name, stock in zip(names, stocks, strict=True):
            model = Kriging([CV0_MAP], engine=config.errors.engine, seed=config.seed)
            models[name] = model.fit(places, at_sites.load("sites")[name].to_numpy())
            described[name] = {
                "kriging": model.describe() | {"notes": list(map(str, model.warnings))},
                "variance_shares": at_sites.load("shares")[name],
            }
            depths, unit = stock.target.description.rpartition(", ")[2], stock.target.unit
            bands[f"{name}_rmse"] = Band(f"Propagated error of the stock, {depths}", unit)
            bands[f"{name}_rmse_pct"] = Band(f"Relative propagated error, {depths}", "%")
        draft.save("summary", {"method": config.errors.propagation, "layers": described})
        map_ground(workspace, draft, reader, bands, partial(_krige, models))

    inputs = [
        at_sites,
        where,
        left_out,
        reader,
        config.errors.propagation,
        config.errors.engine,
        config.seed,
    ]
    return at_sites, workspace.cache.entry("propagated-error", inputs, build)


def _at_sites(
    workspace: Workspace, config: Config, depth: DepthStage, stocks: Sequence[Target]
) -> Entry:
    curves, method = depth.at_sites, config.errors.propagation
    cv0, cv0_sd = (depth.sites.table[name].to_numpy() for name in ("cv0", CV0_ERRORS[method]))

    def build(draft: Draft) -> None:
        errors, shares = {}, {}
        for stock in stocks:
            if curves.is_surface(stock.interval_m):
                errors[stock.name] = curves.stock(cv0_sd, stock.interval_m)
                shares[stock.name] = {"cv0": 1.0}
                continue
            arguments = (curves.lookup, curves.rows, cv0, cv0_sd, *stock.interval_m, method)
            cut = curves.soil_depth_m, curves.k
            errors[stock.name] = stock_rmse(*arguments, *cut, seed=config.seed)
            shares[stock.name] = variance_shares(*arguments, *cut)
        draft.save("sites", pd.DataFrame(errors))
        draft.save("shares", shares)

    inputs = [cv0, cv0_sd, curves, stocks, method, config.seed]
    return workspace.cache.entry("propagated-at-sites", inputs, build)


def record_propagated_error(
    workspace: Workspace, at_sites: Entry, mapped: Entry | None, stocks: Sequence[MappedTarget]
) -> None:
    for stock in stocks:
        name = stock.target.name
        stock.tested.record_column(workspace.results, "_rmse", at_sites.load("sites")[name])
        if mapped:
            stock.publish(workspace, "rmse", mapped.raster(f"{name}_rmse"))
            stock.publish(workspace, "rmse_pct", mapped.raster(f"{name}_rmse_pct"))
    if mapped:
        workspace.results.summary["propagated_error"] = mapped.load("summary")


def _krige(models: Mapping[str, Kriging], ground: Ground, _: Cells) -> dict[str, Any]:
    rasters = {}
    for name, model in models.items():
        stock = ground.layers[name]
        # Where there is no soil there is no stock to be wrong about.
        rmse = np.where(stock > 0, np.maximum(model.predict(ground.places), 0), 0)
        rasters[f"{name}_rmse"] = rmse
        rasters[f"{name}_rmse_pct"] = 100 * rmse / np.where(stock > 0, stock, 1)
    return rasters

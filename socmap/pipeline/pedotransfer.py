"""Stage `stock` of the route `pedotransfer`, which needs no survey."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from socmap.config import Config
from socmap.depth.meersmans_ptf import COVERS, cover_for
from socmap.engine.cache import Draft
from socmap.engine.cells import CellReader, Cells
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.exceptions import InputError
from socmap.io.rasters.cog import Band
from socmap.mapping.ground import Ground
from socmap.mapping.model import MapModel, beside_each_other
from socmap.mapping.routes import FromPedotransfer
from socmap.mapping.sites import Folding, Sites
from socmap.mapping.validation import HeldOut
from socmap.notices import caution, serious
from socmap.pipeline.covariates.stage import MapCells, mapped_cells
from socmap.pipeline.depth.stage import soil_depth_cautions
from socmap.pipeline.grid.stage import GridStage
from socmap.pipeline.ground import GroundReader, map_ground, map_means
from socmap.pipeline.maps import MappedTarget, stock_unit
from socmap.pipeline.samples import Measurements
from socmap.pipeline.sites import PlacedSurvey
from socmap.pipeline.stocks import record_route, stock_density_error
from socmap.soil.target import Target
from socmap.uncertainty.untested import TRANSFER_RELATIVE_SD


def check_pedotransfer(config: Config) -> None:
    if config.land_use is None:
        raise InputError(
            "stock.route: pedotransfer needs `land_use`, with classes named from "
            f"{', '.join(COVERS)}."
        )
    if config.depth.pedotransfer is None:
        raise InputError(
            "stock.route: pedotransfer needs depth.pedotransfer, with the layers `clay` and `sand`."
        )
    if config.depth.soil_depth == "sites":
        raise InputError(
            "stock.route: pedotransfer fits nothing to the sites. Make depth.soil_depth a layer."
        )


def pedotransfer_cells(workspace: Workspace, layers: GridStage) -> MapCells:
    """Those that have every layer, and a land use that the model knows."""
    results = workspace.results
    results.warnings += soil_depth_cautions(layers.depth_layers.get("soil_depth"))
    needed = {name: layer.raster for name, layer in layers.class_maps.items()} | layers.depth_layers
    area = mapped_cells(workspace, layers.area, needed)
    mask = _with_a_model(workspace, GroundReader(CellReader(area, {}), layers.class_maps))
    legend = layers.class_maps["land_use"].legend
    unknown = ", ".join(sorted({c.name for c in legend if cover_for((c.name, c.code)) < 0})[:20])
    mapped = results.summary["grid"]["cells_mapped"] = mask.statistics["cells"]
    if not mapped:
        raise InputError(
            f"stock.route: pedotransfer knows the land uses {', '.join(COVERS)}, but the map "
            f"has {unknown}. Name its codes in land_use.classes."
        )
    problem = (
        "The pedotransfer model was fitted to Flanders as it was in 1947-1974. Where no "
        f"measured stocks test it, its error is taken to be {TRANSFER_RELATIVE_SD:.0%}, "
        "shared by all cells."
    )
    results.warnings.append(serious("borrowed_model", problem, "Add profiles from this area."))
    if left_out := 1 - mapped / area.statistics["cells"]:
        problem = (
            f"{left_out:.1%} of the cells are not mapped, because the pedotransfer model "
            f"has no equations for the land use {unknown}."
        )
        remedy = "Name those classes in land_use.classes if a model fits them."
        results.warnings.append(caution("cells_lost", problem, remedy))
    cells = MapCells.of(workspace, layers, CellReader(mask, {}), needed)
    return replace(cells, needs={**cells.needs, "its land use has no model": mask})


def _with_a_model(workspace: Workspace, reader: GroundReader) -> Raster:
    def build(draft: Draft) -> None:
        map_ground(workspace, draft, reader, {"mapped": Band("Cells to map", internal=True)}, _mask)

    return workspace.cache.entry("pedotransfer-cells", [reader], build).raster("mapped")


def _mask(ground: Ground, _: Cells) -> dict[str, Any]:
    return {"mapped": np.where(FromPedotransfer.cover(ground) >= 0, 1.0, np.nan)}


def run_pedotransfer(
    workspace: Workspace, config: Config, measured: Measurements | None, cells: MapCells
) -> list[MappedTarget]:
    """The model sees no site, so a survey only tests it."""
    sites, targets = _testing_sites(workspace, config, measured, cells)
    route = FromPedotransfer(targets, config.seed)
    rasters = map_means(workspace, "stock", route, cells.reader) if cells.makes_maps else {}
    at_sites, fold = route.predict(sites.ground), sites.folds().fold

    def model(target: Target) -> MapModel:
        held_out = HeldOut(fold, at_sites[target.name].mean, at_sites[target.name].variance)
        error = measured and stock_density_error(target, sites, measured.survey.horizons)
        return MapModel(target, route, sites.ground, held_out, density_error=error or (0.0, 0.0))

    known = replace(cells.reader, modelled=rasters)
    stocks = [
        MappedTarget(one, sites, stock_unit(config), known, rasters.get(one.target.name, {}))
        for one in beside_each_other(map(model, targets))
    ]
    for stock in stocks:
        stock.tested.record_column(workspace.results, "_measured", stock.target.values)
        stock.record(workspace)
    record_route(workspace, config, "pedotransfer", stocks)
    return stocks


def _testing_sites(
    workspace: Workspace, config: Config, measured: Measurements | None, cells: MapCells
) -> tuple[Sites, list[Target]]:
    # Folds serve only to test the intervals. Strips keep neighbours together, however few.
    folding = Folding("strips", config.validation.folds)
    if measured is None:
        table = pd.DataFrame(
            columns=["site", "twin_of", "row", "column", "from_map_m"], dtype=np.int64
        )
        nowhere = cells.reader.at(np.empty(0, np.int64), np.empty(0, np.int64))
        sites = Sites(table, nowhere, nowhere.places, cells.sample, folding)
        return sites, [Target.stock(np.empty(0), depth_cm) for depth_cm in config.stock.intervals]
    placed = PlacedSurvey.on(workspace, config, measured, cells)
    placed.record(workspace.results, np.ones(len(measured.sites), bool), "", "to test the maps")
    has_carbon = placed.sites.names.isin(measured.survey.sites["site"]).to_numpy()
    targets = [placed.at_sites(stock).take(has_carbon) for stock in measured.stocks(config)]
    return replace(placed.sites.take(has_carbon), folding=folding), targets

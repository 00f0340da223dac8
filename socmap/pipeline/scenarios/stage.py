"""Each scenario's rasters, its rows of the totals, transitions.csv and its part of the summary."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray
from socmap.config import Config
from socmap.config.scenarios import change_name
from socmap.engine.cache import Draft, Entry
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.exceptions import InputError
from socmap.grid import Window
from socmap.io.rasters.class_maps import MapClass
from socmap.io.rasters.cog import Band
from socmap.io.tables.write import write_table
from socmap.io.zones import read_zones
from socmap.map_roles import MEAN, PARTS, MapRole
from socmap.pipeline.classes import ClassLayer
from socmap.pipeline.maps import MappedTarget
from socmap.pipeline.scenarios.account import TRANSITIONS, Row, scenario_notices, transition_rows
from socmap.pipeline.scenarios.inputs import ScenarioInputs
from socmap.pipeline.scenarios.ratios import compared_layers, layer_ratios
from socmap.pipeline.scenarios.totals import SOURCES, MappedChange
from socmap.pipeline.scenarios.transitions import Transitions, map_transitions
from socmap.pipeline.totals.stage import totals_inputs, zone_table
from socmap.pipeline.totals.zoning import Zoning
from socmap.scenarios.change import SCATTER, ChangeModel
from socmap.soil.target import Target

_ERRORS = ("sd", "q05", "q95")
Summed = tuple[Target, Entry]


def run_scenarios(
    workspace: Workspace,
    config: Config,
    scenarios: Sequence[ScenarioInputs],
    mapped: Sequence[MappedTarget],
) -> list[Summed]:
    """Returns each change with its totals, for `run_totals` to write beside the stocks'."""
    if not scenarios:
        return []
    stocks = [one for one in mapped if one.target.is_stock]
    changes = []
    for scenario in scenarios:
        try:
            changes += _run_scenario(workspace, config, scenario, stocks)
        except InputError as error:
            raise InputError(f"scenarios.{scenario.name}: {error}") from error
    recorded = workspace.results.summary["scenarios"].values()
    rows = [row for one in recorded for row in one["transitions"]]

    def write(draft: Draft) -> None:
        write_table(pd.DataFrame(rows, columns=TRANSITIONS), draft.path("transitions.csv"))

    entry = workspace.cache.entry("transitions-table", rows, write)
    workspace.results.files["transitions.csv"] = entry.path("transitions.csv")
    return changes


def _run_scenario(
    workspace: Workspace, config: Config, scenario: ScenarioInputs, stocks: Sequence[MappedTarget]
) -> list[Summed]:
    settings = scenario.settings
    by_depth = {one.target.depth_cm: one for one in stocks if one.target.depth_cm}
    transitions = map_transitions(workspace, scenario, stocks)
    compared = compared_layers(config, scenario, stocks[0])
    changes, layers = [], {}
    rows: list[Row] = []
    for depth_cm, stock in by_depth.items():
        ratios = layer_ratios(scenario, transitions.listed, stock, list(by_depth), compared)
        target = Target.change(change_name(scenario.name, depth_cm), scenario.name, depth_cm)
        totals = pd.DataFrame()
        if ratios.slices:
            model = ChangeModel.of(ratios.slices, settings.years, settings.scatter)
            used = [by_depth[depths] for depths in model.stocks]
            change = _map_change(workspace, target, stock, model, used, transitions)
            entry = _sum_change(workspace, config, target, change)
            changes.append((target, entry))
            layers[target.name] = stock.target.name
            totals = entry.load("transitions").set_index("number")
        rows += transition_rows(scenario.name, target.name, transitions.listed, ratios, totals)
    names = [one.target.name for one in stocks]
    record = {
        "layers": layers,
        "stocks_left_out": [name for name in names if name not in layers.values()],
        "scatter": SCATTER if settings.scatter is None else settings.scatter,
        "compared_by": compared,
        "transitions": rows,
    }
    workspace.results.warnings += scenario_notices(config, scenario, record)
    record["transitions"] = [row for row in rows if row["layer"] in layers]
    workspace.results.summary.setdefault("scenarios", {})[scenario.name] = record
    return changes


def _map_change(
    workspace: Workspace,
    target: Target,
    stock: MappedTarget,
    model: ChangeModel,
    used: Sequence[MappedTarget],
    transitions: Transitions,
) -> MappedChange:
    bands = {MEAN: Band(target.description, target.unit)}
    for part in _ERRORS:
        bands[part] = Band(f"{target.description}: {PARTS[part].lower()}", target.unit)
    bands["own"] = Band("Scatter between places", internal=True)
    means, sds = [one.published for one in used], [one.rasters["sd"] for one in used]
    inputs = model, transitions.raster, means, sds

    def build(draft: Draft) -> None:
        workspace.map_chunks(draft, transitions.raster.grid, bands, partial(_chunk, *inputs))

    entry = workspace.cache.entry("change", [inputs, bands], build)
    for part in (MEAN, *_ERRORS):
        role = MapRole(target.name, part, target.sums_to_tonnes, target.has_totals)
        raster = stock.unit.converted(workspace, entry.raster(part))
        workspace.results.add_raster(role.raster, raster, role)
    rasters = {part: entry.raster(part) for part in (MEAN, "own")}
    if "inside" in stock.rasters:
        rasters["inside"] = stock.rasters["inside"]
    return MappedChange(model, used, transitions, rasters)


def _chunk(
    model: ChangeModel,
    transitions: Raster,
    means: Sequence[Raster],
    sds: Sequence[Raster],
    window: Window,
) -> Mapping[str, FloatArray]:
    def read(rasters: Sequence[Raster]) -> FloatArray:
        return np.array([one.read(window).ravel() for one in rasters], np.float64)

    (numbers,) = read([transitions])
    found = model.at(np.nan_to_num(numbers).astype(np.intp), read(means), read(sds))
    q05, q95 = found.spread.limits(found.mean, (-np.inf, np.inf))
    parts = {MEAN: found.mean, "sd": found.spread.sd, "q05": q05, "q95": q95}
    parts["own"] = found.scatter_sd
    is_missing = np.isnan(numbers + found.mean)
    return {
        part: np.where(is_missing, np.nan, values).reshape(window.shape)
        for part, values in parts.items()
    }


def _sum_change(
    workspace: Workspace, config: Config, target: Target, change: MappedChange
) -> Entry:
    first, transitions = change.stocks[0], change.transitions
    mask, crs = first.known.cells.mask, transitions.raster.grid.crs

    def build(draft: Draft) -> None:
        zones = read_zones(config.zones, crs, every_level=True)
        zoning = Zoning(mask, first.known.class_maps, zones)
        totals = change.totals(workspace, zoning)
        table = zone_table(zoning, target, first.unit, totals)
        draft.save("table", table.reset_index(names="number"))
        draft.save("summary", _summary(totals.loc[0]))

        # The transitions take the place of the land uses, which are the zones from 1 on.
        legend = [MapClass(n, str(n), str(n)) for n in range(1 + len(transitions.listed))]
        classes = {"land_use": ClassLayer(transitions.raster, legend)}
        own = change.totals(workspace, Zoning(mask, classes, read_zones(None, crs)))
        draft.save("transitions", own.assign(number=own.index - 1).reset_index(drop=True))

    stocks = [totals_inputs(config, one) for one in change.stocks]
    inputs = [target, replace(change, stocks=()), stocks]
    return workspace.cache.entry("totals of a change", inputs, build)


def _summary(whole_map: pd.Series) -> dict[str, Any]:
    variance = whole_map["total_sd_kg"] ** 2 or 1
    return {"variance_shares": {name: whole_map[name] / variance for name in SOURCES}}

"""The stages of a run, in order, each timed and marked as having run or been cached."""

import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial
from typing import Literal

from socmap.config import Config
from socmap.engine.workspace import Workspace
from socmap.exceptions import InputError
from socmap.notices import note
from socmap.pipeline import STAGES
from socmap.pipeline.carbon_sites import CarbonSites
from socmap.pipeline.covariates.stage import MapCells, run_covariates
from socmap.pipeline.depth.stage import run_depth
from socmap.pipeline.errors.intervals import with_intervals
from socmap.pipeline.errors.propagated import propagate_error, record_propagated_error
from socmap.pipeline.estimates.sample import StratifiedSample, gives_estimates
from socmap.pipeline.estimates.stage import run_estimates
from socmap.pipeline.estimates.strata import declared_strata
from socmap.pipeline.gis.files import add_gis_files
from socmap.pipeline.grid.stage import GridStage, run_grid
from socmap.pipeline.independent import IndependentSites
from socmap.pipeline.maps import MappedTarget
from socmap.pipeline.model.layers import check_layers, check_named_layers, with_terrain_as_fitted
from socmap.pipeline.model.saved import SavedModel, save_model
from socmap.pipeline.pedotransfer import check_pedotransfer, pedotransfer_cells, run_pedotransfer
from socmap.pipeline.properties import record_property_sites, run_properties
from socmap.pipeline.report import run_report
from socmap.pipeline.samples import Measurements, run_samples
from socmap.pipeline.scenarios.inputs import read_scenarios
from socmap.pipeline.scenarios.stage import run_scenarios
from socmap.pipeline.site_layers import read_site_layers
from socmap.pipeline.sites import PlacedSurvey, inside_the_boundary, on_the_grid
from socmap.pipeline.stocks import run_stock
from socmap.pipeline.targets import run_surface
from socmap.pipeline.totals.stage import run_totals
from socmap.soil.survey import Survey
from socmap.summary import StageRecord


def _stages(
    workspace: Workspace, config: Config, makes_maps: bool, at_the_end: list[Callable[[], None]]
) -> Iterator[str]:
    """Do each stage, then yield its name. What belongs to no stage is left for `at_the_end`."""
    is_borrowed = config.maps_stocks and config.stock.route == "pedotransfer"
    if makes_maps and config.covariates.columns:
        raise InputError(
            "covariates.columns are known only at the sites, so no map can be made from them. "
            "Use `socmap validate` for scores, or give them as covariates.rasters."
        )
    if is_borrowed:
        check_pedotransfer(config)
    saved = SavedModel.read(config.model) if config.model else None
    measured = run_samples(workspace, config) if config.samples else None
    first_table = config.samples[0] if config.samples else None
    if saved:
        check_named_layers(config, saved.record)
        saved.record_in(workspace.results, config)
        measured, first_table = saved.measured, saved.table
    survey = measured.survey if measured else None
    check = None
    if config.validation.method == "independent":
        check = IndependentSites.read(config, measured, first_table)
    if measured:
        yield "samples"
    layers = run_grid(
        workspace, config, survey, for_models=not is_borrowed or bool(config.properties)
    )
    check_is_design = bool(config.design and check and check.is_the_design(survey))
    drawn = check.measured if check and check_is_design else measured
    sample = _declared_sample(workspace, config, drawn, layers, check_is_design, makes_maps)
    scenarios = read_scenarios(workspace, config, layers) if makes_maps else []
    yield "grid"

    groups: list[tuple[MapCells, list[MappedTarget]]] = []
    if is_borrowed:
        cells = replace(pedotransfer_cells(workspace, layers), makes_maps=makes_maps)
        stocks = run_pedotransfer(workspace, config, measured, cells)
        yield "stock"
        groups.append((cells, with_intervals(workspace, config, stocks)))
        yield "errors"
    if measured and (config.properties or not is_borrowed):
        placed = _placed(workspace, config, measured, saved, layers, makes_maps)
        cells, survey = placed.cells, placed.survey
        if config.maps_stocks and not is_borrowed:
            carbon, survey = yield from _fitted_stocks(workspace, config, placed)
            groups.append((cells, carbon))
        if config.properties:
            record_property_sites(workspace.results, config, placed)
            if not config.maps_stocks:
                yield "covariates"
            groups.append((cells, run_properties(workspace, config, placed, cells)))
            yield "properties"
        fitted = [one for _, group in groups for one in group if one.model.area]
        workspace.results.warnings += saved.differences(fitted) if saved else []
        assert first_table is not None
        at_the_end.append(
            partial(save_model, workspace, config, placed, survey, fitted, first_table)
        )
    mapped = [one for _, group in groups for one in group]
    tested = [one.tested for one in mapped]
    if check:
        strata = declared_strata(config, layers.area) if check_is_design else None
        independent = check.test(workspace, config, groups, strata)
        tested = independent if check_is_design else tested
    if not makes_maps:
        return

    if config.errors.intervals:
        changes = run_scenarios(workspace, config, scenarios, mapped)
        run_totals(workspace, config, [one for one in mapped if one.target.has_totals], changes)
    if sample:
        assisting = [
            (own, one.rasters["mean"])
            for own, one in zip(tested, mapped, strict=True)
            if one.target.sums_to_tonnes and not is_borrowed
        ]
        run_estimates(workspace, config, sample, layers.area, assisting)
    yield "totals"
    run_report(workspace, config, survey)
    yield "report"


def _placed(
    workspace: Workspace,
    config: Config,
    measured: Measurements,
    saved: SavedModel | None,
    layers: GridStage,
    makes_maps: bool,
) -> PlacedSurvey:
    """The cells to map, and the sites that teach the models."""
    for_terrain = with_terrain_as_fitted(config, saved.record) if saved else config
    cells = replace(run_covariates(workspace, for_terrain, layers), makes_maps=makes_maps)
    if saved:
        sites = on_the_grid(measured.sites, measured.survey.crs, layers.grid)
        here = read_site_layers(workspace, config, cells, sites, teaches=False)
        workspace.results.warnings += check_layers(saved.record, cells, saved.site_layers, here)
    stored = saved.site_layers if saved else None
    placed = PlacedSurvey.on(workspace, config, measured, cells, teaches=True, saved=stored)
    summary, reader = workspace.results.summary, placed.cells.reader.cells
    summary["covariates"] = dict(placed.sites.places.kinds)
    if reader.other_classes:
        summary["covariate_classes"] = {
            name: reader.class_keys(name) for name in reader.other_classes
        }
    return placed


def _declared_sample(
    workspace: Workspace,
    config: Config,
    drawn: Measurements | None,
    layers: GridStage,
    weighs_scores: bool,
    makes_maps: bool,
) -> StratifiedSample | None:
    if drawn and drawn.has_carbon and makes_maps and gives_estimates(config):
        return StratifiedSample.declared(
            config, inside_the_boundary(config, drawn.survey, layers.area), layers.area
        )
    if config.design and not (config.maps_stocks or weighs_scores):
        problem = "`design` gives estimates of stocks, and this run maps none."
        workspace.results.warnings.append(note("keys_unused", problem, "Add a `stock` section."))
    return None


def _fitted_stocks(
    workspace: Workspace, config: Config, placed: PlacedSurvey
) -> Generator[str, None, tuple[list[MappedTarget], Survey]]:
    """Cv0 and the stocks, and the survey with the classes that the depth functions go by."""
    survey, cells = placed.survey, placed.cells
    sites = CarbonSites.of(workspace, config, placed)
    yield "covariates"
    depth = run_depth(workspace, config, survey, sites.useful, sites.fitted, cells)
    yield "depth"
    surface = run_surface(workspace, config, survey, sites, cells)
    yield "surface"
    stocks = run_stock(workspace, config, sites.stocks, depth, surface, cells)
    yield "stock"
    mapped = [surface.mapped, *stocks]
    mapped, (at_sites, on_the_map) = workspace.runner.side_by_side(
        [
            lambda: with_intervals(workspace, config, mapped),
            lambda: propagate_error(
                workspace, config, depth, surface.mapped, surface.left_out, stocks
            ),
        ]
    )
    record_propagated_error(workspace, at_sites, on_the_map, stocks)
    yield "errors"
    classes = depth.functions.learning.sites.filter(regex="^(land_use|soil)(_code)?$")
    return mapped, replace(survey, sites=survey.sites.assign(**classes))


def run_stages(workspace: Workspace, config: Config, until: str, makes_maps: bool = True) -> None:
    """Without `makes_maps`, the targets are fitted and scored, and there it ends."""
    stages: dict[str, StageRecord] = {}
    workspace.results.summary["stages"] = stages
    started, built = time.perf_counter(), workspace.cache.built
    at_the_end: list[Callable[[], None]] = []
    for name in _stages(workspace, config, makes_maps, at_the_end):
        status: Literal["ran", "cached"] = "ran" if workspace.cache.built > built else "cached"
        seconds = round(time.perf_counter() - started, 3)
        stages[name] = {"status": status, "seconds": seconds}
        workspace.progress.say(f"{name:<11}{status:<7}{seconds:7.1f} s")
        # A route may lack the stage asked for; it then stops after the next one that it has.
        if STAGES.index(name) >= STAGES.index(until):
            break
        started, built = time.perf_counter(), workspace.cache.built
    if makes_maps:
        for step in at_the_end:
            step()
        add_gis_files(workspace, config.title)

"""`socmap check`: the stages that read a run's inputs, each tried whatever became of the others.

They are the run's own, working in a temporary folder. If all pass, a small run follows, so that
the two cannot disagree.
"""

import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import shapely

from socmap.config import Config
from socmap.config.loading import ConfigLike
from socmap.config.maps import Exclusion, GridSettings
from socmap.config.salvage import Salvaged, salvage_config
from socmap.config.section import LayerSource, RasterSource
from socmap.engine.folder import OutputFolder
from socmap.engine.progress import Progress
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace, open_workspace
from socmap.exceptions import InputError
from socmap.grid import Grid
from socmap.io.local_files import is_raster
from socmap.io.lookups import read_lookup
from socmap.io.rasters.read import open_raster
from socmap.io.survey.columns import SampleColumns
from socmap.io.survey.findings import Findings
from socmap.io.survey.rows import read_carbon_rows
from socmap.io.vectors import read_polygons
from socmap.io.zones import read_zones
from socmap.messages import counted, some_of
from socmap.notices import Notice
from socmap.pipeline.carbon_sites import CarbonSites
from socmap.pipeline.classes import CLASS_MAPS
from socmap.pipeline.covariates.derived import check_scales
from socmap.pipeline.covariates.stage import run_covariates
from socmap.pipeline.depth.stage import run_depth, soil_depth_cautions
from socmap.pipeline.grid.alignment import align_band, align_classes, align_depth_layer
from socmap.pipeline.grid.area import area_to_map
from socmap.pipeline.grid.boundary import open_boundary, open_exclusion
from socmap.pipeline.grid.choice import WHOLE_DEM_CELLS
from socmap.pipeline.grid.stage import (
    GridStage,
    align_covariate,
    depth_sources,
    lay_grid,
    layer_sources,
)
from socmap.pipeline.pedotransfer import check_pedotransfer
from socmap.pipeline.run import check_required_keys
from socmap.pipeline.samples import Measurements, run_samples
from socmap.pipeline.settings import fit_settings
from socmap.pipeline.sites import PlacedSurvey, check_positions
from socmap.pipeline.trial_run import trial_run
from socmap.soil.survey import Survey

Value = TypeVar("Value")
_MOST_LISTED = 20
ANYWHERE = "EPSG:4326"
"""The system to read polygons into while there is no grid."""


@dataclass
class CheckResult:
    errors: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    facts: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    """What had to wait, because it rests on something faulty."""

    def attempt(self, step: Callable[..., Value], *arguments: Any) -> Value | None:
        """The step's result, or None with its fault noted."""
        try:
            return step(*arguments)
        except InputError as error:
            self.errors += [line for line in str(error).splitlines() if line not in self.errors]
            return None

    def lines(self) -> list[str]:
        waiting = [f"Not checked yet: {'; '.join(self.unchecked)}."] if self.unchecked else []
        counts = f"{counted(len(self.errors), 'error')}, {counted(len(self.warnings), 'warning')}."
        return [*self.facts, *waiting, counts + ("" if self.errors else " Ready to run.")]


def check_inputs(source: ConfigLike, overrides: Iterable[str] = ()) -> CheckResult:
    salvaged = salvage_config(source, overrides)
    config, verdict = salvaged.config, CheckResult(errors=list(salvaged.faults))
    if salvaged.left_out:
        keys = ", ".join(".".join(map(str, path)) for path in salvaged.left_out[:10])
        verdict.unchecked.append(f"what is under {keys}")
    _check_settings(salvaged, verdict)
    with (
        tempfile.TemporaryDirectory(prefix="socmap-check-") as scratch,
        OutputFolder(Path(scratch), "check") as folder,
        open_workspace(folder, Progress()) as workspace,
    ):
        measured = _check_survey(workspace, salvaged, verdict)
        survey = measured.survey if measured else None
        layers = _check_layers(workspace, salvaged, survey, verdict)
        _check_zones(config, layers, verdict)
        if measured and layers:
            _check_together(workspace, salvaged, measured, layers, verdict)
        elif config.samples or not salvaged.is_whole("samples"):
            verdict.unchecked.append("where the sites lie on the map, and the depth functions")
        verdict.facts += _left_out(workspace.results.dropped)
        verdict.warnings = list(dict.fromkeys(workspace.results.warnings + verdict.warnings))
        if layers and not verdict.errors:
            verdict.attempt(trial_run, workspace, config, layers)
    return verdict


def _check_settings(salvaged: Salvaged, verdict: CheckResult) -> None:
    config = salvaged.config
    # A stand-in for each key in turn, so that the lack of one does not hide that of the other.
    for key, other in (("samples", "dem"), ("dem", "samples")):
        if salvaged.is_whole(key, "stock"):
            verdict.attempt(check_required_keys, config.model_copy(update={other: True}))
    if config.stock.route == "pedotransfer" and salvaged.is_whole("land_use", "depth"):
        verdict.attempt(check_pedotransfer, config)
    verdict.attempt(fit_settings, config.depth)
    if config.depth.lookup:
        verdict.attempt(read_lookup, config.depth.lookup, config.depth.formula)
    for key, path in (("output", config.output), ("cache", config.cache)):
        nearest = path and next(p for p in (path, *path.parents) if os.path.lexists(p))
        if nearest and not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
            verdict.errors.append(f"{key}: cannot make or write a folder at {path}. Name another.")


def _check_survey(
    workspace: Workspace, salvaged: Salvaged, verdict: CheckResult
) -> Measurements | None:
    config = salvaged.config
    is_whole = config.samples and salvaged.is_whole("samples", "properties")
    if is_whole and (measured := verdict.attempt(run_samples, workspace, config)):
        survey = measured.survey
        samples = f"{counted(len(survey.samples), 'usable sample')} at " * config.maps_stocks
        verdict.facts.append(f"Survey: {samples}{counted(len(survey.sites), 'site')}.")
        return measured
    # Reading them together stops at the first faulty table.
    for table in config.samples:
        if config.maps_stocks and salvaged.is_whole("properties"):
            verdict.attempt(lambda own: read_carbon_rows(SampleColumns(own), Findings()), table)
    return None


def _check_zones(config: Config, layers: GridStage | None, verdict: CheckResult) -> None:
    zones = verdict.attempt(read_zones, config.zones, layers.grid.crs if layers else ANYWHERE)
    if not (zones and config.zones):
        return
    verdict.facts.append(f"Zones: {len(zones.names):,}.")
    verdict.warnings += zones.warnings
    if layers and not shapely.intersects(zones.shapes, shapely.box(*layers.grid.bounds)).any():
        verdict.errors.append(
            f"No zone of {config.zones.path} lies on the map. Check its coordinate system."
        )


def _check_together(
    workspace: Workspace,
    salvaged: Salvaged,
    measured: Measurements,
    layers: GridStage,
    verdict: CheckResult,
) -> None:
    config = salvaged.config
    if config.stock.route == "pedotransfer" or not config.maps_stocks:
        verdict.attempt(check_positions, measured.sites, measured.survey.crs, layers.grid)
        return
    # Terrain has a value wherever the DEM has, so deriving it would find nothing.
    update: dict[str, Any] = {"covariates": config.covariates.model_copy(update={"terrain": ()})}
    asked = len(config.covariates.rasters) + len(config.covariates.bands)
    if len(layers.rasters) + len(layers.bands) < asked or not salvaged.is_whole("covariates"):
        # These may name a layer that has been reported already.
        update["surface"] = config.surface.model_copy(update={"secondary": (), "drift": ()})
    config = config.model_copy(update=update)
    cells = verdict.attempt(run_covariates, workspace, config, layers)
    placed = cells and verdict.attempt(
        partial(PlacedSurvey.on, teaches=True), workspace, config, measured, cells
    )
    sites = placed and verdict.attempt(CarbonSites.of, workspace, config, placed)
    if cells and sites:
        verdict.facts.append(
            f"To map: {cells.mask.statistics['cells']:,} cells, from "
            f"{counted(len(sites.fitted), 'site')}."
        )
    has_classes = all(name in layers.class_maps for name in CLASS_MAPS if getattr(config, name))
    if sites and has_classes and salvaged.is_whole("depth", *CLASS_MAPS):
        survey = measured.survey
        verdict.attempt(run_depth, workspace, config, survey, sites.useful, sites.fitted, cells)
    else:
        verdict.unchecked.append("the depth functions")


def _left_out(dropped: list[dict[str, Any]]) -> list[str]:
    """What a run lists under `dropped`. Rows are named in the warnings already."""
    sites = defaultdict(list)
    for entry in dropped:
        if "row" not in entry:
            sites[entry["reason"].rstrip(".")].append(entry["site"])
    return [f"Left out: {some_of(names, _MOST_LISTED)} ({why})." for why, names in sites.items()]


def _check_layers(
    workspace: Workspace, salvaged: Salvaged, survey: Survey | None, verdict: CheckResult
) -> GridStage | None:
    """The layers that are sound, if there is a grid."""
    config, laid = salvaged.config, _check_grid(workspace, salvaged, survey, verdict)
    class_maps = {name: source for name in CLASS_MAPS if (source := getattr(config, name))}
    rasters, bands = config.covariates.rasters, config.covariates.bands
    if laid is None:
        for source in (*config.grid.exclude, *layer_sources(config)):
            verdict.attempt(_open, source)
        verdict.unchecked.append("the layers' values and extents")
        return None

    grid, elevation, settings = laid
    workspace.results.summary["grid"] = {}
    width_m, height_m = grid.ground_cell_m
    verdict.facts.append(
        f"Grid: {grid.height:,} by {grid.width:,} cells of {width_m:.4g} by {height_m:.4g} m "
        f"in {grid.crs[:40]}."
    )

    def sound(sources: Mapping[Any, Any], align: Callable[..., Any]) -> dict[str, Any]:
        tried = {n: verdict.attempt(align, workspace, grid, n, s) for n, s in sources.items()}
        return {name: layer for name, layer in tried.items() if layer}

    def is_readable(source: Exclusion) -> bool:
        return bool(verdict.attempt(lambda: [open_exclusion(source, grid)]))

    settings = settings.model_copy(update={"exclude": tuple(filter(is_readable, settings.exclude))})
    area = verdict.attempt(area_to_map, workspace, grid, elevation, settings, survey)
    if elevation:
        verdict.warnings += verdict.attempt(check_scales, grid, elevation, config.covariates) or []
    layers = GridStage(
        grid=grid,
        elevation=elevation,
        area=area or area_to_map(workspace, grid, elevation, GridSettings()),
        class_maps=sound(class_maps, align_classes),
        rasters=sound(rasters, align_covariate),
        bands=sound(bands, align_band),
        depth_layers=sound(depth_sources(config), align_depth_layer),
    )
    soil_depth = layers.depth_layers.get("soil_depth")
    verdict.warnings += verdict.attempt(soil_depth_cautions, soil_depth) or []
    return layers


def _check_grid(
    workspace: Workspace, salvaged: Salvaged, survey: Survey | None, verdict: CheckResult
) -> tuple[Grid, Raster | None, GridSettings] | None:
    """As `lay_grid`, but without the boundary and the resolution if those fail."""
    config, boundary = salvaged.config, salvaged.config.grid.boundary
    file = config.dem and verdict.attempt(open_raster, config.dem)
    # The lack of a survey that could not be read has been reported.
    is_waiting = not survey and (config.samples or not salvaged.is_whole("samples"))
    outline = None
    if not (is_waiting and boundary == "sites"):
        outline = verdict.attempt(open_boundary, config.grid, survey)
    if config.dem is None:
        has_extent = outline or (not boundary and (survey or layer_sources(config)))
        is_meant = salvaged.is_whole("dem", "grid", "covariates", *CLASS_MAPS)
        is_known = has_extent or not (boundary or is_waiting or verdict.errors)
        return (
            verdict.attempt(lay_grid, workspace, config, survey) if is_meant and is_known else None
        )
    if not file:
        return None
    laid = verdict.attempt(lay_grid, workspace, config, survey) if outline or not boundary else None
    # A continent's DEM is not read whole for the sake of a check.
    if not laid and file.whole.height * file.whole.width <= WHOLE_DEM_CELLS:
        plain = config.model_copy(update={"grid": GridSettings(exclude=config.grid.exclude)})
        laid = verdict.attempt(lay_grid, workspace, plain, survey)
    return laid


def _open(source: RasterSource) -> None:
    if isinstance(source, LayerSource) and source.field:
        read_polygons(source, ANYWHERE, source.field)
    elif isinstance(source, Exclusion) and not is_raster(source.path):
        read_polygons(source, ANYWHERE)
    else:
        open_raster(source)

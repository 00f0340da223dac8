"""Stage `depth`: the depth function of every cell and site."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import pandas as pd

from socmap.arrays import FloatArray
from socmap.config import Config
from socmap.depth.curves import Curves
from socmap.depth.lookup import Lookup
from socmap.depth.soil_depth import DepthSpread
from socmap.engine.cache import Draft, Entry
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.exceptions import InputError
from socmap.io.lookups import read_lookup
from socmap.io.rasters.cog import Band
from socmap.io.tables.write import write_table
from socmap.mapping.depth import DepthFitInputs, DepthFunctions, ParameterField
from socmap.mapping.ground import Ground
from socmap.mapping.sites import Sites
from socmap.notices import Notice, serious
from socmap.pipeline.classes import CLASS_MAPS, ClassLayer, sites_with_classes
from socmap.pipeline.covariates.stage import MapCells
from socmap.pipeline.depth.parameter_maps import PARAMETERS, map_parameters
from socmap.pipeline.ground import GroundReader, map_ground
from socmap.pipeline.maps import stock_unit
from socmap.pipeline.settings import fit_settings, model_settings, unused_keys_warning
from socmap.soil.survey import CV0_ERRORS, Survey
from socmap.spatial.interpolator import Places

_FIELD_BANDS = {"k": PARAMETERS["k"], "soil_depth": Band("Soil depth", "cm")}


@dataclass(frozen=True)
class DepthStage:
    functions: DepthFunctions
    sites: Sites
    """Those of Cv0, with any co-kriged k and soil depth among their layers."""
    reader: GroundReader
    """The cells, with the maps of those."""

    @cached_property
    def at_sites(self) -> Curves:
        return self.functions.curves(self.sites.ground)


def run_depth(
    workspace: Workspace,
    config: Config,
    survey: Survey,
    useful: Sites,
    fitted: Sites,
    cells: MapCells,
) -> DepthStage:
    """`fitted` sites have Cv0. The other `useful` ones have only k or the soil's depth."""
    results = workspace.results
    sites = _classified_sites(workspace, config, survey, cells.reader.class_maps)
    learning = _learning(config, survey, sites, useful)
    stage, learned = learn_depth(workspace, config, learning, fitted, cells)
    given = config.depth.lookup
    name = given.name if isinstance(given, Path) else given
    # Also where nothing else is mapped, since this checks the lookup against the classes.
    parameters = map_parameters(workspace, cells.reader, stage.functions.lookup, name)

    written = {name: parameters.raster(name) for name in PARAMETERS} | dict(stage.reader.layers)
    for name, raster in written.items():
        results.add_raster(f"parameters/{name}", raster)
    results.files["lookup.csv"] = learned.path("lookup.csv")
    results.warnings += learned.notices() + parameters.notices()
    results.warnings += soil_depth_cautions(written.get("soil_depth"))
    results.warnings += unused_keys_warning(config.depth)
    results.summary["depth"] = stock_unit(config).scores(learned.load("summary"))
    for column in CLASS_MAPS:
        results.add_site_column(column, sites["site"], sites[column])
    return stage


def learn_depth(
    workspace: Workspace, config: Config, learning: DepthFitInputs, sites: Sites, cells: MapCells
) -> tuple[DepthStage, Entry]:
    """The stage and the entry of its fit. It records nothing."""
    centres = reader = None
    if learning.field_places:
        centres = sites.centres.only(learning.field_places.covariates)
        if cells.makes_maps:
            reader = GroundReader(cells.reader.cells).only(centres.covariates)
    learned = _learn(workspace, config, learning, centres, reader)
    lookup = Lookup(learned.load("lookup"), config.depth.formula)
    spread = learned.load("depth_spread")
    functions = DepthFunctions(learning, lookup, spread and DepthSpread(*spread))
    at_sites = {name: learned.load("fields")[name].to_numpy() for name in learning.fields}
    ground = replace(sites.ground, layers={**sites.ground.layers, **at_sites})
    fields = {name: learned.raster(name) for name in learning.fields if reader}
    in_cells = replace(cells.reader, layers={**cells.reader.layers, **fields})
    return DepthStage(functions, replace(sites, ground=ground), in_cells), learned


def soil_depth_cautions(soil_depth_cm: Raster | None) -> list[Notice]:
    if soil_depth_cm is None:
        return []
    least, most = (soil_depth_cm.statistics[name] for name in ("minimum", "maximum"))
    if least < 0 or most <= 5:
        raise InputError(
            f"depth.soil_depth runs from {least:g} to {most:g}, but must be 0 or more, in cm. "
            "Multiply metres by 100, and declare any missing-value code as `nodata`."
        )
    is_millimetres = soil_depth_cm.statistics["mean"] > 400
    return (
        [
            serious(
                "doubtful_soil_depth_unit", "depth.soil_depth averages over 400 cm.", "Is it in mm?"
            )
        ]
        if is_millimetres
        else []
    )


def _classified_sites(
    workspace: Workspace, config: Config, survey: Survey, maps: Mapping[str, ClassLayer]
) -> pd.DataFrame:
    if config.model:
        return survey.sites
    mapped = {name: [c.name for c in layer.legend] for name, layer in maps.items()}

    def build(draft: Draft) -> None:
        sites, warnings = sites_with_classes(config, survey, mapped)
        draft.save("sites", sites)
        draft.save_notices(warnings)

    inputs = [survey.sites, survey.crs, config.land_use, config.soil, mapped]
    entry = workspace.cache.entry("site-classes", inputs, build)
    workspace.results.warnings += entry.notices()
    return entry.load("sites")


def _learning(config: Config, survey: Survey, sites: pd.DataFrame, on_map: Sites) -> DepthFitInputs:
    depth = config.depth
    # A class that no map shows cannot be given to a cell, so the fit must not rely on it.
    unmapped = dict.fromkeys(name for name in CLASS_MAPS if getattr(config, name) is None)
    learning = DepthFitInputs(
        horizons=survey.horizons.drop(columns="cv_sd_kg_m3"),
        sites=sites.assign(**unmapped).drop(columns=list(CV0_ERRORS.values())),
        surface_m=survey.surface_m,
        intervals_m=config.intervals_m,
        settings=replace(fit_settings(depth, config.seed), for_a_map=True),
        given=read_lookup(depth.lookup, depth.formula) if depth.lookup else None,
    )
    fields = tuple(name for name in _FIELD_BANDS if getattr(depth, name) == "sites")
    if not fields:
        return learning
    settings = model_settings(config)
    return replace(
        learning,
        fields=fields,
        field_settings=settings,
        field_sites=list(on_map.names),
        field_places=on_map.places.only(settings.secondary),
    )


def _learn(
    workspace: Workspace,
    config: Config,
    learning: DepthFitInputs,
    centres: Places | None,
    reader: GroundReader | None,
) -> Entry:
    def build(draft: Draft) -> None:
        model = learning.learn()
        draft.save("lookup", model.lookup.table)
        draft.save("depth_spread", model.depth_spread and astuple(model.depth_spread))
        write_table(model.lookup.table, draft.path("lookup.csv"))
        if model.fit:
            warnings, summary = (
                model.fit.warnings,
                model.fit.summary | {"unusable": model.fit.unusable},
            )
        else:
            warnings = model.lookup.cautions(learning.intervals_m)
            summary = {"source": "lookup" if learning.given else "sites"}
        for name, field in model.fields.items():
            warnings = warnings + [one.about(f"Co-kriging {name}") for one in field.model.warnings]
            summary = summary | {name: field.model.describe()}
        draft.save_notices(warnings)
        draft.save("summary", summary)
        if centres:
            # As their rasters hold them.
            draft.save("fields", pd.DataFrame(_fields(model.fields, Ground(centres)), dtype="f4"))
        if reader:
            bands = {name: _FIELD_BANDS[name] for name in model.fields}
            map_ground(workspace, draft, reader, bands, partial(_fields, model.fields))

    return workspace.cache.entry("depth", [learning, centres, reader, config.depth.lookup], build)


def _fields(
    fields: Mapping[str, ParameterField], ground: Ground, *_: object
) -> dict[str, FloatArray]:
    return {name: field.predict(ground.places) for name, field in fields.items()}

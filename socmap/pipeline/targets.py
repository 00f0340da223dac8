"""The way of a target that is interpolated as it was measured: Cv0, or a property."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray, IntArray
from socmap.config import Config
from socmap.engine.cache import Draft, Entry
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.mapping.area import SurveyedArea
from socmap.mapping.drivers import drivers
from socmap.mapping.interpolation import Interpolation
from socmap.mapping.model import MapModel
from socmap.mapping.sites import Sites
from socmap.mapping.validation import HeldOut, HoldOut, cross_validate
from socmap.notices import Notice, caution, serious
from socmap.pipeline.carbon_sites import CarbonSites
from socmap.pipeline.covariates.stage import MapCells
from socmap.pipeline.ground import GroundReader, map_means
from socmap.pipeline.maps import CHECKED_SITES, MappedTarget
from socmap.pipeline.settings import model_settings
from socmap.pipeline.units import OutputUnit
from socmap.scores import score
from socmap.soil.survey import Survey
from socmap.soil.target import Target
from socmap.spatial.methods import method_named
from socmap.uncertainty.untested import density_relative_sd

# Past this, the map's model is too large to hold beside those of the folds.
_MOST_SITES_SIDE_BY_SIDE = 10_000


@dataclass(frozen=True)
class Interpolated:
    """A mapped target, with what the stocks and the summary take from its fit."""

    mapped: MappedTarget
    predictor: Interpolation
    left_out: FloatArray
    """At each site, what the map would have without that site."""
    summary: dict[str, Any]


def run_surface(
    workspace: Workspace,
    config: Config,
    survey: Survey,
    carbon: CarbonSites,
    cells: MapCells,
) -> Interpolated:
    """Stage `surface`."""
    sites = carbon.fitted
    settings, table = model_settings(config, workspace.runner.workers), sites.table
    # Pedotransfer error is not scatter between the sites' values, so it is no part of the nugget.
    variance = (table["cv0_sd"] ** 2 - table["cv0_ptf_sd"] ** 2).clip(lower=0).fillna(0).to_numpy()
    # Without replicates the variance is an assumption, which may exceed all there is in the survey.
    is_measured = survey.facts["replicate_variance"]["surface"]["source"] != "default"
    weighed = variance if method_named(settings.method).weighs_sites and is_measured else None
    predictor = Interpolation(carbon.cv0, sites.places, settings, weighed)
    density_error = density_relative_sd(table, survey.horizons, None)
    surface = interpolate(workspace, predictor, sites, carbon.fold, cells, density_error)
    workspace.results.summary["surface"] = surface.summary
    return surface


def interpolate(
    workspace: Workspace,
    predictor: Interpolation,
    sites: Sites,
    fold: IntArray,
    cells: MapCells,
    density_error: tuple[float, float] = (0.0, 0.0),
) -> Interpolated:
    """Fit, map and validate, and record all three. No other target has a part in its keys."""
    target = predictor.target
    steps: Sequence[Callable[[Workspace], Any]] = (
        partial(_fit_and_map, predictor=predictor, cells=cells),
        partial(validate_interpolation, predictor=predictor, fold=fold, explain=True),
    )
    if len(sites) <= _MOST_SITES_SIDE_BY_SIDE:
        (fit, rasters), validated = workspace.side_by_side(*steps)
    else:
        (fit, rasters), validated = (step(workspace) for step in steps)
    held_out, described = held_out_in(validated, target), fit.load("model")
    left_out = fit.load("sites")["left_out"].to_numpy()
    importances, everywhere = described.get("importances"), np.ones(len(sites), bool)
    area = SurveyedArea(
        target.name,
        sites.places,
        everywhere,
        fold,
        importances,
        sites.map_sample,
        None,
        sites.is_inside,
    )
    mapped = MappedTarget(
        model=MapModel(target, predictor, sites.ground, held_out, area, density_error),
        sites=sites,
        unit=OutputUnit(target.unit),
        known=replace(cells.reader, modelled=rasters),
        rasters=rasters.get(target.name, {}),
        check=left_out[:CHECKED_SITES],
    )
    mapped.record(workspace)
    workspace.results.warnings += [warning.about(target.title) for warning in fit.notices()]
    workspace.results.warnings += _lack_of_skill(target.title, mapped.tested.scores)
    compared = {**held_out.rivals, predictor.settings.method: held_out.predicted}
    summary = {
        "method": predictor.settings.method,
        "model": described,
        "importances": importances,
        "comparison": {name: score(target.values, own) for name, own in compared.items()},
        "drivers": validated.load("drivers"),
    }
    return Interpolated(mapped, predictor, left_out, summary)


def _fit_and_map(
    workspace: Workspace, predictor: Interpolation, cells: MapCells
) -> tuple[Entry, Mapping[str, Mapping[str, Raster]]]:
    # A copy, so that its fitted model is freed when the map is made.
    own = replace(predictor)

    def build(draft: Draft) -> None:
        draft.save("model", own.describe())
        draft.save_notices(getattr(own.model, "warnings", ()))
        draft.save("sites", pd.DataFrame({"left_out": own.left_out}))

    fit = workspace.cache.entry("fit", [own], build)
    if not cells.makes_maps:
        return fit, {}
    return fit, map_means(workspace, "surface", own, GroundReader(cells.reader.cells))


def validate_interpolation(
    workspace: Workspace, predictor: Interpolation, fold: IntArray, explain: bool
) -> Entry:
    """With `explain`, the entry also has `drivers`."""

    def save_drivers(draft: Draft, held_out: HeldOut) -> None:
        draft.save("drivers", drivers(predictor.sites, held_out.probes) if explain else None)

    hold_out = partial(predictor.for_a_fold().hold_out, explain=explain)
    inputs = [predictor.for_a_fold(), explain]
    return validation(workspace, "surface-validation", hold_out, inputs, fold, save_drivers)


def validation(
    workspace: Workspace,
    step: str,
    hold_out: HoldOut,
    inputs: Any,
    fold: IntArray,
    save_more: Callable[[Draft, HeldOut], None] = lambda *_: None,
) -> Entry:
    """A cross-validation, from the cache. `inputs` are all that `hold_out` depends on."""

    def build(draft: Draft) -> None:
        each = partial(workspace.runner.each, "Validating")
        for name, held_out in cross_validate(hold_out, fold, each).items():
            draft.save(f"held out {name}", held_out.as_table())
            save_more(draft, held_out)

    return workspace.cache.entry(step, [inputs, fold], build)


def held_out_in(validated: Entry, target: Target) -> HeldOut:
    return HeldOut.from_table(validated.load(f"held out {target.name}"))


def _lack_of_skill(title: str, scores: dict[str, Any]) -> list[Notice]:
    if scores["r2"] is None:
        problem = f"Every held-out site has the same {title}."
        return [serious("constant_values", problem, "Check the survey's columns.")]
    if scores["r2"] <= 0:
        problem = (
            f"The {title} map predicts held-out sites no better than their mean (R² "
            f"{scores['r2']:.2f}), so its pattern should not be relied on."
        )
        return [caution("no_skill", problem, "Add sites or better covariates.")]
    return []

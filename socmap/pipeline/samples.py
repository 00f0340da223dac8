"""Stage `samples`: one reading of the survey's tables, for carbon and for every property."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from socmap.config import Config
from socmap.config.samples import SampleTable
from socmap.engine.cache import Draft, Entry
from socmap.engine.workspace import RunRecord, Workspace
from socmap.exceptions import InputError
from socmap.io.survey.findings import Findings
from socmap.io.survey.pricing import Yardstick
from socmap.io.survey.properties import PropertyLayer, read_layers
from socmap.io.survey.read import survey_of
from socmap.io.survey.repeats import name_twins
from socmap.io.survey.stored import FILE_NAMES, load_survey, save_survey
from socmap.io.survey.tables import SurveyTables
from socmap.messages import counted
from socmap.pipeline.site_columns import SiteColumns, named_columns
from socmap.soil.stocks import measured_stock
from socmap.soil.survey import CV0_ERRORS, Survey
from socmap.soil.target import Target

LEAST_PLACES = 10
"""For a map that can be validated."""
_WIDEST_LOG_SD = 4.5
"""An error that is taken back from logs grows up to e^(2σ²), whose square then overflows a map."""
_CARBON = "soil carbon"
"""No property's name has a space."""


@dataclass(frozen=True)
class Measurements:
    """All that was measured at a survey's sites, or at independent ones."""

    survey: Survey
    """Its carbon. Where none is needed, its sites alone."""
    sites: pd.DataFrame
    """`survey.sites`, and in their order any that have properties but no carbon."""
    properties: Sequence[PropertyLayer]
    """With a value for each of `sites`."""
    columns: SiteColumns
    samples: Mapping[str, pd.DataFrame]
    """What copies are known by: site, bottom_m and value, of carbon and of each property."""
    findings: Findings
    """What reading the properties added to the survey's own."""

    @property
    def has_carbon(self) -> bool:
        return bool(self.survey.surface_m)

    def surface_density(self) -> Target:
        top_m, bottom_m = self.survey.surface_m
        depth_cm = round(100 * top_m, 6), round(100 * bottom_m, 6)
        return Target.surface_density(self.sites["cv0"].to_numpy(float), depth_cm)

    def stocks(self, config: Config) -> list[Target]:
        def measured(top_cm: float, bottom_cm: float) -> np.ndarray:
            horizons, method = self.survey.horizons, config.depth.measured_by
            return measured_stock(horizons, self.sites, top_cm / 100, bottom_cm / 100, method)

        return [Target.stock(measured(*depth_cm), depth_cm) for depth_cm in config.stock.intervals]


def run_samples(workspace: Workspace, config: Config) -> Measurements:
    """Carbon is cached by itself, so that a new property leaves it alone."""
    expected = expected_columns(config, config.samples, config.maps_stocks)
    tables = cache(partial(SurveyTables, config.samples, expected, has_carbon=config.maps_stocks))

    def cached(yardstick: Yardstick) -> Entry:
        def build(draft: Draft) -> None:
            save_survey(survey_of(tables(), config.surface.depth, yardstick), draft.folder)

        inputs = [config.samples, expected, config.maps_stocks, config.surface.depth, yardstick]
        return workspace.cache.entry("samples", inputs, build)

    entry = cached(Yardstick())
    survey = load_survey(entry.folder)
    # Only a survey with assumptions depends on which stock comes first.
    if survey.assumptions:
        entry = cached(Yardstick(config.stock.intervals[0], config.depth.measured_by))
        survey = load_survey(entry.folder)
    measured = read_measurements(config, survey, tables)
    for layer in measured.properties:
        _refuse_unmappable(config, layer)
    record_measurements(workspace.results, config, measured, entry.path)
    return measured


def record_measurements(
    results: RunRecord, config: Config, measured: Measurements, stored: Callable[[str], Path]
) -> None:
    """`stored` gives the path of each of the survey's files."""
    survey, found = measured.survey, measured.findings
    # The carbon's warning of an assumption has its effect too.
    priced = {one["why"] for one in survey.assumptions}
    results.warnings += survey.warnings
    results.warnings += [one for one in found.warnings() if one.problem not in priced]
    results.summary["assumptions"] = survey.assumptions
    results.dropped += survey.dropped
    results.dropped += [one for one in found.dropped if one not in survey.dropped]
    results.summary["sites_crs"] = survey.crs
    results.sites = survey.sites[["site", "x", "y", "land_use", "soil"]].copy()
    if measured.has_carbon:
        results.files |= {f"survey/{name}": stored(name) for name in FILE_NAMES}
        surface_cm = list(measured.surface_density().depth_cm or ())
        results.summary["survey"] = survey.facts | {"surface_cm": surface_cm}
        results.sites["cv0"] = survey.sites["cv0"]
        results.sites["cv0_rmse"] = survey.sites[CV0_ERRORS[config.errors.propagation]]
    else:
        results.summary["survey"] = survey.facts | {"repairs": found.repairs}


def expected_columns(config: Config, sources: Sequence[SampleTable], has_carbon: bool) -> list[str]:
    """They choose a workbook's sheet, and a join reports its conflicts in them."""
    named = named_columns(config)
    if any(source.join for source in sources):
        return named
    return [] if has_carbon else named[:1]


def read_measurements(
    config: Config,
    survey: Survey,
    read: Callable[[], SurveyTables],
    fitted: Measurements | None = None,
) -> Measurements:
    """`read` gives the tables that `survey` is from. Independent sites take after the `fitted`."""
    if survey.surface_m and config.depth.soil_depth is None and config.surface.transform != "log":
        survey = _with_bare_rock(survey)
    samples = carbon_samples(survey)
    named = named_columns(config)
    if not named:
        return Measurements(survey, survey.sites, [], SiteColumns.none(), samples, Findings())

    tables = read()
    if not (fitted or all(map(tables.has, named))):
        # They may be on another sheet than the carbon.
        tables = SurveyTables(tables.sources, named, has_carbon=False)
    layers: list[PropertyLayer] = []
    for name, settings in config.properties.items():
        column = settings.column or name
        if not fitted or tables.has(column):
            like = fitted.properties if fitted else ()
            layers += read_layers(tables, name, settings, config.surface.depth, like)
            samples[name] = tables.samples_of(column)
    columns = SiteColumns.read(config, tables, fitted.columns if fitted else None)

    others = tables.sites[~tables.sites["site"].isin(survey.sites["site"])]
    sites = survey.sites
    if layers and len(others):
        both = [sites, others.dropna(axis=1, how="all")]
        sites = pd.concat(both).sort_values("site", kind="stable", ignore_index=True)
    sites = sites.assign(twin_of=_copies(sites, list(samples.values()), tables))
    position = pd.Index(tables.sites["site"], dtype=object).get_indexer(sites["site"])
    layers = [replace(one, values=np.append(one.values, np.nan)[position]) for one in layers]
    findings = tables.findings.copy()
    findings.notes += tables.notes_on_cells()
    return Measurements(survey, sites, layers, columns, samples, findings)


def carbon_samples(survey: Survey) -> dict[str, pd.DataFrame]:
    """The first of `Measurements.samples`."""
    return {_CARBON: survey.samples[["site", "bottom_m"]].assign(value=survey.samples["soc_pct"])}


def _copies(sites: pd.DataFrame, samples: list[pd.DataFrame], tables: SurveyTables) -> pd.Series:
    """A site without carbon is compared with its neighbours by the first property that it has."""
    carbon, *properties = samples
    twin_of, compared = sites["twin_of"].astype(object), set(carbon["site"])
    for one in properties:
        new = one[~one["site"].isin(compared)]
        found = name_twins(sites, new, tables.crs, tables.findings)
        twin_of = twin_of.where(twin_of.notna(), found)
        compared |= set(new["site"])
    return twin_of


def _with_bare_rock(survey: Survey) -> Survey:
    """With no map of the soil's depth, an outcrop reaches the maps only as a Cv0 of 0."""
    sites = survey.sites.copy()
    errors = [*CV0_ERRORS.values(), "cv0_ptf_sd", "cv0_ptf_shared_sd"]
    sites.loc[sites["rock_m"] == 0, ["cv0", *errors]] = 0.0
    return replace(survey, sites=sites)


def _refuse_unmappable(config: Config, layer: PropertyLayer) -> None:
    """Before any work is done, so that a fault in a column costs nothing."""
    values = layer.values[np.isfinite(layer.values)]
    files = ", ".join(str(table.path) for table in config.samples)
    where = f"{files}, column {layer.column}: {layer.name}"
    if len(values) < LEAST_PLACES:
        fix = "Remove these depths" if layer.by_spline else "Check the column"
        raise InputError(
            f"{where} has a value at {counted(len(values), 'site')}, and a map that can be "
            f"validated needs {LEAST_PLACES}. {fix}, or add sites."
        )
    if np.ptp(values) <= 1e-7 * np.abs(values).max():
        raise InputError(
            f"{where} is constant, with {values[0]:g} at every site, so there is nothing to map. "
            "Check the column, or remove the property."
        )
    if config.surface.transform == "log" and values.min() < 0:
        raise InputError(f"{where} has negative values. Remove `surface.transform: log`.")
    positive = values[values > 0]
    if config.surface.transform == "log" and np.log(positive).std() > _WIDEST_LOG_SD:
        raise InputError(
            f"{where} runs from {positive.min():.3g} to {positive.max():.3g}, which is too wide "
            "for a mean to be taken back from logs. Check the column, or map its logarithm "
            "without `surface.transform: log`."
        )

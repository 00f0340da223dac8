"""Scores at sites that played no part in the maps or in their intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from socmap.arrays import BoolArray, FloatArray
from socmap.config import Config
from socmap.config.samples import SampleTable
from socmap.engine.workspace import RunRecord, Workspace
from socmap.exceptions import InputError
from socmap.io.survey.columns import SampleColumns
from socmap.io.survey.independent import like_the_survey
from socmap.io.survey.read import survey_of
from socmap.io.survey.tables import SurveyTables
from socmap.mapping.area import SurveyedArea
from socmap.mapping.ground import Ground
from socmap.mapping.sites import Sites
from socmap.messages import counted, some_of
from socmap.monitoring.stratified import weighted_scores
from socmap.notices import caution
from socmap.pipeline.covariates.stage import MapCells
from socmap.pipeline.estimates.strata import Strata
from socmap.pipeline.maps import MappedTarget, Tested, known_ground
from socmap.pipeline.samples import Measurements, expected_columns, read_measurements
from socmap.pipeline.site_columns import named_columns
from socmap.pipeline.sites import PlacedSurvey
from socmap.soil.survey import Survey
from socmap.soil.target import Target
from socmap.soil.twins import find_twins

_SAME_PLACE_M = 0.1
_OFF_THE_MAP = "off the map, or without a covariate"
_NOT_NEW = "at the place of a site that the map was fitted to, or a copy of one"


@dataclass(frozen=True)
class _Predictions:
    """Of one target, for each of the independent sites. NaN where it is not scored."""

    tested: Tested
    limits: Sequence[FloatArray]


@dataclass(frozen=True)
class IndependentSites:
    """They are read, placed and predicted as the survey's sites and the map's cells are."""

    source: SampleTable
    measured: Measurements
    fitted: Measurements | None

    @classmethod
    def read(cls, config: Config, fitted: Measurements | None, like: SampleTable | None) -> Self:
        """`like` is how the survey's first table was read."""
        source = config.validation.samples
        assert source is not None
        source = like_the_survey(source, like) if like else source
        columns = SampleColumns(source, named_columns(config)[:1])
        properties = [one.column or name for name, one in config.properties.items()]
        has_property = any(map(columns.has, properties))
        has_carbon = bool(columns.column(columns.carbon_role()) or not has_property)
        has_carbon &= config.maps_stocks
        if not (has_carbon or has_property):
            columns.table_of(properties[0])
        expected = expected_columns(config, [source], has_carbon)
        tables = SurveyTables([source], expected, has_carbon=has_carbon)
        surface_cm = fitted.surface_density().depth_cm if fitted and fitted.has_carbon else None
        survey = survey_of(tables, surface_cm)
        return cls(source, read_measurements(config, survey, lambda: tables, fitted), fitted)

    def is_the_design(self, survey: Survey | None) -> bool:
        """Whether a declared design is that of these sites, rather than of the survey alone."""
        has_strata = self.measured.sites["stratum"].notna().any()
        return bool(has_strata or survey is None or survey.sites["stratum"].isna().all())

    def test(
        self,
        workspace: Workspace,
        config: Config,
        groups: Sequence[tuple[MapCells, Sequence[MappedTarget]]],
        strata: Strata | None,
    ) -> list[Tested]:
        """Record the scores, in the place of the folds'. `strata` weigh them by area."""
        results, measured = workspace.results, self.measured
        targets: list[Target] = [*measured.properties]
        if measured.has_carbon:
            targets = [measured.surface_density(), *measured.stocks(config), *targets]
        observed = {target.name: target.values for target in targets}
        names = measured.sites["site"]
        is_mapped, is_used = np.zeros((2, len(names)), bool)
        position = pd.DataFrame(np.nan, names.index, ["x", "y"])
        found = []
        for cells, mapped in groups:
            sites = PlacedSurvey.on(workspace, config, measured, cells).sites
            is_mapped[sites.table.index] = True
            sites = sites.take(self._are_new(sites, mapped))
            is_used[sites.table.index] = True
            position.update(sites.table[["x", "y"]])
            ground = _ground(config, sites, mapped) if len(sites) else None
            for one in mapped:
                values = np.full((3 if config.errors.intervals else 1, len(names)), np.nan)
                if ground:
                    values[:, sites.table.index] = _predict(one, ground, config.errors.intervals)
                own = observed.get(one.target.name, np.full(len(names), np.nan))
                tested = Tested(replace(one.target, values=own), one.unit, names, values[0])
                found.append(_Predictions(tested, list(values[1:])))
        self._account_for(results, is_mapped, is_used)
        self._record(results, position[is_used], found)
        if strata:
            self._weigh(results, strata, [one.tested for one in found])
        return [one.tested for one in found]

    def _are_new(self, sites: Sites, mapped: Sequence[MappedTarget]) -> BoolArray:
        """False at the place of a site that a model has seen, and for a copy of such a site."""
        seen = [one.sites for one in mapped if one.model.area]
        if not (seen and self.fitted and len(sites)):
            return np.ones(len(sites), bool)
        is_first = ~pd.concat([one.names for one in seen]).duplicated().to_numpy()
        names = pd.Index(np.concatenate([one.names for one in seen])[is_first], dtype=object)
        xy = np.vstack([one.places.xy for one in seen])[is_first]
        is_new = KDTree(xy).query(sites.places.xy)[0] > _SAME_PLACE_M
        for quantity, own in self.measured.samples.items():
            theirs = self.fitted.samples.get(quantity, own[:0])
            if len(own) and len(theirs):
                own_site = pd.Index(sites.names, dtype=object).get_indexer(own["site"])
                own_site = np.where(own_site < 0, -1, len(xy) + own_site)
                site_of = np.r_[names.get_indexer(theirs["site"]), own_site]
                first = find_twins(
                    np.vstack([xy, sites.places.xy]), site_of, pd.concat([theirs, own])
                )
                return is_new & ~np.isin(first[len(xy) :], np.arange(len(xy)))
        return is_new

    def _account_for(self, results: RunRecord, is_mapped: BoolArray, is_used: BoolArray) -> None:
        names, file = self.measured.sites["site"], self.source.path
        faults = {_OFF_THE_MAP: ~is_mapped, _NOT_NEW: is_mapped & ~is_used}
        faults = {text: fault for text, fault in faults.items() if fault.any()}
        if not is_used.any():
            why = "; ".join(f"{fault.sum():,} {text}" for text, fault in faults.items())
            raise InputError(f"{file}: no site can test the map ({why}). Check validation.samples.")
        results.warnings += [
            notice.about("Independent sites")
            for notice in (*self.measured.survey.warnings, *self.measured.findings.warnings())
            if notice.code != "borrowed_spread"
        ]
        for text, fault in faults.items():
            problem = (
                f"{file.name}: {counted(fault.sum(), 'site')} not scored, being {text} "
                f"({some_of(names[fault])})."
            )
            remedy = "Check their coordinates."
            results.warnings.append(caution("independent_sites_unused", problem, remedy))

    def _record(
        self, results: RunRecord, used: pd.DataFrame, found: Sequence[_Predictions]
    ) -> None:
        summary, file = results.summary, self.source.path.name
        summary["cross_validation"], summary["validation"] = summary.get("validation", {}), {}
        summary["independent"] = {"file": file, "sites": len(used)}
        fitted = results.sites.reindex(columns=list(dict.fromkeys(["site", *results.sites])))
        rows = used.join(self.measured.sites[["site", "land_use", "soil"]])
        own = RunRecord(summary=summary, sites=rows.assign(role="independent", fold=0, inside=1))
        for one in found:
            target = one.tested.target
            if f"{target.name}_predicted" in fitted:
                fitted[f"{target.name}_cross_validated"] = fitted[f"{target.name}_predicted"]
            replaced = [f"{target.name}_predicted{end}" for end in ("", "_q05", "_q95")]
            fitted = fitted.drop(columns=replaced, errors="ignore")
            values = one.tested.unit.values(target.values)
            own.add_site_column(target.measured_column, one.tested.names, values)
            one.tested.record(own, one.limits)
            if not one.tested.scores:
                problem = f"No site of {file} has {target.name}, so it has no score there."
                remedy = "Its cross-validation is under `cross_validation` in summary.json."
                results.warnings.append(caution("not_validated", problem, remedy))
        own.sites.loc[own.sites["site"].isin(fitted["site"]), "site"] += " (independent)"
        results.sites = fitted.assign(role="fitted", fold=-1)
        results.add_sites(own.sites)

    def _weigh(self, results: RunRecord, strata: Strata, layers: Sequence[Tested]) -> None:
        stratum = strata.of_sites(self.measured.sites, self.measured.survey.crs, self.source.path)
        for one in layers:
            name = one.target.name
            observed, predicted = map(one.unit.values, (one.target.values, one.predicted))
            if weighted := weighted_scores(observed, predicted, stratum, strata.areas_ha):
                results.summary["validation"][name]["weighted"] = weighted
            elif one.scores:
                problem = f"{name} has no weighted scores, as a stratum has no scored site."
                results.warnings.append(caution("no_weighted_scores", problem, "Add sites."))


def _ground(config: Config, sites: Sites, mapped: Sequence[MappedTarget]) -> Ground:
    """The sites' cells. Where a job has no map to test, their own positions."""
    if mapped[0].rasters or (config.maps_stocks and not config.covariates.columns):
        return known_ground(mapped).at(*sites.cells)
    ground = sites.ground
    for area in (one.model.area for one in mapped if one.model.area):
        # The ground keeps this, so that no error is widened for a map's unsampled part.
        _without_a_map(area).remoteness(ground)
    return ground


def _without_a_map(area: SurveyedArea) -> SurveyedArea:
    return replace(area, map_sample=None, within=area.within and _without_a_map(area.within))


def _predict(one: MappedTarget, ground: Ground, has_limits: bool) -> list[FloatArray]:
    if not has_limits:
        return [one.model.modelled(ground).mean]
    found = one.model.predict(ground)
    return [found.mean, found.q05, found.q95]

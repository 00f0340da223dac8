"""The campaigns of a change, each a configuration or a finished run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from socmap.config import Config, load_config
from socmap.engine.keys import paths_in
from socmap.exceptions import InputError
from socmap.io.companions import files_of
from socmap.io.files import sha256
from socmap.io.sampling.composites import composite_shapes
from socmap.io.sampling.provenance import COLUMNS, sample_records
from socmap.io.survey.read import read_survey, survey_of
from socmap.io.survey.tables import SurveyTables
from socmap.io.tables.read import read_table
from socmap.jobs.site_labels import column_labels
from socmap.notices import Notice, caution
from socmap.pipeline.classes import CLASS_MAPS, sites_with_classes
from socmap.pipeline.finished import FinishedRun
from socmap.soil.survey import Survey


@dataclass(frozen=True)
class Side:
    path: Path
    config: Config
    survey: Survey
    """Its sites have classes from the maps, their `day`, and a column `by NAME` for each further
    grouping. Composites also have `shape` and `area_ha`."""
    run: FinishedRun | None
    records: pd.DataFrame
    """Of `sample_records`. Empty for a run whose tables are no longer as they were."""

    @property
    def table(self) -> Path:
        return self.config.samples[0].path

    def checksums(self) -> dict[str, str]:
        """Of the files that a change reads."""
        config = self.config
        named = [config.design, config.zones]
        if self.run:
            own = {str(self.path / "summary.json"): sha256(self.path / "summary.json")}
            return own | _recorded_tables(self.run) | _checksums(named)
        return _checksums(
            [self.path.resolve(), config.samples, config.land_use, config.soil, *named]
        )


def _checksums(named: object) -> dict[str, str]:
    files = (file for path in paths_in(named) if path.exists() for file in files_of(path))
    return {str(file): sha256(file) for file in files if file.is_file()}


def _recorded_tables(run: FinishedRun) -> dict[str, str]:
    recorded = run.summary.get("inputs", {})
    names = map(str, paths_in(run.config.samples))
    return {name: recorded[name] for name in names if name in recorded}


def read_side(path: Path, by: Sequence[str]) -> Side:
    run = FinishedRun(path) if path.is_dir() else None
    config = run.config if run else load_config(path)
    if not config.samples:
        raise InputError(f"{path} has no `samples`, so it holds no survey to compare.")
    tables = SurveyTables(config.samples) if not run or _tables_are_unchanged(run) else None
    if run:
        survey, warnings = run.survey(), list[Notice]()
        sites = _with_classes_of(run, survey.sites)
    else:
        assert tables
        survey = survey_of(tables, config.surface.depth)
        sites, warnings = sites_with_classes(config, survey)
    if by:
        labelled = read_survey(config.samples, config.surface.depth, by)
        for column in by:
            sites[f"by {column}"] = sites["site"].map(column_labels(labelled, column, warnings))
    records = sample_records(tables) if tables else pd.DataFrame(columns=COLUMNS)
    sites["day"] = sites["site"].map(records.groupby("site")["day"].median()).astype(float)
    if not tables:
        problem = (
            "the run's tables have gone or changed, so their dates, laboratories, rows and any "
            "composites' areas are not known."
        )
        warnings.append(caution("tables_gone", problem, "Put them back, or run it again."))
    elif (shapes := composite_shapes(config.samples, survey)) is not None:
        sites = sites.assign(shape=shapes, area_ha=np.asarray(shapely.area(shapes)) / 10_000)
    survey = replace(survey, sites=sites, warnings=survey.warnings + warnings)
    return Side(path, config, survey, run, records)


def _tables_are_unchanged(run: FinishedRun) -> bool:
    recorded = _recorded_tables(run)
    return all(
        path.is_dir() or (path.is_file() and sha256(path) == recorded.get(str(path)))
        for path in paths_in(run.config.samples)
    )


def _with_classes_of(run: FinishedRun, sites: pd.DataFrame) -> pd.DataFrame:
    """The classes that the run used, which spares its class maps from being at hand."""
    table = read_table(run.path("sites.csv"), expected=["site", *CLASS_MAPS])
    by_site = {name: table.text(name).set_axis(table.text("site")) for name in CLASS_MAPS}
    return sites.assign(**{name: sites["site"].map(by_site[name]) for name in CLASS_MAPS})

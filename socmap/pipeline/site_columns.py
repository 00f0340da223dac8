"""What the survey's own columns add to the sites: covariates, and the user's folds."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from socmap.arrays import IntArray
from socmap.config import Config
from socmap.exceptions import InputError
from socmap.io.survey.tables import SurveyTables, is_carbon
from socmap.spatial.interpolator import Places


def named_columns(config: Config) -> list[str]:
    """Those of the properties, the covariates and the folds."""
    properties = [one.column or name for name, one in config.properties.items()]
    folds = config.validation.column if config.validation.method == "column" else None
    return [*properties, *config.covariates.columns, *([folds] if folds else [])]


@dataclass(frozen=True)
class SiteColumns:
    covariates: pd.DataFrame
    """By site, each of covariates.columns as numbers or as the names of classes."""
    classes: Mapping[str, list[str]] = field(default_factory=dict)
    """In the order of the numbers that the models know them by."""
    units: Mapping[str, str] = field(default_factory=dict)
    tables: SurveyTables | None = None

    @classmethod
    def none(cls) -> Self:
        return cls(pd.DataFrame())

    @classmethod
    def read(cls, config: Config, tables: SurveyTables, fitted: Self | None = None) -> Self:
        """Independent sites must have their columns as the `fitted` ones do."""
        covariates, classes, units = {}, {}, {}
        for name in config.covariates.columns:
            _refuse_answer(config, tables, name)
            values = covariates[name] = tables.covariate(name)
            units[name] = tables.unit(name, fitted.units[name] if fitted else "", "the survey's")
            if values.dtype.kind != "f":
                classes[name] = sorted(set(values.dropna()))
            if fitted and (name in classes) != (name in fitted.classes):
                raise InputError(
                    f"covariates.columns: {name!r} holds numbers in one table and names in the "
                    "other. Write it alike in both."
                )
        return cls(pd.DataFrame(covariates), fitted.classes if fitted else classes, units, tables)

    def lacking(self, sites: pd.Series) -> dict[str, np.ndarray]:
        """By the reason why they cannot be used, the sites that have no value of a covariate."""
        return {
            f"it has no value of {name}": values.isna().to_numpy()
            for name, values in self.covariates.reindex(sites).items()
        }

    def added_to(self, places: Places, sites: pd.Series) -> Places:
        values, kinds = dict(places.covariates), dict(places.kinds)
        for name in self.covariates.columns:
            if name in values:
                raise InputError(
                    f"covariates.columns: {name!r} is also one of this run's layers. Leave one "
                    "out, or rename the column."
                )
            numbers = self.covariates[name].reindex(sites).to_numpy()
            if name in self.classes:
                known = pd.Index(self.classes[name], dtype=object)
                numbers = known.get_indexer(pd.Index(numbers, dtype=object)) % (len(known) + 1)
            values[name] = numbers.astype(np.float32)
            kinds[name] = "categorical" if name in self.classes else "continuous"
        return replace(places, covariates=values, kinds=kinds)

    def folds(self, column: str, sites: pd.Series) -> IntArray:
        assert self.tables is not None
        return self.tables.folds(column, sites)


def _refuse_answer(config: Config, tables: SurveyTables, name: str) -> None:
    answers = [one.column or own for own, one in config.properties.items()]
    for columns in tables.holders(name):
        is_answer = any(columns.is_same(name, answer) for answer in answers)
        is_answer |= config.maps_stocks and is_carbon(columns, name)
        if is_answer or columns.is_same(name, columns.column("site")):
            fault = "is also to be predicted" if is_answer else "names the sites"
            raise InputError(
                f"covariates.columns: {name!r} {fault}, so the scores would mean nothing. "
                "Leave it out."
            )

"""The one reading of a survey's tables. Carbon and each property are columns of it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from socmap.arrays import Array, FloatArray, IntArray
from socmap.config.samples import SampleTable
from socmap.exceptions import InputError
from socmap.io.crs import crs_text
from socmap.io.survey.columns import SampleColumns
from socmap.io.survey.findings import Findings
from socmap.io.survey.horizons import without_o_horizons
from socmap.io.survey.layout.entry import Reader
from socmap.io.survey.rows import carbon_if_readable, read_carbon_rows, read_rows_without_carbon
from socmap.io.survey.sites import describe_sites, identify_sites
from socmap.io.tables.joins import name_keys
from socmap.io.tables.read import read_table
from socmap.io.tables.table import Table, is_number, parse_number
from socmap.io.units import unit_named
from socmap.messages import some_of
from socmap.notices import Notice


class SurveyTables:
    """Sites, rows and depths, with the O horizons taken off where that is asked for.

    `rows` has every table's rows, each with its site's `code`, by which `sites` is indexed.
    `expected` columns help to find a header or a sheet. `extra_columns` go with the carbon.
    """

    def __init__(
        self,
        sources: Sequence[SampleTable],
        expected: Sequence[str] = (),
        *,
        has_carbon: bool = True,
        extra_columns: Sequence[str] = (),
        read: Reader = read_table,
    ) -> None:
        if not sources:
            raise InputError(
                "The configuration has no `samples`. Give the path of the survey's table."
            )
        self.sources, self.has_carbon, self.extra_columns = sources, has_carbon, extra_columns
        self.findings = Findings()
        self._numbers_read: dict[str, pd.Series] = {}
        self._expected = expected
        self.files_read: dict[tuple[Path, str | None], Table] = {}
        """Each file and sheet as it was read, before any step changed its layout."""

        def remembered(path: Path, *, expected: Sequence[str], sheet: str | None = None) -> Table:
            table = read(path, expected=expected, sheet=sheet)
            self.files_read[path, sheet] = replace(table, units=dict(table.units))
            return table

        self.tables = [
            SampleColumns(one, [*expected, *extra_columns], remembered) for one in sources
        ]
        self.read = [
            read_carbon_rows(columns, self.findings, extra_columns)
            if has_carbon
            else read_rows_without_carbon(columns, self.findings)
            for columns in self.tables
        ]
        rows, crs = identify_sites(self.read, self.findings)
        self._account_for_filters(rows)
        self.crs = crs_text(crs) if crs else None
        self.rows = without_o_horizons(rows, sources, self.findings)
        self.sites = describe_sites(self.rows, self.findings)
        self.sites_read = len(self.sites) + sum("row" not in one for one in self.findings.dropped)

    def _account_for_filters(self, rows: pd.DataFrame) -> None:
        for columns in self.tables:
            if columns.unfiltered:
                asked = " or ".join(columns.source.where)
                lost = set(columns.unfiltered) - set(rows["site"])
                self.findings.drop_sites(lost, f"nothing gives its {asked}, which `where` asks for")

    def anew(self, sources: Sequence[SampleTable], read: Reader) -> "SurveyTables":
        """The carbon of the same files under other settings."""
        return SurveyTables(sources, self._expected, extra_columns=self.extra_columns, read=read)

    @property
    def files(self) -> str:
        return ", ".join(str(source.path) for source in self.sources)

    def notes_on_cells(self) -> list[Notice]:
        """How cells were read, in the columns that have been asked for so far."""
        return [
            one for columns in self.tables for table in columns.tables for one in table.warnings
        ]

    def has(self, column: str) -> bool:
        return any(columns.has(column) for columns in self.tables)

    def holders(self, column: str) -> list[SampleColumns]:
        """The tables that have a column. One of them must."""
        found = [columns for columns in self.tables if columns.has(column)]
        if not found:
            self.tables[0].table_of(column)
        return found

    def of_rows(self, by_table: dict[SampleColumns, Array], missing: object) -> pd.Series:
        """Each table's own values, in the order of `rows`."""
        parts = [
            by_table.get(columns, np.full(len(columns.is_sample), missing))[
                self.rows["position"][self.rows["table"] == index]
            ]
            for index, columns in enumerate(self.tables)
        ]
        values = np.concatenate(parts)
        return pd.Series(values, self.rows.index, values.dtype)

    def numbers(self, column: str) -> pd.Series:
        """By row. A false zero of carbon is missing, as is a value that is given in two ways."""
        if column not in self._numbers_read:
            self._numbers_read[column] = self._checked_numbers(column)
        return self._numbers_read[column]

    def samples_of(self, column: str) -> pd.DataFrame:
        """site, bottom_m and value of the rows that have one, by site and depth."""
        samples = self.rows.assign(value=self.numbers(column)).dropna(subset="value")
        samples = samples.sort_values(["code", "top_m", "bottom_m", "value"])
        return samples[["site", "bottom_m", "value"]].fillna({"bottom_m": 0.0})

    def _checked_numbers(self, column: str) -> pd.Series:
        found = {columns: self._numbers(columns, column) for columns in self.holders(column)}
        values = self.of_rows(found, np.nan)
        unclear = self.of_rows({columns: columns.disagrees(column) for columns in found}, False)
        reason = f"its rows in the sites table disagree on {column}, which counts as missing"
        self.findings.repair_sites(self.rows["site"][unclear], reason)
        return values.mask(unclear)

    def without_repeats(self, values: pd.Series) -> pd.Series:
        """Missing in the rows that repeat another, which are no replicates."""
        sample = self.rows[["code", "x", "y", "top_m", "bottom_m", "soc_pct"]]
        return values.mask(sample.assign(value=values).duplicated())

    def _numbers(self, columns: SampleColumns, column: str) -> FloatArray:
        values = columns.numbers(column)
        if (values == 0).any() and is_carbon(columns, column):
            soc_pct, notices = carbon_if_readable(columns)
            self.findings.notes += notices
            return np.where((values == 0) & np.isnan(soc_pct) & bool(notices), np.nan, values)
        return values

    def unit(self, column: str, other: str = "", whose: str = "") -> str:
        """The unit that the tables state, if any. It must agree with the `other`, which is `whose`.

        Only carbon is converted, so any two units that differ are refused.
        """
        stated = {columns.table_of(column).unit(column) for columns in self.holders(column)}
        units = sorted(_written(unit) for unit in stated if unit)
        if len(units) > 1:
            raise InputError(
                f"{self.files}: column {column} is in {' and in '.join(units)}. Its values are "
                "not converted, so give it in one unit."
            )
        if units and (expected := unit_named(other)) and _written(expected) != units[0]:
            raise InputError(
                f"{self.files}: column {column} is in {units[0]}, but {whose} is {other}. Its "
                "values are not converted, so make the two agree."
            )
        return "".join(units)

    def site_means(self, values: pd.Series) -> FloatArray:
        """In the order of `sites`."""
        return values.groupby(self.rows["code"]).mean().reindex(self.sites.index).to_numpy(float)

    def place_of(self, faulty: pd.Series, column: str) -> str:
        """The start of a message about the first of these rows."""
        row = self.rows[faulty].iloc[0]
        columns = self.tables[row["table"]]
        if not columns.has(column):
            return f"{columns.source.path}, which has no column {column}"
        table = columns.table_of(column)
        number = columns.of_rows(columns.tables.index(table), table.rows, 0)[row["position"]]
        return f"{table.path}, {f'row {number}' if number else row['site']}, column {column}"

    def site_labels(self, column: str) -> pd.Series:
        """None for a site that has none. A site's rows must agree."""
        labels = self.of_rows({one: one.labels(column) for one in self.holders(column)}, None)
        keys = pd.Series(name_keys(labels), labels.index, object).where(labels.notna())
        first = keys.groupby(self.rows["code"]).transform("first")
        if (differs := keys.notna() & (keys != first)).any():
            raise InputError(
                f"{self.place_of(differs, column)}: site {self.rows['site'][differs].iloc[0]} has "
                f"{keys[differs].iloc[0][:60]!r} here and {first[differs].iloc[0][:60]!r} in "
                "another row. Give each site one value."
            )
        return keys.groupby(self.rows["code"]).first().reindex(self.sites.index)

    def covariate(self, column: str) -> pd.Series:
        """By site: the mean of its rows, or its class if the column holds mostly names."""
        cells = {cell for one in self.holders(column) for cell in one.labels(column) if cell}
        if sum(parse_number(cell) is None for cell in cells) > sum(map(is_number, cells)):
            found = self.site_labels(column).astype(object)
        else:
            found = pd.Series(self.site_means(self.numbers(column)))
        if found.isna().all():
            raise InputError(
                f"{self.files}: column {column} is empty. Remove it from covariates.columns."
            )
        return found.set_axis(self.sites["site"])

    def folds(self, column: str, needed: Sequence[str] | pd.Series) -> IntArray:
        """The fold of each `needed` site. Whole numbers are kept, and other labels numbered."""
        labels = self.site_labels(column).set_axis(self.sites["site"]).reindex(needed)
        if len(gaps := labels.index[labels.isna()]):
            raise InputError(
                f"{self.place_of(self.rows['site'].isin(gaps), column)}: there is no fold for "
                f"{some_of(gaps)}. Give every site one, or leave those out with `where`."
            )
        if labels.nunique() < 2:
            raise InputError(
                f"{self.files}, column {column}: every site is in the fold {labels.iloc[0]!r}, so "
                "none would be left to fit to. Use two or more folds."
            )
        if labels.str.fullmatch("[0-9]{1,9}").all():
            return labels.to_numpy(object).astype(np.int64)
        return pd.factorize(labels, sort=True)[0]


def is_carbon(columns: SampleColumns, column: str) -> bool:
    """Whether a column is the one that the stocks are, or would be, made from."""
    named = columns.source.columns
    return columns.is_same(column, named.stock or named.soc or "soc")


def _written(unit: str) -> str:
    return "%" if unit == "percent" else unit

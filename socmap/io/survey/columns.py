"""One entry of `samples`: its table and sites table, filtered, joined and addressed by role."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from socmap.arrays import Array, BoolArray, FloatArray, IntArray
from socmap.config.samples import SampleTable
from socmap.exceptions import InputError
from socmap.io.survey.column_values import usable_names
from socmap.io.survey.layout.entry import Reader, names_of, shaped_tables, with_one_unit
from socmap.io.tables.dates import days_of, year_of
from socmap.io.tables.joins import name_keys
from socmap.io.tables.read import read_table
from socmap.io.tables.table import Table
from socmap.io.units import is_name_with_unit
from socmap.messages import some_of
from socmap.names import name_key

_ONLY_WHEN_NAMED = {"k", "core_mass"}
_WITH_UNITS = {
    *("top", "bottom", "depth", "thickness", "soil_depth"),
    *("soc", "soc_rmse", "stock", "bulk_density", "stones"),
}


class SampleColumns:
    """The rows of the sample table, then one row for each site found only in the sites table."""

    def __init__(
        self, source: SampleTable, extra_columns: Sequence[str] = (), read: Reader = read_table
    ) -> None:
        self.source = source
        self._named = {role: next(iter(names_of(named)), None) for role, named in source.columns}
        self.tables = shaped_tables(source, extra_columns, read)
        self.unfiltered: list[str] = []
        """Sites that `where` leaves out only because nothing gives their value."""
        self._filter()
        self.tables[0] = with_one_unit(self.tables[0], source)
        self._positions: list[IntArray] = [np.arange(len(self.tables[0]))]
        self._repeats: tuple[IntArray, IntArray] = (np.empty(0, int), np.empty(0, int))
        if source.sites:
            self._join()
        self._positions += [self._positions[0]] * len(source.join)
        self.is_sample: BoolArray = self._positions[0] >= 0
        self.contradicted: BoolArray = np.zeros(len(self.is_sample), dtype=bool)
        """Rows whose site has several rows in the sites table that differ in a column read."""
        self.units_read: dict[str, str] = {}
        """The unit in which each key of `units` was read."""

    def column(self, role: str) -> str | None:
        """The column that plays a role. One that the user named must exist."""
        if named := self._named[role]:
            self._holder(named)
            return str(named)
        if role not in _ONLY_WHEN_NAMED and self.has(role):
            return role
        if role not in _WITH_UNITS:
            return None
        headers = {name for table in self.tables for name in table.columns}
        alike = (name for name in headers if name.casefold().startswith(role[:3]))
        found = [name for name in alike if is_name_with_unit(name, role)]
        if len(found) > 1:
            raise InputError(
                f"{self.source.path}: {some_of(sorted(found))} could each be {role}. Set "
                f"`columns.{role}` to one of them."
            )
        return next(iter(found), None)

    def require(self, role: str, alternative: str = "") -> str:
        if column := self.column(role):
            return column
        raise InputError(
            f"{self.source.path}: there is no column {role!r}. Set `columns.{role}` to one of "
            f"{some_of(filter(None, self.tables[0].columns), 40)}{alternative}."
        )

    def columns(self, role: str) -> list[str]:
        """All the columns of a role that may have several."""
        return names_of(getattr(self.source.columns, role) or self.column(role))

    def carbon_role(self) -> str:
        """`stock` where the table gives ready-made stocks, else `soc`."""
        is_ready = self._named["stock"] or (not self.column("soc") and self.column("stock"))
        return "stock" if is_ready else "soc"

    def has(self, column: str) -> bool:
        return any(table.has(column) for table in self.tables)

    def open_names(self) -> list[str]:
        """The columns of all the tables, but for those under `ignore`."""
        names = [
            n for table in self.tables for n in usable_names(table) if self.table_of(n) is table
        ]
        ignored = self.source.ignore
        return [name for name in names if not any(self.is_same(name, one) for one in ignored)]

    def path_of(self, role: str) -> Path:
        """The file that holds a role's column."""
        return self.table_of(self.require(role)).path

    def table_of(self, column: str) -> Table:
        return self.tables[self._holder(column)]

    def numbers(self, column: str) -> FloatArray:
        return self.read(column, Table.numbers, np.nan)

    def disagrees(self, column: str) -> BoolArray:
        """Rows whose site has several rows in the sites table, with different numbers here."""
        return self._disagree(self._holder(column), self.table_of(column).numbers(column))

    def is_same(self, column: str, other: str | None) -> bool:
        """Whether two names, such as `clay` and `clay (%)`, are those of one column."""
        if not (other and self.has(column) and self.has(other)):
            return False
        table = self.table_of(column)
        return table is self.table_of(other) and table.header(column) == table.header(other)

    def text(self, column: str) -> Array:
        return self.read(column, Table.text, None)

    def labels(self, column: str) -> Array:
        return self.read(column, Table.labels, None)

    def read(self, column: str, reader: Callable[[Table, str], Any], missing: Any) -> Array:
        holder = self._holder(column)
        return self._spread(holder, np.asarray(reader(self.tables[holder], column)), missing)

    def of_rows(self, holder: int, values: Array, missing: Any) -> Array:
        """The values of one of `tables`, for each row."""
        return np.append(values, [missing])[self._positions[holder]]

    def rows_in(self, table: Table) -> IntArray:
        """For each row, its place in one of `tables`, or -1."""
        return self._positions[self.tables.index(table)]

    def points(self) -> tuple[FloatArray, FloatArray, Table] | None:
        """The geometry of whichever table is a point layer."""
        for index, table in enumerate(self.tables):
            if table.points is not None:
                x, y = (self._spread(index, axis, np.nan) for axis in table.points.T)
                return x, y, table
        return None

    def row_numbers(self) -> IntArray:
        return self._spread(0, self.tables[0].rows, 0)

    def site_names(self) -> Array | None:
        if not (column := self.column("site")):
            return None
        names = self.labels(column)
        if self.source.sites:
            listed = self.tables[1].text(column).to_numpy()
            names[~self.is_sample] = listed[self._positions[1][~self.is_sample]]
        return names

    def _holder(self, column: str) -> int:
        for index, table in enumerate(self.tables):
            if table.has(column):
                return index
        try:
            self.tables[0].text(column)
        except InputError as error:
            for other in self.tables[1:]:
                raise InputError(
                    f"{error} Nor is it in {other.path.name}, which has "
                    f"{some_of(filter(None, other.columns), 40)}."
                ) from None
            raise
        return 0

    def _spread(self, holder: int, values: Array, missing: Any) -> Array:
        self.contradicted = self.contradicted | self._disagree(holder, values)
        return self.of_rows(holder, values, missing)

    def _disagree(self, holder: int, values: Array) -> BoolArray:
        if holder != 1 or not self.source.sites:
            return np.zeros(len(self._positions[0]), dtype=bool)
        repeat, first = self._repeats
        if values.dtype == object:
            differ = name_keys(pd.Series(values[repeat])) != name_keys(pd.Series(values[first]))
        else:
            differ = ~np.isclose(values[repeat], values[first], 0, 0, equal_nan=True)
        return np.isin(self._positions[1], first[differ])

    def _site_keys(self, index: int) -> Array:
        table, column = self.tables[index], self._named["site"] or "site"
        if not table.has(column):
            raise InputError(
                f"{table.path}: there is no column {column!r} to join the two tables on. Give the "
                "site column one name in both, and set `columns.site` to it."
            )
        return name_keys(table.text(column))

    def _filter(self) -> None:
        if not self.source.where:
            return
        keep = [np.ones(len(table), dtype=bool) for table in self.tables]
        is_ruled_out = np.zeros(len(self.tables[0]), dtype=bool)
        for column, wanted in self.source.where.items():
            holder = self._holder(column)
            for index, table in enumerate(self.tables):
                if not table.has(column):
                    continue
                matching = _matching_rows(table, column, wanted)
                differs = ~matching & table.text(column).notna().to_numpy()
                # Only the first table with the column must give a value for every sample.
                keep[index] &= matching if index == holder else ~differs
                if index == 1 and self.source.sites:
                    others = set(self._site_keys(1)[differs])
                    differs = pd.Index(self._site_keys(0), dtype=object).isin(others)
                is_ruled_out |= differs
        joined = range(1 + bool(self.source.sites), len(self.tables))
        for index in joined:
            keep[0] &= keep[index]
            keep[index] = keep[0]  # The same array, so they stay row for row.
        if self.source.sites:
            # A site that one table's filter removes is not part of the survey at all.
            keys = [pd.Index(self._site_keys(index), dtype=object) for index in (0, 1)]
            if not keep[0].all():
                keep[1] &= keys[1].isin(keys[0][keep[0]])
            if all(map(self.tables[0].has, self.source.where)):
                keep[0] &= keys[0].isin(keys[1][keep[1]]) | ~keys[0].isin(keys[1])
            else:
                keep[0] &= keys[0].isin(keys[1][keep[1]])
        if not all(kept.any() for kept in keep):
            raise InputError(
                f"{self.source.path}: no sample meets all of `where` "
                f"({some_of(self.source.where)}). Loosen the filter."
            )
        if self.tables[0].has(site := self._named["site"] or "site"):
            names = self.tables[0].text(site)
            self.unfiltered = sorted(set(names.dropna()) - set(names[keep[0] | is_ruled_out]))
        self.tables = [
            table if kept.all() else table.select(kept)
            for table, kept in zip(self.tables, keep, strict=True)
        ]

    def _join(self) -> None:
        own, listed = self._site_keys(0), self._site_keys(1)
        codes, distinct = pd.factorize(listed)
        first = np.unique(codes, return_index=True)[1]
        found = pd.Index(distinct, dtype=object).get_indexer(own)
        found[own == ""] = -1
        if (found < 0).all():
            raise InputError(
                f"{self.source.path} and {self.tables[1].path.name} have no site in common: one "
                f"has {some_of(pd.unique(own), 3)}, the other {some_of(distinct, 3)}. "
                "Check `columns.site`."
            )
        alone = np.setdiff1d(np.flatnonzero(distinct != ""), found)
        self._positions = [
            np.r_[self._positions[0], np.full(len(alone), -1)],
            np.r_[np.where(found < 0, -1, first[found]), first[alone]],
        ]
        repeat = np.flatnonzero(first[codes] != np.arange(len(codes)))
        self._repeats = repeat, first[codes[repeat]]


def _matching_rows(table: Table, column: str, wanted: Sequence[str]) -> BoolArray:
    keys = pd.Index(name_keys(table.text(column)), dtype=object)
    matching = keys.isin([name_key(value) for value in wanted])
    for value in wanted:
        in_year = _in_year(table, column, value)
        matching |= in_year
        if name_key(value) not in keys and not in_year.any():
            raise InputError(
                f"{table.path}: no row has {column} = {value!r}. Set `where` to one of its "
                f"values: {some_of(sorted(set(table.text(column).dropna())), 12)}."
            )
    return matching


def _in_year(table: Table, column: str, year: str) -> BoolArray:
    if not re.fullmatch("(19|20)[0-9]{2}", year):
        return np.zeros(len(table), dtype=bool)
    return np.asarray(year_of(days_of(table.text(column))) == int(year))

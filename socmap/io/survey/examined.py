"""One entry of `samples` laid open for a second look: the columns it uses, and all the others."""

from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray
from socmap.io.survey.column_values import numeric_columns
from socmap.io.survey.rows import SampleRows
from socmap.io.tables.table import Table, is_number

_MOST_ROWS = 5000
_MOST_COLUMNS = 400


class Examined:
    """Of a large table, a random share of the rows."""

    def __init__(self, read: SampleRows) -> None:
        self.columns, self.source, self.crs = read.columns, read.source, read.crs
        self.file = read.source.path.name
        chosen = np.flatnonzero(read.columns.is_sample)
        if len(chosen) > _MOST_ROWS:
            chosen = np.sort(np.random.default_rng(0).choice(chosen, _MOST_ROWS, replace=False))
        self._chosen = chosen
        self.rows = read.rows.iloc[chosen].reset_index(drop=True)

    @cached_property
    def used(self) -> dict[str, list[str]]:
        """The headers of each role that is played."""
        roles = [role for role, _ in self.source.columns]
        if self.columns.carbon_role() == "soc":
            roles.remove("stock")
        found = {role: list(map(self.header, self.columns.columns(role))) for role in roles}
        return {role: names for role, names in found.items() if names}

    @cached_property
    def unused(self) -> list[str]:
        taken = {name for names in self.used.values() for name in names}
        # A header that is a number is a wavelength.
        names = (name for name in self.columns.open_names() if not is_number(name))
        return sorted([name for name in names if name not in taken][:_MOST_COLUMNS])

    @cached_property
    def table(self) -> Table:
        """The used and unused columns of all the entry's tables, side by side."""
        names = list(dict.fromkeys([*self.unused, *chain(*self.used.values())]))
        cells, units = np.empty((len(self.rows), len(names)), dtype=object), {}
        for place, name in enumerate(names):
            holder = self.columns.table_of(name)
            rows = self.columns.rows_in(holder)[self._chosen]
            position = holder.columns.index(name)
            cells[:, place] = np.where(rows < 0, "", holder.cells[rows, position])
            if position in holder.units:
                units[place] = holder.units[position]
        return Table(self.source.path, names, cells, self.rows["row"].to_numpy(), units=units)

    @cached_property
    def numbers(self) -> dict[str, FloatArray]:
        return numeric_columns(self.table, self.table.columns)

    def header(self, name: str) -> str:
        return self.columns.table_of(name).header(name)

    def values(self, column: str) -> FloatArray:
        """A column of `rows`, in socmap's units."""
        return self.rows[column].to_numpy(float)

    def groupings(self, most: int) -> dict[str, pd.Series]:
        """The unused columns that part the rows into a few groups."""
        labels = {name: self.table.text(name) for name in self.unused}
        return {name: text for name, text in labels.items() if 1 < text.nunique() <= most}

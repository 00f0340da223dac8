"""Columns of units. Each row is converted from its own, so that a column has one unit."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from socmap.exceptions import InputError
from socmap.io.survey.column_names import LIKELY, carbon_rank, rank
from socmap.io.survey.column_values import usable_names
from socmap.io.tables.table import Table, number_cells, without_unit
from socmap.io.units import FACTORS, Quantity, name_words, unit_named
from socmap.messages import some_of
from socmap.notices import note

_UNIT_WORD = re.compile(r"units?|uom|unidad(e|es)?|unites?|einheit(en)?")
_QUANTITIES: dict[str, Quantity] = {
    **dict.fromkeys(("top", "bottom", "thickness"), "length"),
    **{"soc": "content", "stones": "content", "bulk_density": "density", "stock": "stock"},
}


def is_unit_column(name: str) -> bool:
    return any(map(_UNIT_WORD.fullmatch, name_words(name)))


def in_one_unit(table: Table, roles: Mapping[str, str], declared: Mapping[str, str]) -> Table:
    """`roles` gives the columns that are read, and `declared` their units in the configuration."""
    for name in filter(is_unit_column, usable_names(table)):
        written = table.text(name).dropna().unique()
        units = [unit_named(text) for text in written]
        if not any(units):
            continue
        for column in _described(table, name, set(units), roles):
            role = next((role for role, own in roles.items() if own == column), "")
            if role or len(set(units)) > 1:
                table = _converted(table, column, name, declared.get(role), is_needed=bool(role))
            else:
                table.units.setdefault(table.columns.index(column), written[0])
    return table


def _described(
    table: Table, unit_column: str, units: set[str | None], roles: Mapping[str, str]
) -> list[str]:
    """The columns that a column of units speaks of."""
    words = [word for word in name_words(unit_column) if not _UNIT_WORD.fullmatch(word)]
    fitting = {
        role: column
        for role, column in roles.items()
        if role in _QUANTITIES and units & set(FACTORS[_QUANTITIES[role]])
    }
    if words:
        names = [name for name in usable_names(table) if not is_unit_column(name)]
        if same := [name for name in names if words in map(name_words, (name, without_unit(name)))]:
            return same
        subject = " ".join(words)
        said = {role for role in _QUANTITIES if rank(subject, role) > LIKELY}
        said |= {"soc"} if carbon_rank(subject) > LIKELY else set()
        said |= {"top", "bottom", "thickness"} if rank(subject, "depth") else set()
        return [column for role, column in fitting.items() if role in said]
    # A bare `unit` is that of the analyte to its left, if there is one, and else of the carbon.
    before = table.columns[max(table.columns.index(unit_column) - 1, 0)]
    if rank(before, "other") > LIKELY:
        return []
    if before == fitting.get("stones"):
        return [before]
    return [column for role, column in fitting.items() if role != "stones"]


def _converted(
    table: Table, column: str, unit_column: str, declared: str | None, is_needed: bool
) -> Table:
    """Into the unit that the configuration or the header gives, else into the commonest."""
    try:
        values = table.numbers(column)
    except InputError:
        if is_needed:
            raise
        return table
    written = table.labels(unit_column).where(np.isfinite(values))
    units = written.map({text: unit_named(text) or "?" for text in written.dropna().unique()})
    found = sorted(units.dropna().unique(), key=lambda unit: (-(units == unit).sum(), unit))
    position = table.columns.index(column)
    if len(found) == 1 and found != ["?"]:
        table.units.setdefault(position, written.dropna().iloc[0])
    if len(found) < 2:
        return table
    quantity = next((kind for kind, known in FACTORS.items() if set(found) <= set(known)), None)
    if quantity is None and is_needed:
        raise InputError(
            f"{table.path}, row {table.rows[np.argmax(units == found[-1])]}: by column "
            f"{unit_column}, {column} is in {some_of(written.dropna().unique())}, which cannot be "
            "converted into one another. Correct the units, or keep one with `where`."
        )
    if quantity is None:
        return table
    factors = FACTORS[quantity]
    unit = table.unit(column, quantity) or (declared if declared in factors else None) or found[0]
    cells = table.cells.copy()
    per_unit = units.fillna(unit).map(factors).to_numpy(float)
    cells[:, position] = number_cells(values * per_unit / factors[unit])
    problem = (
        f"{table.path.name}: column {unit_column} gives {column} in {some_of(found)}. Each row "
        "was read in its own unit."
    )
    table.warn(
        note("units_by_row", problem, "If it describes another column, list it in `ignore`.")
    )
    return replace(table, cells=cells, units=table.units | {position: unit})

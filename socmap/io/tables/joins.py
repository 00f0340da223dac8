"""Another table's rows, laid beside the rows of the samples that they describe."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from socmap.arrays import Array
from socmap.exceptions import InputError
from socmap.io.tables.table import Table
from socmap.messages import counted, some_of
from socmap.names import name_key
from socmap.notices import caution, note

_BETWEEN = "\x1f"


def name_keys(names: pd.Series) -> Array:
    """The key of each name, and '' for a missing one."""
    codes, distinct = pd.factorize(names)
    # Most names are like P17, and need only their case folded.
    keys = [
        text.lower() if text.isascii() and text.isalnum() and not text.isdigit() else name_key(text)
        for text in map(str, distinct.tolist())
    ]
    return np.array([*keys, ""], dtype=object)[codes]


def row_keys(columns: Sequence[pd.Series]) -> Array:
    """One text for each row, which matches as names do. It is '' where a part is missing."""
    parts = [name_keys(column) for column in columns]
    keys = parts[0]
    for part in parts[1:]:
        keys = np.where((keys == "") | (part == ""), "", keys + _BETWEEN + part)
    return keys


def own_keys(earlier: Sequence[Table], by: Mapping[str, str]) -> Array:
    holders = [next((one for one in earlier if one.has(name)), earlier[0]) for name in by]
    return row_keys([table.text(name) for table, name in zip(holders, by, strict=True)])


def laid_beside(
    earlier: Sequence[Table], other: Table, by: Mapping[str, str], used: Sequence[str] = ()
) -> Table:
    """`other` with one row for each of the `earlier` tables' rows, empty where none matches.

    `by` pairs a column of an earlier table with one of `other`. Where two rows of `other` match
    and differ, the cells that differ are empty; that is reported for the `used` columns.
    """
    own = own_keys(earlier, by)
    codes, keys = pd.factorize(row_keys([other.text(name) for name in by.values()]))
    first = np.unique(codes, return_index=True)[1]
    found = np.where(own == "", -1, pd.Index(keys, dtype=object).get_indexer(own))
    if (found < 0).all():
        shown = (
            some_of(pd.Series(pd.unique(k)).str.replace(_BETWEEN, "/"), 3) for k in (own, keys)
        )
        raise InputError(
            "{} and {} have no row in common: one has {}, the other {}. Check `join.by`.".format(
                earlier[0].path, other.path.name, *shown
            )
        )
    is_matched = np.isin(codes, found)
    differs = (other.cells != other.cells[first[codes]]) & is_matched[:, None]
    cells = np.vstack([other.cells[first], np.full(len(other.columns), "", dtype=object)])
    for column in np.flatnonzero(differs.any(axis=0)):
        cells[codes[differs[:, column]], column] = ""
    points = None
    unclear = np.zeros(len(other), dtype=bool)
    if other.points is not None:
        unclear = ~np.isclose(other.points, other.points[first[codes]], 0, 1e-9, True).all(axis=1)
        points = np.vstack([other.points[first], [np.nan, np.nan]])
        points[codes[unclear]] = np.nan
        points = points[found]
    for name in filter(other.has, used):
        text = row_keys([other.text(name)])
        unclear |= text != text[first[codes]]
    _report_repeats(other, by, codes[unclear & is_matched], other.rows[unclear & is_matched], found)
    rows = np.append(other.rows[first], 0)[found]
    return replace(other, cells=cells[found], rows=rows, points=points)


def _report_repeats(
    other: Table, by: Mapping[str, str], codes: Array, rows: Array, found: Array
) -> None:
    if not len(rows):
        return
    problem = (
        f"{other.path.name}: {counted(len(rows), 'row')} with the {' and '.join(by.values())} of "
        f"an earlier row, but other values (row {some_of(rows)})."
    )
    if len(set(codes)) > len(set(found[found >= 0])) / 2:
        raise InputError(f"{problem} Add the column that tells them apart to `join.by`.")
    other.warn(
        caution(
            "join_ambiguous",
            f"{problem} Those values count as missing.",
            "Keep one row of each, or add a column to `join.by`.",
        )
    )


def report_unmatched(earlier: Sequence[Table], other: Table, by: Mapping[str, str]) -> None:
    keys = pd.Index(row_keys([other.text(name) for name in by.values()]), dtype=object)
    is_matched = keys.isin(own_keys(earlier, by))
    if is_matched.all():
        return
    names = other.text(next(iter(by.values())))[~is_matched].dropna().unique()
    problem = (
        f"{other.path.name}: {counted(int((~is_matched).sum()), 'row')} with no partner in "
        f"{earlier[0].path.name}, not used ({some_of(names)})."
    )
    other.warn(note("join_unmatched", problem, "If they belong to the survey, check `join.by`."))

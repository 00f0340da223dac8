"""Tables with one row for each analysis, unfolded so that each analyte is a column."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from socmap.arrays import Array, IntArray
from socmap.config.samples import Long
from socmap.exceptions import InputError
from socmap.io.survey.column_names import LIKELY, SURE, VALUE_NAME, carbon_rank, rank
from socmap.io.survey.column_values import usable_names
from socmap.io.survey.layout.row_units import is_unit_column
from socmap.io.tables.joins import name_keys
from socmap.io.tables.limits import check_table_size
from socmap.io.tables.table import Table, is_number
from socmap.io.units import name_words

_MOST_ANALYTES = 300


def long_layout(table: Table, results_in: str | None = None) -> Long | None:
    """How to unfold a table in which one column of results holds carbon among other things."""
    names = usable_names(table)
    results = [name for name in names if re.fullmatch(VALUE_NAME, "".join(name_words(name)))]
    results = [results_in] if results_in else results
    if not results or any(carbon_rank(name) > LIKELY + 1 for name in names):
        return None
    some = table.select(np.arange(len(table)) < 20_000)
    results = [name for name in results if any(map(is_number, some.text(name).dropna()[:200]))]
    scores = {}
    for name in names if results else ():
        labels = some.text(name).dropna().unique()
        if name in results or not 1 < len(labels) <= min(_MOST_ANALYTES, len(some) / 2):
            continue
        best = max(map(carbon_rank, labels))
        known = sum(max(rank(one, "other"), rank(one, "bulk_density")) >= SURE for one in labels)
        # C is also a horizon and a treatment, and Om a horizon.
        if (best >= SURE or (best > LIKELY and known)) and not rank(name, "horizon"):
            scores[name] = best, known
    if not scores:
        return None
    unit = next(filter(is_unit_column, names), None)
    return Long(name=max(scores, key=lambda name: scores[name]), value=results[0], unit=unit)


def unfolded(table: Table, layout: Long, keys: Sequence[str]) -> Table:
    """`keys` are the columns that tell samples apart, whether or not this table has them."""
    folded = [table.header(name) for name in (layout.name, layout.value, layout.unit) if name]
    table = table.select(table.text(layout.name).notna().to_numpy())
    analyte = pd.factorize(name_keys(table.text(layout.name)))[0]
    analytes = table.text(layout.name).to_numpy()[np.unique(analyte, return_index=True)[1]]
    others = [name for name in usable_names(table) if name not in folded]
    if not (own_keys := [name for name in keys if table.has(name)]):
        raise InputError(
            f"{table.path}: nothing says which analyses are of one sample. Set `columns.site`."
        )
    if clashing := [name for name in analytes if name in others]:
        raise InputError(
            f"{table.path}: {clashing[0][:60]!r} is both a column and a value of {layout.name}. "
            "Give the column another name under `rename`."
        )
    sample = _samples(table, analyte, own_keys, others)
    first = np.unique(sample, return_index=True)[1]
    check_table_size(table.path, rows=len(first), columns=len(others) + 2 * len(analytes))

    def spread(column: str) -> Array:
        cells = np.full((len(first), len(analytes)), "", dtype=object)
        cells[sample, analyte] = table.text(column).fillna("").to_numpy()
        return cells

    columns = [*others, *analytes]
    parts = [*(_shared(table.text(name), sample) for name in others), spread(layout.value)]
    if layout.unit:
        columns += [f"{name} unit" for name in analytes]
        parts.append(spread(layout.unit))
    return table.rebuilt(columns, np.column_stack(parts), first)


def _samples(table: Table, analyte: IntArray, keys: list[str], others: list[str]) -> IntArray:
    """A number for each row. An analyte that a sample has twice starts a replicate of it."""
    sample = np.zeros(len(table), dtype=int)
    for name in keys:
        sample = _split(sample, name_keys(table.text(name)))
    if table.points is not None:
        sample = _split(_split(sample, table.points[:, 0]), table.points[:, 1])
    for name in others:
        finer = _split(sample, name_keys(table.text(name)))
        # A year or a core's number tells repeats apart. So does a row's number, but it parts all.
        tells_apart = _split(finer, analyte).max() > _split(sample, analyte).max()
        if tells_apart and finer.max() < 0.9 * len(table):
            sample = finer
    repeat = pd.Series(analyte).groupby(_split(sample, analyte)).cumcount()
    return _split(sample, repeat.to_numpy())


def _split(groups: IntArray, values: Array) -> IntArray:
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    return pd.factorize(groups * len(distinct) + codes)[0]


def _shared(cells: pd.Series, sample: IntArray) -> Array:
    """What a sample's rows agree on, else nothing."""
    each = cells.groupby(sample)
    return each.first().where(each.nunique() == 1, "").to_numpy(object)

"""Tables with a column for each depth, such as SOC_0_10 and SOC_10_30, stacked into rows."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from socmap.io.survey.column_names import depths_in, without_depths
from socmap.io.survey.column_values import usable_names
from socmap.io.tables.limits import check_table_size
from socmap.io.tables.table import Table, header_key, without_unit


def stacked(table: Table, wanted: Sequence[str]) -> Table:
    """The table itself, unless a `wanted` column is there only with depths in its name."""
    families: dict[str, dict[tuple[int, int], str]] = defaultdict(dict)
    spellings: dict[str, str] = {}
    for name in usable_names(table):
        stem = without_depths(name)
        if (layer := depths_in(name)) and stem and not table.has(stem):
            families[spellings.setdefault(header_key(stem), stem)][layer] = name
    missing = {header_key(name) for name in wanted if not table.has(name)}
    asked = [
        family
        for stem, family in families.items()
        if missing & {header_key(stem), header_key(without_unit(stem))}
    ]
    if not asked:
        return table
    layers = sorted({layer for family in families.values() for layer in family})
    by_depth = {name for family in families.values() for name in family.values()}
    others = [name for name in usable_names(table) if name not in by_depth]
    columns = [*others, "top (cm)", "bottom (cm)", *families]
    check_table_size(table.path, rows=len(table) * len(layers), columns=len(columns))

    cells = np.full((len(table), len(layers), len(columns)), "", dtype=object)
    cells[:, :, : len(others)] = table.cells[:, None, [table.columns.index(n) for n in others]]
    cells[:, :, len(others) : len(others) + 2] = np.array(layers).astype(str).tolist()
    units = {}
    for stem, family in families.items():
        for layer, name in family.items():
            position = table.columns.index(name)
            cells[:, layers.index(layer), columns.index(stem)] = table.cells[:, position]
            if position in table.units:
                units[columns.index(stem)] = table.units[position]
    # A site keeps a row though it has no value, so that it is accounted for.
    is_kept = (cells[:, :, -len(families) :] != "").any(axis=2)
    is_kept[:, 0] |= ~is_kept.any(axis=1)
    result = table.rebuilt(columns, cells[is_kept], np.nonzero(is_kept)[0])
    result.units.update(units)
    return result

"""Bringing a table into the shape in which a run will see it, before its columns are recognised."""

import re
from typing import Any

from socmap.exceptions import InputError
from socmap.io.survey.column_names import (
    LIKELY,
    SURE,
    VALUE_NAME,
    carbon_rank,
    depths_in,
    rank,
    without_depths,
)
from socmap.io.survey.layout.entry import renamed
from socmap.io.survey.layout.long import long_layout, unfolded
from socmap.io.survey.layout.row_units import in_one_unit
from socmap.io.survey.layout.wide import stacked
from socmap.io.tables.table import Table
from socmap.io.units import name_words
from socmap.jobs.init.columns import Recognised, recognise_columns
from socmap.jobs.init.draft import Guess

_PLACE_AND_DEPTH = ("site", "x", "y", "top", "bottom", "depth", "thickness")


def recognise_table(table: Table, sheet: str | None) -> Recognised:
    found = recognise_columns(table, sheet)
    keys: dict[str, Any] = {}
    if layout := long_layout(table):
        own = [name for role in _PLACE_AND_DEPTH if (name := found.column(role))]
        own = own or [name for name in table.columns if rank(name, "site")]
        table = unfolded(table, layout, [name for name in own if name not in dict(layout).values()])
        keys["long"] = Guess(layout.model_dump(), "the table has a row for each analysis")
    elif names := _named_by_the_table(found):
        table = renamed(table, names)
        keys["rename"] = Guess(names, "only the table's name says what the column holds")
    elif not found.has_depths and (stem := _density_on_other_increments(found)):
        table = stacked(table, [stem])
    if table is not found.table:
        found = recognise_columns(table, sheet)
    roles = {role: names[0] for role, names in found.candidates.items()}
    try:
        if (table := in_one_unit(table, roles, {})) is not found.table:
            found = recognise_columns(table, sheet)
    except InputError:
        pass  # The trial of the draft reports it, and the rest of the draft is still of use.
    found.layout_keys = keys
    return found


def _named_by_the_table(found: Recognised) -> dict[str, str]:
    """A file or sheet for each property, each with a column such as `value`."""

    def is_telling(name: str, least: int) -> bool:
        return max(carbon_rank(name), rank(name, "bulk_density"), rank(name, "stones")) >= least

    title = found.sheet or found.table.path.stem
    results = [n for n in found.numbers if re.fullmatch(VALUE_NAME, "".join(name_words(n)))]
    if not (results and is_telling(title, SURE)) or found.table.has(title):
        return {}
    return {} if any(is_telling(n, LIKELY + 1) for n in found.numbers) else {min(results): title}


def _density_on_other_increments(found: Recognised) -> str | None:
    """The stem of columns such as BD_0_10, unless the table has carbon of the same depths."""
    densities = [name for name in found.candidates.get("bulk_density", ()) if depths_in(name)]
    layers = set(map(depths_in, densities))
    carbon_layers = set(map(depths_in, found.candidates.get("soc", ())))
    if len(layers) < 2 or None in carbon_layers or (carbon_layers and carbon_layers <= layers):
        return None
    return without_depths(densities[0])

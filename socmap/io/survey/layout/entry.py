"""The tables of one entry of `samples`, each in the same shape whatever its layout."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray
from socmap.config.samples import Join, Long, SampleTable
from socmap.exceptions import InputError
from socmap.io.survey.column_names import SURE, carbon_rank, rank
from socmap.io.survey.column_values import numeric_columns, range_ends, usable_names
from socmap.io.survey.layout.increments import increments, laid_over
from socmap.io.survey.layout.long import long_layout, unfolded
from socmap.io.survey.layout.row_units import in_one_unit, is_unit_column
from socmap.io.survey.layout.wide import stacked
from socmap.io.tables.joins import laid_beside, report_unmatched
from socmap.io.tables.table import Table
from socmap.io.units import FACTORS, is_name_with_unit
from socmap.messages import some_of
from socmap.notices import caution, note

Reader = Callable[..., Table]
"""`read_table`, or something that is called like it."""
_DEPTHS = ("top", "bottom", "depth", "thickness")


def shaped_tables(source: SampleTable, extra_columns: Sequence[str], read: Reader) -> list[Table]:
    """The samples, any table of sites, and each joined table row for row with the samples.

    The samples still need `with_one_unit`, after `where` has taken out the unwanted rows.
    """
    expected = [name for role, named in source.columns for name in names_of(named) or [role]]
    expected += [*source.where, *extra_columns]
    tables = [_read(source, source, expected, read)]
    if source.sites:
        tables.append(with_one_unit(read(source.sites, expected=expected), source))
    for table in tables:
        if not len(table):
            raise InputError(f"{table.path}: there are no rows below the header.")
    for link in source.join:
        unread = [name for name in expected if not any(one.has(name) for one in tables)]
        other = with_one_unit(_read(link, source, [*expected, *link.by.values()], read), source)
        earlier = [tables[0], *tables[1 + bool(source.sites) :]]
        if not (beside := _joined_by_depth(earlier, other, link, source)):
            beside = laid_beside(earlier, other, link.by, unread)
            report_unmatched(earlier, other, link.by)
        _report_namesakes(tables, other, link, source)
        tables.append(beside)
    return tables


def _report_namesakes(
    earlier: Sequence[Table], other: Table, link: Join, source: SampleTable
) -> None:
    """Of two columns with one name, that of the earlier table is read."""
    for role, name in _roles(other, source).items():
        is_measured = role in ("soc", "stock", "bulk_density", "stones")
        if is_measured and name not in link.by.values() and any(one.has(name) for one in earlier):
            problem = (
                f"{other.path.name}: column {name} is not used, as an earlier table has that name."
            )
            other.warn(caution("column_hidden", problem, "To use it, `rename` it under `join`."))


def names_of(named: str | Sequence[str] | None) -> list[str]:
    return [named] if isinstance(named, str) else list(named or ())


def _read(
    entry: SampleTable | Join, source: SampleTable, expected: list[str], read: Reader
) -> Table:
    folded = [name for _, name in entry.long or () if name]
    table = read(entry.path, expected=[*expected, *entry.rename, *folded], sheet=entry.sheet)
    if not len(table):
        return table
    table = renamed(table, entry.rename)
    roles = _roles(table, source)
    if layout := entry.long or _layout_seen(table, roles):
        places = ("site",) if "site" in roles else ("x", "y")
        keys = [roles[role] for role in (*places, *_DEPTHS) if role in roles]
        keys += [*source.where, *(name for link in source.join for name in link.by)]
        keys += entry.by.values() if isinstance(entry, Join) else ()
        table = unfolded(table, layout, [name for name in keys if name != layout.name])
    if not (set(roles) & set(_DEPTHS) or (source.depth and entry is source)):
        table = stacked(table, expected)
    return table


def renamed(table: Table, names: Mapping[str, str]) -> Table:
    if not names:
        return table
    new = {table.header(old): name for old, name in names.items()}
    return replace(table, columns=[new.get(name, name) for name in table.columns])


def _layout_seen(table: Table, roles: Mapping[str, str]) -> Long | None:
    """A long table that is not declared. One whose column of results is named stays as it is."""
    layout = long_layout(table)
    if not layout or layout.value in roles.values():
        return None
    problem = (
        f"{table.path.name} has a row for each analysis, so each {layout.name} "
        f"({some_of(table.text(layout.name).dropna().unique())}) was made a column."
    )
    table.warn(note("long_table", problem, f"To say so, set `{_long_key(layout)}`."))
    return layout


def _long_key(layout: Long) -> str:
    keys = ", ".join(f"{key}: {name}" for key, name in layout if name)
    return f"long: {{{keys}}}"


def _roles(table: Table, source: SampleTable) -> dict[str, str]:
    """The header of each role that this table has."""
    found = {}
    for role, named in source.columns:
        name = next(iter(names_of(named)), role)
        if table.has(name):
            found[role] = table.header(name)
        elif not named:
            alike = [one for one in table.columns if one[:3].casefold() == role[:3]]
            if with_unit := [one for one in alike if is_name_with_unit(one, role)]:
                found[role] = with_unit[0]
    return found


def _refuse_mixed_results(table: Table, source: SampleTable) -> None:
    """The column of results of a long table holds carbon only in some of its rows."""
    column = source.columns.soc or source.columns.stock
    if not (column and table.has(column)) or carbon_rank(column):
        return
    layout = long_layout(table, table.header(column))
    if layout and layout.name not in (*source.ignore, *source.where):
        names = table.text(layout.name).dropna().unique()
        raise InputError(
            f"{table.path}: column {column} mixes what column {layout.name} tells apart "
            f"({some_of(names)}). Set `{_long_key(layout)}` and `columns.soc: "
            f"{max(names, key=carbon_rank)}`, or keep one with `where`."
        )


def with_one_unit(table: Table, source: SampleTable) -> Table:
    """With one analyte and one unit in each column that is read."""
    _refuse_mixed_results(table, source)
    ignored = {table.header(name) for name in source.ignore if table.has(name)}
    if hidden := set(filter(is_unit_column, ignored)):
        table = renamed(table, dict.fromkeys(hidden, ""))
    declared = {key: unit.removeprefix("om_") for key, unit in source.units if unit}
    declared |= dict.fromkeys(_DEPTHS, declared.get("depth", ""))
    return in_one_unit(table, _roles(table, source), declared)


def _joined_by_depth(
    earlier: Sequence[Table], other: Table, link: Join, source: SampleTable
) -> Table | None:
    """None where the other table is not one of layers of its own within each site."""
    own_roles = _roles(earlier[0], source)
    own_depths = {own_roles[role]: role for role in _DEPTHS if role in own_roles}
    roles = {role: name for role in ("top", "bottom") if (name := _named_as(other, role))}
    roles |= _roles(other, source)
    by_site = {}
    for own, theirs in link.by.items():
        if role := earlier[0].has(own) and own_depths.get(earlier[0].header(own)):
            roles[role] = other.header(theirs)
        else:
            by_site[own] = theirs
    own_cm, other_cm = _depths_cm(earlier[0], own_roles, source), _depths_cm(other, roles, source)
    if source.depth:
        top_cm, bottom_cm = np.full((len(earlier[0]), 2), source.depth).T
        own_cm = top_cm, bottom_cm
    if not (by_site and own_cm and other_cm):
        return None
    layers = pd.DataFrame({name: other.text(name) for name in by_site.values()})
    is_layered = layers.assign(**{"": other_cm[0]}).drop_duplicates().duplicated(list(layers)).any()
    if by_site == link.by and not is_layered:
        return None
    if by_site != link.by and increments(other_cm) <= increments(own_cm):
        return None
    return laid_over(earlier, other, by_site, own_cm, other_cm)


def _named_as(table: Table, role: str) -> str | None:
    names = [name for name in usable_names(table) if rank(name, role) > SURE]
    return names[0] if len(names) == 1 else None


def _depths_cm(
    table: Table, roles: Mapping[str, str], source: SampleTable
) -> tuple[FloatArray, FloatArray] | None:
    """Only to match layers by. A faulty depth is missing here, and reported when it is read."""
    if "top" in roles and "bottom" in roles:
        name = roles["bottom"]
        numbers = numeric_columns(table, [roles["top"], name])
        if len(numbers) < 2:
            return None
        top, bottom = numbers.values()
    elif name := roles.get("depth", ""):
        top, bottom = range_ends(table.text(name))
    else:
        return None
    unit = table.unit(name, "length") or source.units.depth or "cm"
    factor = 100 * FACTORS["length"].get(unit, 0.01)
    return abs(top) * factor, abs(bottom) * factor

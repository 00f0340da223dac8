"""Finding which tables hold samples, and the columns on which the other tables join them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from socmap.exceptions import InputError
from socmap.io.survey.column_names import LIKELY, carbon_rank, depths_in, rank
from socmap.io.survey.column_values import numeric_columns, usable_names
from socmap.io.survey.layout.increments import increments, laid_over
from socmap.io.tables.joins import laid_beside, row_keys
from socmap.io.tables.table import Table, header_key
from socmap.jobs.init.columns import Recognised, recognise_columns

_MEASURED = ("x", "y", "soc", "stock", "bulk_density", "stones", "soil_depth")
_LAYER_ROLES = ("top", "bottom", "depth", "horizon")


@dataclass(frozen=True)
class Link:
    other: Recognised
    by: dict[str, str]
    added: list[str]
    """The columns that the samples gain."""


@dataclass(frozen=True)
class Samples:
    own: Recognised
    links: list[Link]
    joined: Recognised
    """The columns of all those tables, row for row with its own."""


def named_depths(one: Recognised) -> tuple[int, int] | None:
    return depths_in(one.sheet or "") or depths_in(one.table.path.stem)


def assemble(tables: Sequence[Recognised]) -> list[Samples]:
    """Each table of samples, with the tables that add something to it."""
    named = [one for one in tables if _carbon_rank(one) > LIKELY]
    if named:
        # A second table of the same samples, or of their sites, is joined and not listed again.
        found: list[Samples] = []
        for one in sorted(named, key=lambda one: (not one.column("soc"), -len(one.table))):
            rest = [other for other in tables if other is not one]
            if not any(_repeats(one, earlier) for earlier in found):
                found.append(_with_links(one, rest, named))
        return sorted(found, key=lambda samples: tables.index(samples.own))
    tried = [_with_links(one, [o for o in tables if o is not one], []) for one in tables]

    def promise(one: Samples) -> tuple[bool, ...]:
        carbon = one.joined.column("soc") or ""
        return bool(carbon), one.own.table.has(carbon), one.own.has_depths, one.own.has_positions

    best = max(tried, key=promise, default=None)
    if best is None or not any(promise(best)):
        return []
    return [one for one in tried if one.own.table.columns == best.own.table.columns]


def _carbon_rank(one: Recognised) -> int:
    if name := one.column("soc"):
        return carbon_rank(name)
    return LIKELY + 1 if one.column("stock") else 0


def _repeats(one: Recognised, earlier: Samples) -> bool:
    """Whether a table with carbon only describes the samples or sites of another."""
    if named_depths(one) or any(depths_in(name) for name in one.candidates.get("soc", ())):
        return False
    is_linked = any(link.other is one for link in earlier.links)
    if one.table.columns == earlier.own.table.columns:
        return np.array_equal(one.table.cells, earlier.own.table.cells)
    return is_linked or (not one.has_depths and _key(earlier.joined, one) is not None)


def _with_links(
    own: Recognised, others: Sequence[Recognised], with_carbon: Sequence[Recognised]
) -> Samples:
    joined, links = own, []
    waiting = [one for one in others if one.table.columns != own.table.columns]
    while True:
        for other in waiting:
            # Another survey, or another depth, may lend positions but nothing that it measured.
            is_other_layer = named_depths(other) not in (None, named_depths(own))
            is_other_layer |= other in with_carbon and own.has_depths and other.has_depths
            if is_other_layer and joined.has_positions:
                continue
            if (by := _key(joined, other, of_sites=is_other_layer)) and (
                step := _joined(joined, other, by, is_other_layer)
            ):
                links.append(Link(other, by, step.table.columns[len(joined.table.columns) :]))
                joined = step
                waiting.remove(other)
                break
        else:
            return Samples(own, _needed(links, own, joined), joined)


def _needed(links: list[Link], own: Recognised, joined: Recognised) -> list[Link]:
    used = {name for role, (name, *_) in joined.candidates.items() if role != "site"}
    used |= set(joined.stones)
    used |= {joined.column("site") or ""} - set(own.table.columns)
    kept: list[Link] = []
    for link in reversed(links):
        has_points = link.other.table.points is not None and not own.has_positions
        if has_points or used & set(link.added):
            kept.insert(0, link)
            used |= set(link.by)
    return kept


def _joined(
    left: Recognised, other: Recognised, by: dict[str, str], positions_only: bool
) -> Recognised | None:
    new = [name for name in usable_names(other.table) if not left.table.has(name)]
    if left.has_depths:
        new = [
            n for n in new if n not in map(other.column, ("top", "bottom", "depth", "thickness"))
        ]
    if positions_only:
        new = [name for name in new if name in (other.column("x"), other.column("y"))]
    elif left.has_depths and len(by) == 1 and not other.has_depths and _is_per_site(left, by):
        # One density for a whole site is that of one depth, and which is not known.
        new = [name for name in new if name not in other.candidates.get("bulk_density", ())]
    try:
        beside = _by_depth(left, other, by) or laid_beside(
            [left.table], other.table, by, new[:1] if positions_only else ()
        )
    except InputError:
        return None
    cells = beside.cells[:, [beside.columns.index(name) for name in new]]
    width, table = len(left.table.columns), left.table
    units = {width + i: u for i, name in enumerate(new) if (u := other.table.unit(name))}
    places = table if left.has_positions else beside
    whole = Table(
        table.path,
        [*table.columns, *new],
        np.hstack([table.cells, cells]),
        table.rows,
        units=table.units | units,
        points=places.points,
        crs=places.crs,
    )
    numbers = numeric_columns(beside, [name for name in new if name in other.numbers])
    return recognise_columns(whole, left.sheet, left.numbers | numbers)


def _has_other_increments(left: Recognised, right: Recognised) -> bool:
    """Whether `right` gives density or stones on layers that the samples do not have."""
    if right.column("soc") or not (right.column("bulk_density") or right.stones):
        return False
    own, other = left.layers, right.layers
    return bool(own and other and not increments(other) <= increments(own))


def _by_depth(left: Recognised, right: Recognised, by: dict[str, str]) -> Table | None:
    own, other = left.layers, right.layers
    if not (own and other and _has_other_increments(left, right)):
        return None
    return laid_over([left.table], right.table, _of_site(by, left), own, other)


def _of_site(by: dict[str, str], left: Recognised) -> dict[str, str]:
    depths = {left.column(role) for role in _LAYER_ROLES}
    return {own: theirs for own, theirs in by.items() if own not in depths}


def _is_per_site(left: Recognised, by: dict[str, str]) -> bool:
    return bool(left.table.text(next(iter(by))).dropna().duplicated().mean() > 0.3)


def _key(left: Recognised, right: Recognised, of_sites: bool = False) -> dict[str, str] | None:
    """The columns that pick one row of `right` for most rows of `left`."""
    best, best_score = None, None
    keys = {name: _distinct(right.table, name) for name in _identifiers(right)}
    for own in _identifiers(left):
        mine = _distinct(left.table, own)
        for theirs, listed in keys.items():
            is_same_name = header_key(own) == header_key(theirs)
            is_text = own not in left.numbers
            are_named = bool(rank(own, "site") and rank(theirs, "site"))
            shared = len(mine & listed)
            if not (is_same_name or is_text or are_named):
                continue
            if shared <= min(len(mine), len(listed)) / 2 or shared < min(len(mine), 3):
                continue
            for by in _with_layers({own: theirs}, left, right, of_sites):
                if (share := _matched(left, right, by, of_sites)) > 0:
                    # Two counters from 1 always match, so words are the better evidence.
                    score = (is_text, round(share, 1), shared, rank(own, "site"), is_same_name)
                    if best_score is None or score > best_score:
                        best, best_score = by, score
                    break
    return best


def _identifiers(one: Recognised) -> list[str]:
    described = (*_MEASURED, *_LAYER_ROLES, "land_use", "soil")
    measured = {one.column(role) for role in described}
    return [
        name
        for name in sorted(usable_names(one.table))
        if name not in measured
        and (name not in one.numbers or rank(name, "site") or not np.nansum(one.numbers[name] % 1))
    ]


def _distinct(table: Table, name: str) -> set[str]:
    return set(row_keys([table.text(name).drop_duplicates()])) - {""}


def _with_layers(
    by: dict[str, str], left: Recognised, right: Recognised, of_sites: bool
) -> Iterator[dict[str, str]]:
    pairs = [(left.column(role), right.column(role)) for role in _LAYER_ROLES]
    layers = [{own: theirs} for own, theirs in pairs if own and theirs and not of_sites]
    if _has_other_increments(left, right) and not of_sites:
        # A run matches such layers by the depths that they share.
        yield by | {own: theirs for own, theirs in pairs[:3] if own and theirs}
    # Where both tables say how deep a row is, that must agree.
    yield from (by | layer for layer in layers)
    if of_sites or not (left.has_depths and right.has_depths):
        yield by
    for name in _identifiers(left):
        if name not in by and name in right.table.columns and not of_sites:
            yield by | {name: name}


def _matched(left: Recognised, right: Recognised, by: dict[str, str], of_sites: bool) -> float:
    """The share of rows that find a partner; 0 if the partner is often not one row."""
    is_by_depth = not of_sites and _has_other_increments(left, right)
    by = _of_site(by, left) if is_by_depth else by
    own = pd.Series(row_keys([left.table.text(name) for name in by]), dtype=object)
    theirs = pd.Series(row_keys([right.table.text(name) for name in by.values()]), dtype=object)
    rows = pd.DataFrame({"key": theirs})[theirs != ""]
    if of_sites or not (right.has_depths or right.column("soc") or right.column("bulk_density")):
        rows = (
            rows.assign(x=right.table.text(x)).drop_duplicates()
            if (x := right.column("x"))
            else rows
        )
    if is_by_depth:
        rows = rows.drop_duplicates()
    if rows.empty or rows["key"].duplicated().mean() > 0.2:
        return 0.0
    share = float(own.isin(rows["key"]).mean())
    return share if max(share, rows["key"].isin(own).mean()) > 0.5 else 0.0

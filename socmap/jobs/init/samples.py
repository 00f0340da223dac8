"""Drafting `samples` from the user's tables."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from socmap.io.survey.column_names import depths_in, kind_of_carbon, layer_named, rank
from socmap.io.survey.column_values import positive
from socmap.io.survey.repeats import campaign_columns
from socmap.io.tables.dates import days_of, year_of
from socmap.io.tables.table import header_key
from socmap.jobs.init.columns import Recognised
from socmap.jobs.init.draft import Guess
from socmap.jobs.init.joins import Link, Samples, named_depths
from socmap.jobs.init.positions import Extent, find_by_values, guess_crs
from socmap.jobs.init.units import guess_units
from socmap.messages import some_of
from socmap.notices import Notice, caution

_ROLES = (
    *("site", "x", "y", "top", "bottom", "thickness", "depth", "soc", "stock", "bulk_density"),
    *("stones", "land_use", "soil", "horizon", "soil_depth"),
)
_OF_A_LAYER = ("soc", "stock", "bulk_density", "stones")
_WHAT = {"soc": "carbon", "bulk_density": "bulk density"}
_TOTAL_CARBON = "it is total carbon, which counts the carbonate of a calcareous soil too"
Layer = tuple[int, int]


def draft_samples(
    samples: Samples, maps: Sequence[Extent], stated_crs: str | None
) -> list[dict[str, Any]]:
    """One entry, or one for each depth of a table that has its depths side by side."""
    own, found = samples.own, samples.joined
    if not found.has_positions:
        find_by_values(found, maps)
    entry: dict[str, Any] = {"path": own.table.path, "sheet": own.sheet, **own.layout_keys}
    entry |= _joins(samples)
    if found.has_positions and not found.table.crs:
        entry["crs"] = guess_crs(found, maps, stated_crs)
    entry["where"] = _campaign(found)
    if found.has_depths:
        return [entry | _columns(found, found.candidates, None)]
    carbon = found.candidates.get("soc") or found.candidates.get("stock", [])
    named = _layers_named(found)
    if layers := sorted({named[name] for name in carbon if name in named}):
        return [
            entry
            | {"depth": Guess(list(layer), "in cm, from the names of the columns")}
            | _columns(found, _of_layer(found.candidates, named, layer, len(layers)), layer)
            for layer in layers
        ]
    layer = named_depths(own)
    entry["depth"] = Guess(None, "no depth columns were found; give the layer in cm, as [0, 5]")
    if layer:
        entry["depth"] = Guess(list(layer), "in cm, from the name of the table")
    return [entry | _columns(found, found.candidates, layer)]


def doubts_about(samples: Samples) -> list[Notice]:
    """For the guesses that change the stocks most and rest on least."""
    found = samples.joined
    return [
        caution(
            "column_guessed",
            f"{found.label}: no name says which column holds {what}. {found.column(role)} is "
            "taken, because its values behave so.",
            f"Check `columns.{role}` before you trust the stocks.",
        )
        for role, what in _WHAT.items()
        if role in found.by_values
    ]


def _layers_named(found: Recognised) -> dict[str, Layer]:
    """The depths in the columns' names. SOC_10 and SOC_30 follow on one another."""
    layers: dict[str, Layer] = {}
    for role in _OF_A_LAYER:
        names = found.candidates.get(role, [])
        named = {name: layer for name in names if (layer := layer_named(name, names))}
        lone = sorted((name for name in named if not depths_in(name)), key=lambda name: named[name])
        steps = np.diff(np.atleast_2d([found.numbers[name] for name in lone]), axis=0)
        # Stocks that never fall with depth are each summed from the surface.
        if not (role == "stock" and (steps < 0).sum() <= 0.02 * np.isfinite(steps).sum()):
            named |= {own: (named[above][1], named[own][1]) for above, own in pairwise(lone)}
        layers |= named
    return layers


def _of_layer(
    candidates: dict[str, list[str]], named: dict[str, Layer], layer: Layer, layers: int
) -> dict[str, list[str]]:
    fitting = (layer, None) if layers == 1 else (layer,)
    chosen = {
        role: [name for name in names if role not in _OF_A_LAYER or named.get(name) in fitting]
        for role, names in candidates.items()
    }
    return {role: names for role, names in chosen.items() if names}


def _joins(samples: Samples) -> dict[str, Any]:
    found, links = samples.joined, samples.links
    if len(links) == 1 and links[0].other.has_positions and len(links[0].by) == 1:
        (link,), ((own, theirs),) = links, links[0].by.items()
        # The reader matches `sites` on the site column, and reports the sites that have no sample.
        is_site = own == (found.column("site") or own) and header_key(own) == header_key(theirs)
        if is_site and not (link.other.sheet or link.other.has_depths or link.other.layout_keys):
            found.candidates["site"] = [own]
            return {"sites": Guess(link.other.table.path, f"it has positions, and shares {own}")}
    return {"join": [_join(link, found) for link in links] or None}


def _join(link: Link, found: Recognised) -> dict[str, Any]:
    gained = [name for name, *_ in found.candidates.values() if name in link.added]
    by = list(link.by) if all(own == theirs for own, theirs in link.by.items()) else link.by
    return {
        "path": link.other.table.path,
        "sheet": link.other.sheet,
        **link.other.layout_keys,
        "by": Guess(by, f"their values match; this adds {some_of(gained or link.added)}"),
    }


def _columns(
    found: Recognised, candidates: dict[str, list[str]], layer: Layer | None
) -> dict[str, Any]:
    needed = set() if "stock" in candidates else {"soc"}
    needed |= set() if found.has_positions else {"site", "x", "y"}
    chosen = {role: names[0] for role, names in candidates.items()}
    keys: dict[str, Any] = {
        "columns": {
            role: _column(found, role, candidates.get(role, []))
            for role in _ROLES
            if role in candidates or role in needed
        },
        "units": guess_units(found, chosen, layer),
    }
    if "soc" in chosen:
        lacking = np.full(len(found.table), np.nan)
        density = positive(found.numbers.get(chosen.get("bulk_density", ""), lacking))
        if np.isnan(density[np.isfinite(found.numbers[chosen["soc"]])]).any():
            share = "some samples have" if np.isfinite(density).any() else "the table has"
            keys["bulk_density_ptf"] = Guess(
                "manrique_jones", f"{share} no bulk density; or adams", ("adams",)
            )
    return keys | {"other_readings": _other_readings(keys)}


def _other_readings(keys: dict[str, Any]) -> Guess | None:
    guesses = {
        f"{section}.{key}": value
        for section in ("columns", "units")
        for key, value in keys[section].items()
    }
    guesses["bulk_density_ptf"] = keys.get("bulk_density_ptf")
    others = {
        key: list(one.others)
        for key, one in guesses.items()
        if isinstance(one, Guess) and one.others
    }
    why = "a run says what each would change; delete those that you have settled"
    return Guess(others, why) if others else None


def _column(found: Recognised, role: str, names: list[str]) -> Any:
    if not names:
        choices = [name for name in found.numbers if not rank(name, "site")]
        choices = found.table.columns if role == "site" or not choices else choices
        return Guess(None, f"not found; choose from {some_of(filter(None, choices), 30)}")
    why = "by its values" if role in found.by_values else "by its name"
    if role == "soc" and kind_of_carbon(names[0]) == "total_carbon":
        why += f"; {_TOTAL_CARBON}"
    if role == "stones" and len(found.stones) > 1 and set(found.stones) <= set(names):
        return Guess(list(found.stones), "size classes, which are added up")
    if len(names) > 1:
        equals = [name for name in names[1:] if name in found.equals.get(role, ())]
        return Guess(names[0], f"{why}; or {some_of(names[1:], 4)}", tuple(equals[:3]))
    is_plain = header_key(names[0]) == header_key(role) and role not in found.by_values
    return names[0] if is_plain else Guess(names[0], why)


def _campaign(found: Recognised) -> dict[str, Guess]:
    """If sites were visited more than once, the visit to most of them, or else the latest."""
    table = found.table
    groups = [table.text(name) for role in ("site", "x") if (name := found.column(role))]
    if len(groups) == 2:
        groups[1] = groups[1] + table.text(found.column("y") or "")
    for name, values in campaign_columns(table).items():
        labels = table.text(name)
        if name in {names[0] for names in found.candidates.values()}:
            continue
        if values.dtype.kind == "f" and np.isfinite(days_of(labels)).any():
            years = pd.Series(year_of(values.to_numpy()))
            labels = years.map("{:.0f}".format).where(years.notna())
        for sites in groups:
            if (labels.groupby(sites).nunique() > 1).mean() > 0.2:
                has_carbon = found.values("soc") if found.column("soc") else np.zeros(len(table))
                visited = sites[pd.notna(has_carbon)].groupby(labels).nunique().sort_index()
                chosen = visited.index[visited >= 0.9 * visited.max()][-1]
                why = f"sites were sampled in {some_of(visited.index, 10)}; a map takes one survey"
                return {name: Guess(chosen, why)}
    return {}

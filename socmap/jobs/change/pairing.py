"""Which sites of the campaigns are revisits of one another."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import pyproj

from socmap.arrays import FloatArray
from socmap.exceptions import InputError
from socmap.io.crs import move_points
from socmap.io.survey.coordinates import places_in_metres
from socmap.jobs.change.inputs import Side
from socmap.messages import counted, some_of
from socmap.monitoring.change import MIN_SITES
from socmap.monitoring.cores import MassBasis
from socmap.monitoring.resurvey import Resurvey
from socmap.names import name_key
from socmap.notices import Notice, caution, note, serious

MOVED_M = 50
_RECEIVER_ERROR_M = 15
_RESERVE = re.compile(r"r[0-9]{3,}")
"""As `socmap design` names them."""


@dataclass(frozen=True)
class Comparison:
    role: str
    """`project` or `control`."""
    sides: Sequence[Side]
    resurvey: Resurvey
    replaced: list[dict[str, str]]
    """Each lost `site`, its `reserve`, and the `campaign` from which that stands in."""
    warnings: list[Notice]

    @property
    def unmatched(self) -> dict[str, list[str]]:
        resurvey = self.resurvey
        alone = resurvey.sites[~resurvey.is_compared]
        return {
            resurvey.name(number): alone["site"][alone["campaign"] == number].tolist()
            for number in range(resurvey.campaigns)
        }


def pair_sites(
    role: str, sides: Sequence[Side], paired: bool | None, basis: MassBasis, has_design: bool
) -> Comparison:
    """By default, surveys are paired if half the smaller one's sites recur by name and place."""
    _refuse_points_beside_composites(sides)
    places = [side.survey.sites["site"].map(name_key) for side in sides]
    doubts = [_doubt_of_pairs(*pair, paired) for pair in pairwise(sides)]
    warnings = [doubt for doubt in doubts if doubt]
    paired = not warnings if paired is None else paired
    replaced = []
    for later in range(1, len(sides)) if paired else ():
        if not warnings:
            warnings += _moved_sites(sides[later - 1], sides[later])
        replaced += _use_reserves(sides, places, later)
    if replaced:
        pairs = some_of(f"{one['reserve']} for {one['site']}" for one in replaced)
        problem = (
            f"{counted(len(replaced), 'lost site')} had a reserve of the same stratum take over "
            f"({pairs}). Such a pair is two places, which widens the interval but does not bias it."
        )
        warnings.append(note("reserves_used", problem, "Revisit the reserves next time."))
    surveys = [side.survey for side in sides]
    resurvey = Resurvey(surveys, paired, places, basis, has_design)
    comparison = Comparison(role, sides, resurvey, replaced, warnings)
    for when, alone in comparison.unmatched.items():
        if alone:
            how = f"sampled only {when}" if len(sides) == 2 else f"of {when} but not of the others"
            problem = f"{len(alone)} unmatched sites, {how}, are left out: {some_of(alone)}."
            warnings.append(caution("unmatched_sites", problem, "Check that their names agree."))
    return comparison


def _refuse_points_beside_composites(sides: Sequence[Side]) -> None:
    kinds = {"area_ha" in side.survey.sites: side.table for side in sides}
    if len(kinds) > 1:
        raise InputError(
            f"{kinds[True]} has composites of polygons, but {kinds[False]} gives no polygons. Give "
            "every campaign its polygons, for example as `samples.sites`."
        )


def _doubt_of_pairs(earlier: Side, later: Side, paired: bool | None) -> Notice | None:
    if paired is False:
        return None
    first, second = earlier.survey.sites["site"], later.survey.sites["site"]
    shared = len(set(first.map(name_key)) & set(second.map(name_key)))
    if paired and shared < MIN_SITES:
        raise InputError(
            f"The surveys have {shared} site names in common, so they cannot be paired "
            f"({earlier.path.name}: {some_of(first)}; {later.path.name}: {some_of(second)}). "
            "Give revisited sites the same name, or use --unpaired."
        )
    if not paired and shared < max(MIN_SITES, min(len(first), len(second)) / 2):
        return caution(
            "surveys_unpaired",
            f"Most sites are unmatched ({shared} names are in both surveys), so the surveys are "
            "compared as independent samples.",
            "If they are revisits, give them the same names.",
        )
    distance_m = _namesakes_apart_m(earlier, later).dropna()
    if distance_m.empty or distance_m.median() <= _fresh_draw_m(earlier):
        return None
    problem = (
        f"Sites of {later.path.name} lie a median of {distance_m.median():,.0f} m from their "
        f"namesakes in {earlier.path.name}, like a fresh draw that reuses the names"
    )
    if paired:
        return serious("sites_moved", f"{problem}.", "Leave out --paired, or check each `crs`.")
    remedy = "If they are revisits, check the coordinates and each `crs`, or add --paired."
    outcome = "so the surveys are compared as independent samples"
    return caution("names_reused", f"{problem}, {outcome}.", remedy)


def _places_m(side: Side) -> pd.DataFrame:
    """On the globe, so that surveys in different systems agree. By the key of each name."""
    sites, crs = side.survey.sites, side.survey.crs
    places: FloatArray = np.full((len(sites), 3), np.nan)
    if crs:
        degrees = move_points(sites["x"].to_numpy(), sites["y"].to_numpy(), crs, "EPSG:4326")
        places = places_in_metres(*degrees, pyproj.CRS("EPSG:4326"))
    return pd.DataFrame(places, index=sites["site"].map(name_key))


def _namesakes_apart_m(earlier: Side, later: Side) -> pd.Series:
    offset = _places_m(later) - _places_m(earlier)
    return (offset**2).sum(axis=1, skipna=False) ** 0.5


def _fresh_draw_m(side: Side) -> float:
    """In a small field, even a fresh draw stays within `MOVED_M` of its namesakes."""
    radius_m = _places_m(side).var().sum() ** 0.5
    return float(np.clip(radius_m / 3, _RECEIVER_ERROR_M, MOVED_M))


def _moved_sites(earlier: Side, later: Side) -> list[Notice]:
    names = earlier.survey.sites["site"]
    distance_m = names.map(name_key).map(_namesakes_apart_m(earlier, later))
    moved = names[distance_m > MOVED_M]
    if moved.empty:
        return []
    return [
        caution(
            "sites_moved",
            f"{len(moved)} paired sites lie over {MOVED_M} m from their namesakes, up to "
            f"{distance_m.max():,.0f} m: {some_of(moved)}.",
            "If the second survey visited other places, add --unpaired.",
        )
    ]


def _use_reserves(
    sides: Sequence[Side], places: Sequence[pd.Series], later: int
) -> list[dict[str, str]]:
    """Give each new reserve the place of a lost site of its stratum, in order of name."""
    earlier_sites, sites = (sides[number].survey.sites for number in (later - 1, later))
    is_reserve = sites["site"].map(name_key).str.fullmatch(_RESERVE)
    spare = sites[is_reserve & ~places[later].isin(pd.concat(places[:later]))]
    spare = spare.dropna(subset="stratum")
    lost = earlier_sites[~places[later - 1].isin(pd.concat(places[later:]))]
    replaced = []
    for stratum, reserves in spare.groupby(spare["stratum"].map(name_key)):
        own = lost.index[lost["stratum"].map(name_key) == stratum]
        for reserve, site in zip(reserves.index, own, strict=False):
            key = places[later][reserve]
            for keys in places[later:]:
                keys[keys == key] = places[later - 1][site]
            names = {"site": earlier_sites["site"][site], "reserve": sites["site"][reserve]}
            replaced.append(names | {"campaign": sides[later].path.name})
    return replaced

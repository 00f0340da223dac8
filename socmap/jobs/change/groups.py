"""Groups of sites: by class, by a further column and by zone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from socmap.arrays import BoolArray
from socmap.config.maps import Zones
from socmap.jobs.change.pairing import Comparison
from socmap.jobs.site_labels import one_spelling, sites_in_zones
from socmap.messages import some_of
from socmap.monitoring.change import MIN_SITES
from socmap.monitoring.layer_stocks import BASES
from socmap.notices import Notice, caution, note
from socmap.pipeline.classes import CLASS_MAPS

Groups = dict[tuple[str, str], BoolArray]
"""By (grouping, group), the rows of the resurvey that belong to it."""
Statistics = dict[tuple[str, str, str], dict[str, Any]]
"""By grouping, group and basis."""
EVERY_SITE = ("all", "all")


def find_groups(project: Comparison, by: Sequence[str], warnings: list[Notice]) -> Groups:
    resurvey = project.resurvey
    groups: Groups = {EVERY_SITE: np.ones(len(resurvey.sites), bool)}
    columns = {name: name for name in CLASS_MAPS} | {name: f"by {name}" for name in by}
    for grouping, column in columns.items():
        spelled = one_spelling(resurvey.first_of(column)).where(resurvey.is_compared)
        for label in sorted(set(spelled.dropna())):
            groups[grouping, label] = (spelled == label).to_numpy()
    return groups | _zone_groups(project, warnings)


def zone_sources(project: Comparison) -> list[Zones]:
    """Each campaign's, as later ones may have more fields."""
    sources = [side.config.zones for side in project.sides if side.config.zones]
    return [one for number, one in enumerate(sources) if one not in sources[:number]]


def _zone_groups(project: Comparison, warnings: list[Notice]) -> Groups:
    resurvey, sources = project.resurvey, zone_sources(project)
    gone = [s.config.zones for s in project.sides if s.run and s.config.zones]
    if gone := [zones for zones in gone if not zones.path.exists()]:
        problem = f"{gone[0].path} is gone, so the change is not given by zone."
        warnings.append(caution("zones_gone", problem, "Put the file back."))
        return {}
    placed = {n: side.survey for n, side in enumerate(project.sides) if side.survey.crs}
    if sources and len(placed) < (1 if resurvey.paired else resurvey.campaigns):
        problem = "Sites without coordinates cannot be grouped by zone."
        warnings.append(note("zones_need_coordinates", problem, "Name the columns x and y."))
        return {}
    # A revisited site stays in the zone where it was first placed.
    rows = pd.Series(resurvey.sites.index).where(resurvey.sites["x"].notna())
    first_placed = rows.groupby(resurvey.place).transform("first").fillna(-1).to_numpy(int)
    groups: Groups = {}
    for zones in sources:
        inside: dict[str, BoolArray] = {}
        for campaign, survey in placed.items():
            assert survey.crs
            own = np.flatnonzero(resurvey.campaign == campaign)
            for name, covered in sites_in_zones(zones, survey.sites, survey.crs).items():
                inside.setdefault(name, np.zeros(len(rows) + 1, bool))[own] = covered
        for name, covered in inside.items():
            if (members := covered[first_placed] & resurvey.is_compared).any():
                groups.setdefault(("zone", name), members)
    return groups


def too_few(found: Statistics, bases: Sequence[str]) -> list[Notice]:
    thin = [
        f"{by} {group}"
        for (by, group, basis), one in found.items()
        if basis in bases and one["n"] < MIN_SITES
    ]
    if not thin:
        return []
    where = "the whole survey" if thin[0] == "all all" else some_of(dict.fromkeys(thin))
    return [
        caution(
            "too_few_sites",
            f"too few sites in {where} for an interval or an MDD, which need {MIN_SITES}.",
            "Sample more sites, or use wider groups.",
        )
    ]


def nest(found: Statistics) -> dict[str, Any]:
    """Fixed depth at the top, with `equivalent_mass` and `groups.<grouping>.<group>` beneath."""

    def both(grouping: str, group: str) -> dict[str, Any]:
        fixed, equivalent = (found[grouping, group, basis] for basis in BASES)
        return {**fixed, "equivalent_mass": dict(equivalent)}

    groups: dict[str, dict[str, Any]] = {}
    for grouping, group, _ in list(found)[len(BASES) :]:
        groups.setdefault(grouping, {})[group] = both(grouping, group)
    return {**both(*EVERY_SITE), "groups": groups}

"""The part of a project's change that lies in each zone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import shapely

from socmap.arrays import BoolArray, FloatArray
from socmap.config.maps import Zones
from socmap.io.sampling.composites import EQUAL_AREA
from socmap.io.zones import read_zones
from socmap.jobs.change.groups import Groups, zone_sources
from socmap.jobs.change.stratified import StratifiedChange
from socmap.monitoring.accounting import Account, Term
from socmap.pipeline.estimates.strata import Strata


@dataclass(frozen=True)
class Zone:
    members: BoolArray
    """The rows of the project's resurvey that lie in it."""
    area_ha: float
    """Of its polygons."""
    by_stratum_ha: Mapping[str, float] | None
    """Its ground in each stratum, if the strata have a raster."""

    @classmethod
    def all_of(cls, change: StratifiedChange, groups: Groups) -> dict[str, Self]:
        members = {name: rows for (grouping, name), rows in groups.items() if grouping == "zone"}
        found: dict[str, Self] = {}
        for source in zone_sources(change.comparisons[0]) if members else ():
            zones, mapped = read_zones(source, EQUAL_AREA), _mapped_areas(change, source)
            for name, area_m2 in zip(zones.names, shapely.area(zones.shapes), strict=True):
                if name in members:
                    found.setdefault(name, cls(members[name], area_m2 / 10_000, mapped.get(name)))
        return found

    def account(self, whole: Account, is_declared: bool) -> Account | None:
        """From the zone's own sites, less the controls of their strata. None if it has none.

        Each stratum counts with its ground in the zone. Ground in a stratum that has no site here
        takes the zone's mean.
        """
        own = [self._inside(term) for term in whole.terms if term.role == "project"]
        count = len(whole.areas)
        shares = np.min(
            [
                np.bincount(part.stratum, part.sizes, count) / np.bincount(term.stratum, term.sizes)
                for part, term in zip(own, whole.terms, strict=False)
            ],
            axis=0,
        )
        if not shares.any():
            return None
        areas = self._areas_ha(whole, shares, is_declared)
        kept = areas > 0
        terms = [*own, *whole.terms[len(own) :]]
        terms = [_only(term, kept[term.stratum]) for term in terms]
        terms = [replace(term, stratum=(np.cumsum(kept) - 1)[term.stratum]) for term in terms]
        names = [name for name, is_kept in zip(whole.strata, kept, strict=True) if is_kept]
        return replace(whole, terms=terms, strata=names, areas=areas[kept])

    def _inside(self, term: Term) -> Term:
        return _only(term, self.members[next(iter(term.rows.values()))])

    def _areas_ha(self, whole: Account, shares: FloatArray, is_declared: bool) -> FloatArray:
        by_sites = whole.areas * shares
        if self.by_stratum_ha:
            mapped = np.array([self.by_stratum_ha.get(name, 0) for name in whole.strata])
            if (sampled := mapped * (shares > 0)).any():
                return sampled * mapped.sum() / sampled.sum()
        if not is_declared or np.isin(shares, (0, 1)).all():
            return by_sites * (min(1, self.area_ha / by_sites.sum()) if is_declared else 1)
        return by_sites * min(self.area_ha, whole.areas.sum()) / by_sites.sum()


def _only(term: Term, chosen: BoolArray) -> Term:
    rows = {when: own[chosen] for when, own in term.rows.items()}
    return Term(term.role, rows, term.values[chosen], term.stratum[chosen], term.sizes[chosen])


def _mapped_areas(change: StratifiedChange, source: Zones) -> dict[str, dict[str, float]]:
    """By zone and stratum. The first raster that has a stratum speaks for it."""
    found: dict[str, dict[str, float]] = {}
    rasters: dict[str, Strata] = {one.map.key: one for one in change.maps if one.map}
    for strata in rasters.values():
        assert strata.map
        zones = read_zones(source, strata.map.grid.crs)
        names = change.strata.table["stratum"][change.strata.numbers(strata.table["stratum"])]
        for zone, areas in zip(zones.names, strata.areas_in(zones), strict=True):
            found[zone] = dict(zip(names, areas.tolist(), strict=True)) | found.get(zone, {})
    return found

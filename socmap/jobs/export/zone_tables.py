"""A finished run's zones and tables, and the rows of them that are one zone's own."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import shapely

from socmap.engine.cache import Draft
from socmap.exceptions import InputError
from socmap.io.own_tables import read_own_table
from socmap.io.tables.write import write_table
from socmap.io.zones import write_geopackage
from socmap.jobs.export.folder_names import folder_names
from socmap.jobs.export.zone_cells import holds
from socmap.messages import listed
from socmap.names import name_key
from socmap.pipeline.finished import FinishedRun
from socmap.pipeline.map_page import read_totals
from socmap.pipeline.totals.by_class import BY_CLASS
from socmap.pipeline.totals.zoning import USERS


@dataclass(frozen=True)
class Zone:
    name: str
    folder: str
    """With forward slashes. A field's lies within its farm's."""
    shape: shapely.Geometry
    members: list[str]
    """Its own name, and those of all its parts."""


@dataclass(frozen=True)
class RunTables:
    run: FinishedRun
    totals: pd.DataFrame
    """Of totals.gpkg, with the shapes."""
    by_class: pd.DataFrame
    sites: pd.DataFrame
    """This table and the one before are empty if the run has none."""

    @classmethod
    def of(cls, run: FinishedRun) -> Self:
        totals = read_totals(run.path("totals.gpkg") if run.has("totals.gpkg") else None)
        if totals.empty or not (totals["kind"] == USERS).any():
            raise InputError(
                f"--by: the run in {run.folder} has no totals by zone. Give its configuration "
                "`zones`, keep errors.intervals on, and run it to the end."
            )
        by_class, sites = (
            read_own_table(run.path(name)) if run.has(name) else pd.DataFrame()
            for name in (BY_CLASS, "sites.csv")
        )
        return cls(run, totals, by_class, sites)

    @cached_property
    def _zones(self) -> pd.DataFrame:
        users = self.totals[self.totals["kind"] == USERS].drop_duplicates("zone")
        return users.reindex(columns=["zone", "level", "parent", "geometry"])

    def zones_by(self, attribute: str) -> list[Zone]:
        levels = self._levels()
        wanted = [level for level in levels if name_key(level) == name_key(attribute)]
        if not (wanted or (attribute == USERS and len(levels) == 1)):
            raise InputError(
                f"--by {attribute}: the run's zones are by {listed(levels)}. Give "
                f"{'one of those' if levels[1:] else 'that'}, or add {attribute} to zones.field "
                "and run again."
            )
        parts = defaultdict(list)
        for name, parent in zip(self._zones["zone"], self._zones["parent"], strict=True):
            parts[parent if pd.notna(parent) else None].append(name)
        folders: dict[str | None, str] = {}
        # A zone comes before its parts, so its folder is known by then.
        for parent, names in parts.items():
            above = f"{folders[parent]}/" if parent else ""
            own = [_own_name(name, parent) for name in names]
            folders |= {n: above + f for n, f in zip(names, folder_names(own), strict=True)}

        def members(name: str) -> list[str]:
            return [name, *(member for part in parts.get(name, ()) for member in members(part))]

        chosen = self._zones[self._zones["level"] == wanted[0]] if levels[1:] else self._zones
        pairs = zip(chosen["zone"], chosen["geometry"], strict=True)
        return [Zone(name, folders[name], shape, members(name)) for name, shape in pairs]

    def _levels(self) -> list[str]:
        if several := self._zones["level"].dropna().unique().tolist():
            return several
        return [(self.run.summary["config"].get("zones") or {}).get("field") or USERS]

    def totals_of(self, zone: Zone) -> pd.DataFrame:
        return self.totals[(self.totals["kind"] == USERS) & self.totals["zone"].isin(zone.members)]

    def sites_of(self, zone: Zone) -> pd.DataFrame:
        if self.sites.empty:
            return self.sites
        x, y = self.sites[["x", "y"]].to_numpy(float).T
        return self.sites[holds(zone.shape, self.run.grid, x, y)].reset_index(drop=True)

    def write(self, zone: Zone, draft: Draft) -> None:
        totals = self.totals_of(zone)
        write_table(totals.drop(columns="geometry"), draft.path("totals.csv"))
        layers = {
            str(name): (own.drop(columns="geometry"), np.asarray(own["geometry"]))
            for name, own in totals.groupby("layer", sort=False)
        }
        write_geopackage(draft.path("totals.gpkg"), layers, self.run.grid.crs, "MultiPolygon")
        if len(self.by_class) and (is_own := self.by_class["zone"].isin(zone.members)).any():
            write_table(self.by_class[is_own], draft.path(BY_CLASS))
        if len(self.sites.columns):
            write_table(self.sites_of(zone), draft.path("sites.csv"))


def _own_name(name: str, parent: str | None) -> str:
    """
    >>> _own_name("Ashgrove/Top", "Ashgrove"), _own_name("zone:all", None)
    ('Top', 'all')
    """
    name = name.removeprefix(f"{USERS}:")
    return name.removeprefix(parent.removeprefix(f"{USERS}:") + "/") if parent else name

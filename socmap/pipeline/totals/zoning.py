"""The zones that get a total, and the sums of the maps over them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
import shapely

from socmap.arrays import FloatArray, IntArray
from socmap.engine.raster import Raster
from socmap.grid import Grid, Window
from socmap.io.zones import ZoneShapes
from socmap.names import name_key
from socmap.notices import Notice, caution
from socmap.pipeline.classes import CLASS_MAPS, ClassLayer, Read
from socmap.uncertainty.totals.lattice import Lattice
from socmap.uncertainty.totals.local import Fields
from socmap.uncertainty.totals.steps import LARGEST_FIELD
from socmap.uncertainty.totals.sums import (
    OTHERS,
    LayerCells,
    Membership,
    ZoneCells,
    ZoneSums,
    sum_zones,
)

WHOLE_MAP = "all"
USERS = "zone"
CROSSED = "zone_by_land_use"
_MOST_NUMBERED = 2**21
"""What the keys of the sums can hold."""


@dataclass(frozen=True)
class Zoning:
    """Zones are numbered from 0: the whole map, each land use, each soil, each land use within
    each of the user's zones, and last the user's zones themselves."""

    mask: Raster
    class_maps: Mapping[str, ClassLayer]
    users: ZoneShapes

    @property
    def grid(self) -> Grid:
        return self.mask.grid

    @cached_property
    def lattice(self) -> Lattice:
        grid = self.grid
        west, north = grid.to_metres(np.array(grid.west), np.array(grid.north))
        return Lattice(float(west), float(north), *grid.ground_cell_m, *grid.shape)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each zone's `zone` (its name), `kind`, and `block` of summation.

        A land use within a zone has the zone's name, and its own in `land_use`. Zones at several
        levels also have `level` and `parent`.
        """
        rows = [(WHOLE_MAP, WHOLE_MAP)]
        for kind in CLASS_MAPS:
            rows += [(f"{kind}:{name}", kind) for name in self._class_names(kind).values()]
        ours = pd.DataFrame(rows, columns=["zone", "kind"]).assign(block=self.lattice.block)
        if not self.users.names:
            return ours
        names = list(map(_unmistakable, self.users.names))
        blocks = self.lattice.block_for(self.users.area_in_cells(self.grid))
        users = pd.DataFrame({"zone": names, "kind": USERS, "block": blocks})
        if self.users.levels:
            users["level"] = self.users.levels
            users["parent"] = [names[n] if n >= 0 else None for n in self.users.parents]
        crossed = users.loc[users.index.repeat(len(self._crossed_uses))]
        crossed = crossed.assign(kind=CROSSED, land_use=self._crossed_uses * len(users))
        return pd.concat([one for one in (ours, crossed, users) if len(one)], ignore_index=True)

    @cached_property
    def _crossed_uses(self) -> list[str]:
        return list(self._class_names("land_use").values()) if self._can_cross else []

    @property
    def _can_cross(self) -> bool:
        classes = sum(len(self._class_names(kind)) for kind in CLASS_MAPS)
        for_each_zone = 1 + len(self._class_names("land_use"))
        return 1 + classes + for_each_zone * len(self.users.names) <= _MOST_NUMBERED

    @property
    def warnings(self) -> list[Notice]:
        if self._can_cross:
            return self.users.warnings
        problem = (
            f"The zones times the land uses come to over {_MOST_NUMBERED:,}, so "
            "totals_by_class.csv has only the rows of the whole map."
        )
        remedy = "Merge classes with land_use.classes, or give fewer zones."
        return [*self.users.warnings, caution("too_many_totals", problem, remedy)]

    @property
    def first_of_users(self) -> int:
        return len(self.table) - len(self.users.names)

    def _class_names(self, kind: str) -> dict[str, str]:
        """By key, in order. Codes that share a name are one class."""
        legend = self.class_maps[kind].legend if kind in self.class_maps else ()
        names = {name_key(item.name): item.name for item in legend}
        return dict(sorted(names.items(), key=lambda n: (len(n[0]) * n[0].isdecimal(), n[0])))

    def classes(self, kind: str, read: Read, count: int) -> IntArray:
        """The class, numbered from 0, of `count` mapped cells."""
        if kind not in self.class_maps:
            return np.zeros(count, np.int64)
        layer = self.class_maps[kind]
        position = {key: number for number, key in enumerate(self._class_names(kind))}
        numbers = np.zeros(max(item.number for item in layer.legend) + 1, np.int64)
        for item in layer.legend:
            numbers[item.number] = position[name_key(item.name)]
        return numbers[read(layer.raster).astype(np.intp)]

    def fields(self, rows: IntArray, columns: IntArray, mapped_m2: float) -> Fields | None:
        """For the sites in these cells. A site off the grid has a negative row."""
        if not self.users.names:
            return None
        mapped_cells = mapped_m2 / np.prod(self.grid.ground_cell_m)
        is_small = self.users.area_in_cells(self.grid) <= LARGEST_FIELD * mapped_cells
        crossed = np.repeat(is_small, len(self._crossed_uses))
        is_field = np.r_[np.zeros(self.first_of_users - len(crossed), bool), crossed, is_small]
        points = np.where(rows >= 0, shapely.points(*self.grid.centres(rows, columns)), None)
        zone, site = shapely.STRtree(points).query(self.users.shapes, predicate="intersects")
        return Fields(is_field, site, self.first_of_users + zone)

    def weights_in(self, window: Window) -> FloatArray:
        """What each cell's area counts for. NaN for a cell that is in no sum."""
        return np.where(np.isfinite(self.mask.read(window)), 1.0, np.nan)

    def members(self, window: Window) -> tuple[ZoneCells, list[Membership]]:
        """The chunk's mapped cells, and the zones that they are in."""
        weights = self.weights_in(window).ravel()
        mapped = np.isfinite(weights)
        positions = np.flatnonzero(mapped)
        rows, columns = np.divmod(positions, window.width)
        area_m2 = self.grid.cell_area_m2(window).ravel()[positions] * weights[positions]
        cells = ZoneCells(rows + window.row, columns + window.column, area_m2)
        if not len(positions):
            return cells, [Membership.of_whole_cells(positions)]
        read = partial(_read, window, positions)
        classes = [self.classes(kind, read, len(positions)) for kind in CLASS_MAPS]

        memberships, first = [Membership.of_whole_cells(np.zeros_like(positions))], 1
        for kind, numbers in zip(CLASS_MAPS, classes, strict=True):
            if kind in self.class_maps:
                memberships.append(Membership.of_whole_cells(first + numbers))
                first += len(self._class_names(kind))
        zone, cell, coverage = self.users.coverage(self.grid.part(window))
        kept, index = mapped[cell], np.cumsum(mapped) - 1
        zone, cell, coverage = zone[kept], index[cell[kept]], coverage[kept]
        if uses := len(self._crossed_uses):
            memberships.append(
                Membership(
                    first + zone * uses + classes[CLASS_MAPS.index("land_use")][cell],
                    cell,
                    coverage,
                )
            )
        memberships.append(Membership(self.first_of_users + zone, cell, coverage))
        return cells, memberships

    def sums(
        self, targets: Mapping[str, Mapping[str, Raster]], window: Window
    ) -> dict[str, ZoneSums]:
        """Of each target's rasters. Empty for a chunk with no mapped cell."""
        cells, memberships = self.members(window)
        if not len(cells.row):
            return {}
        positions = (cells.row - window.row) * window.width + cells.column - window.column
        read = partial(_read, window, positions)
        layers = {name: _layer_cells(rasters, read) for name, rasters in targets.items()}
        blocks = self.table["block"].to_numpy()
        parts = [sum_zones(cells, members, blocks, layers) for members in memberships]
        return {name: ZoneSums.joined([part[name] for part in parts]) for name in layers}


def _read(window: Window, positions: IntArray, raster: Raster) -> FloatArray:
    return raster.read(window).ravel()[positions]


def _unmistakable(name: str) -> str:
    """A user's zone must not pass for the whole map or a class."""
    prefixes = tuple(f"{kind}:" for kind in (*CLASS_MAPS, USERS))
    clashes = name.casefold() == WHOLE_MAP or name.casefold().startswith(prefixes)
    return f"{USERS}:{name}" if clashes else name


def _layer_cells(rasters: Mapping[str, Raster], read: Read) -> LayerCells:
    mean, sd = (read(rasters[part]).astype(np.float64) for part in ("mean", "own"))
    others = {part: read(rasters[part]) for part in OTHERS if part in rasters}
    if "shared" not in rasters:
        return LayerCells(mean, sd, others=others)
    group = read(rasters["group"]).astype(np.int64)
    return LayerCells(mean, sd, read(rasters["shared"]), group, others)

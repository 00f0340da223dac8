"""The strata that a configuration declares: their areas and each site's, both checked."""

import math
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from warnings import catch_warnings

import numpy as np
import pandas as pd
import shapely
from rasterio.errors import NotGeoreferencedWarning

from socmap.arrays import FloatArray, IntArray
from socmap.config import Config
from socmap.config.maps import BoundaryFile, GridSettings
from socmap.engine.raster import Raster
from socmap.exceptions import InputError
from socmap.io.crs import move_points
from socmap.io.files import sha256
from socmap.io.local_files import is_raster
from socmap.io.sampling.composites import EQUAL_AREA
from socmap.io.sampling.strata import describe_strata_map, read_strata
from socmap.io.vectors import read_polygons
from socmap.io.zones import ZoneShapes
from socmap.messages import counted, some_of
from socmap.names import name_key
from socmap.notices import Notice, note

AREA_TOLERANCE = 0.05
"""Cells and polygons give one field somewhat different areas."""
POSITION_TOLERANCE_M = 10
"""A receiver may put a site this far across the edge of its stratum."""
_SIDE = 1024


@dataclass(frozen=True)
class Strata:
    path: Path
    table: pd.DataFrame
    """stratum, area_ha and the planned `sites`. Strata are numbered by their rows, from 0."""
    map: Raster | None
    warnings: list[Notice]

    @property
    def names(self) -> list[str]:
        return self.table["stratum"].tolist()

    @property
    def areas_ha(self) -> FloatArray:
        return self.table["area_ha"].to_numpy()

    @property
    def area_ha(self) -> float:
        return float(self.areas_ha.sum())

    def numbers(self, names: pd.Series) -> IntArray:
        """-1 for a name that is missing or not listed."""
        known = pd.Index([name_key(name) for name in self.names], dtype=object)
        return known.get_indexer(["" if pd.isna(name) else name_key(name) for name in names])

    def of_sites(self, sites: pd.DataFrame, crs: str | None, source: Path) -> IntArray:
        """From the survey's column, which must agree with the map; without one, from the map."""
        near = self._strata_near(sites, crs)
        if near is not None and (outside := (near < 0).all(axis=0) & sites["x"].notna()).any():
            assert self.map
            raise InputError(
                f"{source}: {counted(outside.sum(), 'site')} in no stratum of {self.map.path.name} "
                f"({some_of(sites['site'][outside])}). Check their coordinates and `crs`, or leave "
                "out sites that the design did not draw."
            )
        if near is not None and sites["stratum"].isna().all():
            own = near[(near >= 0).argmax(axis=0), np.arange(len(sites))]
            sites = sites.assign(stratum=np.array([*self.names, None], dtype=object)[own])
        stratum = self.of_labels(sites, source)
        if near is not None and (wrong := (near != stratum).all(axis=0) & sites["x"].notna()).any():
            first = int(np.argmax(wrong))
            lies_in = self.names[near[:, first][near[:, first] >= 0][0]]
            raise InputError(
                f"{source}: {counted(wrong.sum(), 'site')} in the wrong stratum "
                f"({some_of(sites['site'][wrong])}). {sites['site'].iloc[first]} is listed in "
                f"{self.names[stratum[first]]!r} but lies in {lies_in!r}. Correct the stratum or "
                "the coordinates."
            )
        return stratum

    def of_labels(self, sites: pd.DataFrame, source: Path) -> IntArray:
        """From the survey's column alone, as for controls, which lie outside the strata."""
        labels = sites["stratum"]
        if len(self.names) == 1 and labels.isna().all():
            return np.zeros(len(sites), int)
        if (blank := labels.isna()).any():
            raise InputError(
                f"{source}: {counted(blank.sum(), 'site')} in no stratum "
                f"({some_of(sites['site'][blank])}). Give each its stratum of {self.path.name}, in "
                "a column `stratum` or the one that `columns.stratum` names."
            )
        stratum = self.numbers(labels)
        if (unknown := stratum < 0).any():
            raise InputError(
                f"{source}: site {sites['site'][unknown].iloc[0]} is in the stratum "
                f"{labels[unknown].iloc[0][:60]!r}, which {self.path} does not list. It has "
                f"{some_of(self.names, 12)}. Correct the name, or add the stratum with its area."
            )
        return stratum

    def refuse_empty(self, stratum: IntArray, what: str) -> None:
        empty = np.bincount(stratum, minlength=len(self.names)) == 0
        if empty.any():
            raise InputError(
                f"{self.path}: there is no {what} in the stratum "
                f"{some_of(self.table['stratum'][empty])}, so nothing speaks for its "
                f"{self.areas_ha[empty].sum():,.1f} ha. Sample it, or join it to another stratum: "
                "one row with both areas, in a copy of the table under another name."
            )

    def areas_in(self, zones: ZoneShapes) -> FloatArray:
        """By the map, the hectares of each stratum in each zone: a row for each zone."""
        assert self.map
        grid, count = self.map.grid, len(self.names)
        inside_m2, whole_m2 = np.zeros((len(zones.names), count + 1)), np.zeros(count + 1)
        for window in grid.whole.split(_SIDE):
            with _quietly():
                codes, cells = np.unique(self.map.read(window).ravel(), return_inverse=True)
            stratum, cell_m2 = self._of_codes(codes)[cells], grid.cell_area_m2(window).ravel()
            zone, cell, share = zones.coverage(grid.part(window))
            np.add.at(inside_m2, (zone, stratum[cell]), share * cell_m2[cell])
            np.add.at(whole_m2, stratum, cell_m2)
        # The last column has the cells of no stratum. The table's areas are the ones that count.
        return inside_m2[:, :-1] / whole_m2[:-1] * self.areas_ha

    def _strata_near(self, sites: pd.DataFrame, crs: str | None) -> IntArray | None:
        """A row for each site's own place, then for eight around it; -1 where there is none."""
        if not (self.map and crs):
            return None
        grid, reach = self.map.grid, POSITION_TOLERANCE_M / self.map.grid.metres_per_unit
        x, y = move_points(sites["x"].to_numpy(), sites["y"].to_numpy(), crs, grid.crs)
        east, north = np.array(list(product((0, -reach, reach), repeat=2))).T[:, :, None]
        rows, columns, _ = grid.locate((x + east).ravel(), (y + north).ravel())
        with _quietly():
            return self._of_codes(self.map.at(rows, columns)).reshape(len(east), -1)

    def _of_codes(self, codes: FloatArray) -> IntArray:
        assert self.map
        return self.numbers(pd.Series(codes).map(self.map.classes))


def declared_strata(config: Config, area: Raster | None = None) -> Strata:
    """`area` is the ground to map, if there is to be a map."""
    assert config.design is not None
    path, map_path = config.design.strata, config.design.map
    table, warnings = read_strata(path)
    raster = None
    if map_path and (described := describe_strata_map(map_path)):
        raster = Raster(map_path, sha256(map_path), *described, {})
    elif map_path:
        warnings.append(
            note(
                "strata_map_unused",
                f"{map_path.name} was not written by `socmap design`, so the sites' strata are "
                "not checked against it.",
                "Check them in a GIS.",
            )
        )
    strata = Strata(path, table, raster, warnings)
    if raster:
        with _quietly():
            _check_against_map(strata, raster)
    else:
        _check_total(strata, config.grid, area)
    return strata


def composite_strata(sites: pd.DataFrame, source: Path) -> Strata:
    """With no design, composites stand for their own polygons, by `stratum` if they have one."""
    labels = sites["stratum"] if sites["stratum"].notna().any() else pd.Series("all", sites.index)
    groups = sites.assign(stratum=labels).dropna(subset="stratum").groupby(labels.map(name_key))
    table = groups.agg({"stratum": "first", "area_ha": "sum"}).reset_index(drop=True)
    return Strata(source, table.assign(sites=np.nan), None, [])


def _quietly() -> AbstractContextManager[object]:
    """A `Raster` is read without its georeferencing, which a runner would not complain of."""
    return catch_warnings(action="ignore", category=NotGeoreferencedWarning)


def _check_against_map(strata: Strata, raster: Raster) -> None:
    drawn = pd.Series(list(raster.classes.values()))
    numbers = strata.numbers(drawn)
    unshared = [*drawn[numbers < 0], *strata.table["stratum"].drop(numbers[numbers >= 0])]
    if unshared:
        raise InputError(
            f"{strata.path} and {raster.path.name} must have the same strata, but only one has "
            f"{some_of(unshared)}. To change the strata, copy the table under another name."
        )
    grid, m2 = raster.grid, np.zeros(max(raster.classes) + 1)
    for window in grid.whole.split(_SIDE):
        codes = raster.read(window)
        known = codes < len(m2)
        m2 += np.bincount(codes[known].astype(int), grid.cell_area_m2(window)[known], len(m2))
    mapped_ha = np.bincount(numbers, m2[list(raster.classes)]) / 10_000
    gaps = np.abs(strata.areas_ha - mapped_ha)
    if gaps.sum() > AREA_TOLERANCE * mapped_ha.sum():
        worst = gaps.argmax()
        raise InputError(
            f"{strata.path}: the areas do not add up to those of {raster.path.name}. The stratum "
            f"{strata.names[worst]!r} has {strata.areas_ha[worst]:,.1f} ha in the table and "
            f"{mapped_ha[worst]:,.1f} ha on the map. Correct area_ha."
        )


def _check_total(strata: Strata, settings: GridSettings, area: Raster | None) -> None:
    """With no map of the strata, they must add up to the boundary or to the area to map."""
    known = {"the ground inside grid.boundary": _boundary_ha(settings)}
    if area:
        cell_ha = math.prod(area.grid.ground_cell_m) / 10_000
        known["the area to map"] = area.statistics["cells"] * cell_ha
    areas_ha = {what: area_ha for what, area_ha in known.items() if area_ha}
    if areas_ha and all(abs(strata.area_ha / ha - 1) > AREA_TOLERANCE for ha in areas_ha.values()):
        what, area_ha = areas_ha.popitem()
        raise InputError(
            f"{strata.path}: the areas add up to {strata.area_ha:,.1f} ha, but {what} is "
            f"{area_ha:,.1f} ha. Correct area_ha, set grid.boundary and grid.exclude to the ground "
            "that was sampled, or give the strata.tif of `socmap design` as design.map."
        )


def _boundary_ha(settings: GridSettings) -> float | None:
    """Less the exclusions. None unless it is polygons that are at hand."""
    boundary = settings.boundary
    if not isinstance(boundary, BoundaryFile) or not boundary.path.exists():
        return None
    if boundary.layer is None and is_raster(boundary.path):
        return None
    ground = shapely.union_all(read_polygons(boundary, EQUAL_AREA).shapes)
    for source in settings.exclude:
        excluded = read_polygons(source, EQUAL_AREA, near=ground.bounds)
        ground = ground.difference(shapely.union_all(excluded.shapes))
    return float(ground.area) / 10_000

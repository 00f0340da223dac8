"""The user's zones: reading them, their share of each cell, and writing results with shapes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pyproj
import shapely
from exactextract import exact_extract
from exactextract.raster import NumPyRasterSource

from socmap.arrays import Array, FloatArray, IntArray
from socmap.config.maps import Zones
from socmap.exceptions import InputError
from socmap.grid import Grid
from socmap.io.vectors import Polygons, read_polygons
from socmap.notices import Notice, note

MOST_ZONES = 200_000
_SLIVER = 1e-9
"""A share of a cell this small is rounding along a shared edge."""
_CRACK = 0.01
"""Half the widest gap between the parts of a zone that is closed, in metres or feet."""
_Lineage = tuple[str, ...]
"""A zone's own name, after those of the zones that it is a part of."""


@dataclass(frozen=True)
class ZoneShapes:
    """One valid shape for each name, in the grid's system. Different zones may overlap."""

    names: list[str]
    shapes: Array
    warnings: list[Notice]
    levels: list[str] = field(default_factory=list)
    """Where there are several levels: the attribute that names each zone."""
    parents: list[int] = field(default_factory=list)
    """Likewise: the position of the zone that each is a part of, or -1."""

    def coverage(self, grid: Grid) -> tuple[IntArray, IntArray, FloatArray]:
        """For each cell in each zone: the zone, the cell (row by row) and the share covered."""
        near = np.flatnonzero(shapely.intersects(self.shapes, shapely.box(*grid.bounds)))
        if not len(near):
            return np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
        shapes = gpd.GeoDataFrame(geometry=self.shapes[near], crs=grid.crs)
        features = exact_extract(
            NumPyRasterSource(
                np.zeros(grid.shape, np.float32), *grid.bounds, srs_wkt=shapes.crs.to_wkt()
            ),
            shapes,
            ["cell_id", "coverage"],
        )
        cells, shares = (
            [f["properties"][key] for f in features] for key in ("cell_id", "coverage")
        )
        position = np.repeat(np.arange(len(near)), [len(part) for part in cells])
        cell, share = np.concatenate(cells).astype(np.int64), np.concatenate(shares).astype(float)
        sizes = shapely.area(self.shapes[near]) / (grid.cell_width * grid.cell_height)
        kept = share > _SLIVER * np.minimum(sizes[position], 1)
        return near[position[kept]], cell[kept], share[kept]

    def area_in_cells(self, grid: Grid) -> FloatArray:
        return shapely.area(self.shapes) / (grid.cell_width * grid.cell_height)


def read_zones(source: Zones | None, crs: str, every_level: bool = False) -> ZoneShapes:
    """Polygons with one name form one zone, in which their overlaps count once.

    Of several levels only the smallest zones are given, unless `every_level` is set. Each zone is
    then followed by its parts, which have names like `Ashgrove/Top`.
    """
    if source is None:
        return ZoneShapes([], np.empty(0, object), [])
    by_level = [read_polygons(source, crs, level) for level in source.levels]
    if len(polygons := by_level[0].shapes) > MOST_ZONES:
        raise InputError(
            f"{source.path} has {len(polygons):,} polygons, and the limit for zones is "
            f"{MOST_ZONES:,}. Dissolve them, or keep those over the map."
        )
    labels = [_labels(one, level) for one, level in zip(by_level, source.levels, strict=True)]
    parts: dict[_Lineage, list[shapely.Geometry]] = defaultdict(list)
    for lineage, shape in zip(zip(*labels, strict=True), polygons, strict=True):
        for depth in range(1 if every_level else len(lineage), len(lineage) + 1):
            parts[lineage[:depth]].append(shape)
    first_seen = {lineage: position for position, lineage in enumerate(parts)}
    lineages = sorted(
        parts, key=lambda own: [first_seen.get(own[: n + 1], 0) for n in range(len(own))]
    )
    shapes = np.empty(len(parts), object)
    shapes[:] = [
        parts[own][0] if len(parts[own]) == 1 else shapely.union_all(parts[own]) for own in lineages
    ]
    are_wholes = np.array([len(own) < len(source.levels) for own in lineages], bool)
    shapes[are_wholes] = _without_cracks(shapes[are_wholes], crs)
    names = _distinct_names(lineages)

    notes = [
        note(
            "unnamed_zones",
            f"{source.path.name}: {unnamed} of the polygons have no {level}. Each "
            "is a zone of its own, called 'unnamed' with its position in the file.",
            "Name them in the file.",
        )
        for one, level in zip(by_level, source.levels, strict=True)
        if level and (unnamed := one.values.count(None))
    ]
    smallest = [n for n, own in enumerate(lineages) if len(own) == len(source.levels)]
    if pair := overlapping_pair(shapes[smallest]):
        first, second = (names[smallest[position]] for position in pair)
        notes.append(
            note(
                "zones_overlap",
                f"{source.path.name}: some zones overlap, such as {first} and {second}.",
                "Each counts all its own ground, so do not add them up.",
            )
        )
    if len(smallest) == len(lineages):
        return ZoneShapes(names, shapes, notes)
    position_of = {own: position for position, own in enumerate(lineages)}
    levels = [str(source.levels[len(own) - 1]) for own in lineages]
    parents = [position_of.get(own[:-1], -1) for own in lineages]
    return ZoneShapes(names, shapes, notes, levels, parents)


def _without_cracks(shapes: Array, crs: str) -> Array:
    """A shared edge bends a little differently in each polygon when they are reprojected."""
    if pyproj.CRS(crs).is_geographic:
        return shapes
    widened = shapely.buffer(shapes, _CRACK, join_style="mitre")
    return shapely.buffer(widened, -_CRACK, join_style="mitre")


def _labels(polygons: Polygons, level: str | None) -> list[str]:
    taken, labels = set(polygons.values), []
    for position, name in enumerate(polygons.values, 1):
        if name is None:
            name = f"unnamed {position}" if level else str(position)
            while name in taken:
                name += "'"
        labels.append(name)
    return labels


def _distinct_names(lineages: Sequence[_Lineage]) -> list[str]:
    """
    >>> _distinct_names([("A",), ("A", "B"), ("A/B",), ("A/B", "C")])
    ['A', 'A/B', "A/B'", "A/B'/C"]
    """
    names: dict[_Lineage, str] = {}
    taken: set[str] = set()
    for own in lineages:
        name = f"{names[own[:-1]]}/{own[-1]}" if own[:-1] in names else "/".join(own)
        while name in taken:
            name += "'"
        names[own] = name
        taken.add(name)
    return list(names.values())


def overlapping_pair(shapes: Array) -> tuple[int, int] | None:
    """The positions of two shapes that share more than a sliver."""
    first, second = shapely.STRtree(shapes).query(shapes, "intersects")
    first, second = first[first < second], second[first < second]
    shared = shapely.area(shapely.intersection(shapes[first], shapes[second]))
    areas = shapely.area(shapes)
    found = np.flatnonzero(shared > 0.001 * np.minimum(areas[first], areas[second]))
    return (int(first[found[0]]), int(second[found[0]])) if len(found) else None


def _can_be_written(crs: str) -> bool:
    """pyogrio needs a code or the first version of WKT, which lacks some newer projections."""
    try:
        return crs.startswith("EPSG:") or bool(pyproj.CRS(crs).to_wkt("WKT1_GDAL"))
    except pyproj.exceptions.CRSError:
        return False


def write_geopackage(
    path: Path, layers: Mapping[str, tuple[pd.DataFrame, Array]], crs: str, geometry_type: str
) -> None:
    """One layer for each (table, shapes). The same content gives the same bytes."""
    pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": "2000-01-01T00:00:00.000Z"})
    try:
        for name, (table, shapes) in layers.items():
            frame = gpd.GeoDataFrame(table.reset_index(drop=True), geometry=shapes, crs=crs)
            pyogrio.write_dataframe(
                frame if _can_be_written(crs) else frame.to_crs("EPSG:4326"),
                path,
                layer=name,
                driver="GPKG",
                geometry_type=geometry_type,
                promote_to_multi=geometry_type.startswith("Multi"),
                # Older GDAL and QGIS warn about anything newer.
                dataset_options={"VERSION": "1.2"},
            )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise OSError(f"cannot write {path.name} ({error})") from error
    finally:
        pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": None})

"""Composite samples, each bulked from cores all over a polygon, and the areas they stand for."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyogrio
import shapely

from socmap.arrays import Array
from socmap.config.samples import SampleTable
from socmap.config.section import PolygonSource
from socmap.exceptions import InputError
from socmap.io.crs import move_points
from socmap.io.local_files import check_vectors
from socmap.io.tables.point_layers import LAYER_SUFFIXES
from socmap.io.tables.table import header_key
from socmap.io.vectors import polygons_crs, read_polygons
from socmap.messages import counted, some_of
from socmap.soil.survey import Survey

EQUAL_AREA = "EPSG:6933"
_MOST_OVERLAP = 0.05
_SAME_PLACE_M = 1


def has_composites(tables: Sequence[SampleTable]) -> bool:
    return bool(_polygon_layers(tables))


def composite_shapes(tables: Sequence[SampleTable], survey: Survey) -> Array | None:
    """Each site's polygon, in `EQUAL_AREA`. None if the samples are points."""
    layers = _polygon_layers(tables)
    if not layers or survey.crs is None:
        return None
    shapes = np.concatenate([read_polygons(layer, EQUAL_AREA).shapes for layer in layers])
    middles = shapely.STRtree(np.concatenate([_middles(layer) for layer in layers]))
    names, (x, y) = survey.sites["site"], survey.sites[["x", "y"]].to_numpy(float).T
    places = shapely.points(*move_points(x, y, survey.crs, EQUAL_AREA))
    sites, polygons = middles.query_nearest(
        np.where(np.isfinite(x + y), places, None), max_distance=_SAME_PLACE_M, all_matches=False
    )
    if len(astray := names.drop(names.index[sites])):
        raise InputError(
            f"{layers[0].path}: the samples are composites of polygons, but there is no one "
            f"polygon for {counted(len(astray), 'site')} ({some_of(astray)}). Give every row of a "
            "site the same valid polygon, with its parts dissolved into one."
        )
    own = shapes[polygons]
    first, second = shapely.STRtree(own).query(own, "intersects")
    first, second = first[first < second], second[first < second]
    shared = shapely.area(shapely.intersection(own[first], own[second]))
    if shared.sum() > _MOST_OVERLAP * shapely.area(own).sum():
        worst = shared.argmax()
        raise InputError(
            f"{layers[0].path}: the composites overlap, such as {names.iloc[first[worst]]} and "
            f"{names.iloc[second[worst]]}, so their ground would count twice. Give replicates of "
            "one polygon the same site name, or choose one campaign with `where`."
        )
    return own


def _middles(layer: PolygonSource) -> Array:
    """Where the reader of tables places each polygon's sample, in `EQUAL_AREA`."""
    crs = polygons_crs(layer)
    x, y = shapely.get_coordinates(shapely.point_on_surface(read_polygons(layer, crs).shapes)).T
    return np.asarray(shapely.points(*move_points(x, y, crs, EQUAL_AREA)))


def _polygon_layers(tables: Sequence[SampleTable]) -> list[PolygonSource]:
    """Those that give the samples their places."""
    found = []
    for table in (table for table in tables if not (table.columns.x or table.columns.y)):
        columns = [column or role for role, column in table.columns]
        for path, wanted in ((table.path, table.sheet), (table.sites, None)):
            if path and (layer := _polygon_layer(path, wanted, columns)):
                found.append(PolygonSource(path=path, layer=layer, crs=table.crs))
    return found


def _polygon_layer(path: Path, wanted: str | None, columns: Sequence[str]) -> str | None:
    """The layer that is read, if it has polygons: by default, the one with most of `columns`."""
    if path.suffix.lower() not in LAYER_SUFFIXES or not path.exists():
        return None
    check_vectors(path)
    kinds = dict(pyogrio.list_layers(path))

    def fit(name: str) -> int:
        if wanted:
            return name.casefold() == wanted.casefold()
        fields = pyogrio.read_info(path, layer=name)["fields"]
        return len(set(map(header_key, fields)) & set(map(header_key, columns)))

    layer = max(kinds, key=fit)
    return layer if kinds[layer] and _holds_polygons(path, layer, kinds[layer]) else None


def _holds_polygons(path: Path, layer: str, kind: str) -> bool:
    if kind != "Unknown":
        return "Polygon" in kind
    shapes = pyogrio.read_dataframe(path, layer=layer, columns=[]).geometry.to_numpy()
    return bool((shapely.get_dimensions(shapes) == 2).any())

"""The box of longitudes and latitudes around polygons, a raster or a survey."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from socmap.arrays import FloatArray
from socmap.config.samples import Columns, SampleTable
from socmap.config.section import PolygonSource
from socmap.exceptions import InputError
from socmap.grid import Bounds
from socmap.io.crs import crs_text, file_crs, move_points
from socmap.io.layer_previews import RASTER_SUFFIXES, preview_raster, preview_vectors
from socmap.io.survey.column_names import HEADER_WORDS
from socmap.io.survey.columns import SampleColumns
from socmap.io.survey.coordinates import read_positions
from socmap.io.survey.findings import Findings
from socmap.io.tables.point_layers import LAYER_SUFFIXES
from socmap.io.tables.read import read_table
from socmap.io.vectors import read_polygons
from socmap.jobs.gather.mosaic import DEGREES
from socmap.jobs.init.columns import recognise_columns
from socmap.messages import some_of

MAX_AREA_KM2 = 50_000
MAX_SIDE_KM = 1_000
# The least length of a degree of latitude, so that a margin is never short.
_M_PER_DEGREE = 110_574


@dataclass(frozen=True)
class Area:
    path: Path
    kind: str
    """polygons, raster or sites."""
    crs: str
    margin_m: float
    bounds: Bounds
    """In degrees, with the margin. Across longitude 180, east is above 180."""

    @property
    def sides_km(self) -> tuple[float, float]:
        west, south, east, north = self.bounds
        across = (east - west) * math.cos(math.radians((south + north) / 2))
        return across * 111.2, (north - south) * 111.2

    def as_json(self) -> dict[str, Any]:
        return {
            "file": self.path.name,
            "kind": self.kind,
            "crs": self.crs,
            "margin_m": self.margin_m,
            "bounds": self.bounds,
        }


def read_area(path: Path, crs: str | None, margin_m: float) -> Area:
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if not 0 <= margin_m < math.inf:
        raise InputError(f"--margin is {margin_m:g}. Give it in metres, from 0 up.")
    kind, x, y, crs = _outline(path, crs)
    longitude, latitude = move_points(x, y, crs, DEGREES)
    known = np.isfinite(longitude + latitude) & (abs(latitude) <= 91)
    if not known.any():
        raise InputError(f"{path}: nothing in it has a place on Earth in {crs[:60]}. Check --crs.")
    longitude, latitude = _on_shortest_arc(longitude[known]), latitude[known]
    area = Area(path, kind, crs, margin_m, _box(longitude, latitude, margin_m))
    across, up = area.sides_km
    if across * up > MAX_AREA_KM2 or max(across, up) > MAX_SIDE_KM:
        far = np.argmax(np.hypot(longitude - np.median(longitude), latitude - np.median(latitude)))
        stray = f" The farthest site is at x {x[known][far]:.8g}, y {y[known][far]:.8g}."
        raise InputError(
            f"{path} with its margin spans {across:,.0f} by {up:,.0f} km. The limit is "
            f"{MAX_AREA_KM2:,} km², and {MAX_SIDE_KM:,} km a side.{stray * (kind == 'sites')} "
            "Check the coordinates and --margin, or gather the area in parts."
        )
    if min(across, up) == 0:
        raise InputError(f"{path} covers no area. Give a --margin above 0.")
    return area


def _outline(path: Path, declared: str | None) -> tuple[str, FloatArray, FloatArray, str]:
    """Points that span the area, in the file's own system."""
    if path.suffix.lower() in RASTER_SUFFIXES:
        raster = preview_raster(path)[0]
        crs = _crs(raster.file.crs if raster.has_crs else None, declared, path)
        return "raster", *_along_edges([shapely.box(*raster.file.bounds)]), crs
    layers = preview_vectors(path) if path.suffix.lower() in LAYER_SUFFIXES else []
    if layer := next((one for one in layers if one.has_polygons), None):
        crs = _crs(layer.crs, declared, path)
        polygons = read_polygons(PolygonSource(path=path, layer=layer.layer, crs=crs), crs)
        return "polygons", *_along_edges(shapely.convex_hull(polygons.shapes)), crs
    sheet = layers[0].layer if layers else None
    found = recognise_columns(read_table(path, expected=HEADER_WORDS, sheet=sheet))
    named = Columns()
    if found.table.points is None:
        named = Columns(x=found.column("x"), y=found.column("y"))
        if not (named.x and named.y):
            raise InputError(
                f"{path}: no coordinates were recognised among {some_of(found.table.columns, 30)}. "
                "Give the table that has the sites' positions, with columns such as x and y."
            )
    crs = _crs(found.table.crs, declared, path)
    columns = SampleColumns(SampleTable(path=path, sheet=sheet, crs=crs, columns=named))
    return "sites", *read_positions(columns, Findings())[:2], crs


def _crs(carried: str | None, declared: str | None, path: Path) -> str:
    if not (carried or declared):
        raise InputError(
            f"{path} has no coordinate system. Give it with --crs, such as --crs EPSG:4326 for "
            "longitude and latitude from a GPS."
        )
    return crs_text(file_crs(carried, declared, "--crs"))


def _along_edges(shapes: Any) -> tuple[FloatArray, FloatArray]:
    """A straight edge is a curve in degrees."""
    west, south, east, north = shapely.total_bounds(shapes)
    x, y = shapely.get_coordinates(
        shapely.segmentize(shapes, (east - west + north - south) / 100)
    ).T
    return x, y


def _on_shortest_arc(longitude: FloatArray) -> FloatArray:
    """
    >>> _on_shortest_arc(np.array([179.5, -179.75])).tolist()
    [179.5, 180.25]
    """
    longitude = np.where(longitude >= 180, longitude - 360, longitude)
    ordered = np.sort(longitude)
    west = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - 360))]
    return np.where(longitude < west, longitude + 360, longitude)


def _box(longitude: FloatArray, latitude: FloatArray, margin_m: float) -> Bounds:
    up = margin_m / _M_PER_DEGREE
    south, north = max(latitude.min() - up, -90), min(latitude.max() + up, 90)
    across = up / max(math.cos(math.radians(max(-south, north))), 0.01)
    west, east = longitude.min() - across, longitude.max() + across
    turn = 360 * (west < -180)
    west, south, east, north = np.round([west + turn, south, east + turn, north], 9).tolist()
    return west, south, east, north

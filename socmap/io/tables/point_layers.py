"""The attributes and positions of a GIS point layer."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from socmap.arrays import FloatArray
from socmap.exceptions import InputError
from socmap.io.tables.limits import check_table_size

LAYER_SUFFIXES = frozenset(
    [
        *(".dbf", ".fgb", ".gdb", ".geojson", ".geojsonl", ".gml", ".gpkg", ".gpx", ".json"),
        *(".kml", ".kmz", ".mif", ".shp", ".sqlite", ".tab", ".zip"),
    ]
)


def read_point_layer(
    path: Path, layer: str | None, count_expected: Callable[[list[str]], int]
) -> tuple[list[list[str]], FloatArray | None, str | None]:
    """The header and rows as text, each row's (x, y) if the layer has geometry, and its CRS."""
    import pyogrio
    import shapely
    from pyogrio.errors import DataLayerError, DataSourceError

    from socmap.io.local_files import check_vectors

    check_table_size(path, size_bytes=path.stat().st_size)
    check_vectors(path)
    try:
        layer = _choose_layer(path, layer, count_expected)
        info = pyogrio.read_info(path, layer=layer, force_feature_count=True)
        check_table_size(path, rows=info["features"], columns=len(info["fields"]))
        frame = pyogrio.read_dataframe(path, layer=layer)
    except (DataSourceError, DataLayerError, ValueError) as error:
        raise InputError(
            f"{path}: not a readable point layer ({error}). Export it as GeoPackage or CSV."
        ) from error

    fields = frame[list(info["fields"])]
    text = fields.astype(str).astype(object).where(fields.notna(), "")
    rows = [[*fields.columns], *text.to_numpy().tolist()]
    if info["geometry_type"] is None:
        return rows, None, None
    shapes = frame.geometry.to_numpy().copy()
    # A polygon is a composite sample, which is placed at a point inside it.
    is_area = shapely.get_dimensions(shapes) == 2
    shapes[is_area] = shapely.point_on_surface(shapes[is_area])
    corners = shapely.get_num_coordinates(shapes)
    if (corners > 1).any():
        first = int(np.argmax(corners > 1))
        raise InputError(
            f"{path}, feature {first + 1}: a {shapes[first].geom_type} is not a single point. "
            "Give points, or the polygons of composite samples."
        )
    points = np.full((len(frame), 2), np.nan)
    points[corners == 1] = shapely.get_coordinates(shapes)
    return rows, points, info["crs"]


def _choose_layer(
    path: Path, wanted: str | None, count_expected: Callable[[list[str]], int]
) -> str:
    import pyogrio

    names = [str(name) for name, _ in pyogrio.list_layers(path)]
    if wanted is None:
        scores = [count_expected(list(pyogrio.read_info(path, layer=n)["fields"])) for n in names]
        fitting = [name for name, score in zip(names, scores, strict=True) if score == max(scores)]
    else:
        fitting = [name for name in names if name.casefold() == wanted.casefold()]
    if len(fitting) != 1:
        raise InputError(f"{path}: set `sheet` to one of its layers: {', '.join(names)}.")
    return fitting[0]

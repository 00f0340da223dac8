"""The positions of samples, and the mistakes in them that a table alone can show."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyproj

from socmap.arrays import BoolArray, FloatArray
from socmap.exceptions import InputError
from socmap.io.crs import move_points, parse_crs
from socmap.io.survey.columns import SampleColumns
from socmap.io.survey.findings import Findings
from socmap.io.survey.layout.row_systems import is_converted_already, may_name_systems, systems_in
from socmap.io.tables.table import header_key
from socmap.messages import counted, some_of
from socmap.notices import caution

# Surveys often run a little past a projection's official zone.
_AREA_MARGIN_DEGREES = 10


def read_positions(
    columns: SampleColumns, findings: Findings
) -> tuple[FloatArray, FloatArray, pyproj.CRS | None]:
    """x and y of each row, NaN where unknown, and their coordinate system."""
    source = columns.source
    declared = _parse_crs(source.crs, source.path) if source.crs else None
    points, path = columns.points(), source.path
    if points and not (source.columns.x or source.columns.y):
        x, y, layer = points
        path = layer.path
        carried = _parse_crs(layer.crs, layer.path) if layer.crs else None
        crs = declared or carried
        if declared and carried and not carried.equals(declared, ignore_axis_order=True):
            findings.warn(
                caution(
                    "crs_overridden",
                    f"{layer.path.name} says it is in {carried.name}, but was read as "
                    f"{source.crs} because `crs` is set.",
                    "Remove `crs` unless the file is wrong.",
                )
            )
    elif columns.column("x") or columns.column("y"):
        x_name, y_name = columns.require("x"), columns.require("y")
        path = columns.path_of("x")
        if header_key(x_name).startswith("lat") and header_key(y_name).startswith("lon"):
            raise _swapped(path, f"x is {x_name} and y is {y_name}")
        x, y = columns.numbers(x_name), columns.numbers(y_name)
        x, y, crs = _in_one_system(x, y, declared, columns, findings)
    else:
        if declared:
            columns.require("x", ", or remove `crs` if the sites have no position")
        unknown = np.full(len(columns.is_sample), np.nan)
        return unknown, unknown.copy(), None
    if crs is None:
        raise InputError(
            f"{path}: the coordinates have no coordinate system. Set `crs`, for example "
            "EPSG:4326 for longitude and latitude from a GPS."
        )

    # (0, 0) is what a GPS without a fix writes.
    known = np.isfinite(x) & np.isfinite(y) & ((x != 0) | (y != 0))
    known &= ~(_is_stray_zero(x, known) | _is_stray_zero(y, known))
    if known.any():
        _refuse_wrong_system(x[known], y[known], crs, path)
    if crs.is_geographic and (impossible := known & ~_are_degrees(x, y)).any():
        first = np.argmax(impossible)
        findings.warn(
            caution(
                "impossible_position",
                f"{path.name}: {counted(impossible.sum(), 'row')} with an impossible "
                f"longitude or latitude, such as ({x[first]:g}, {y[first]:g}), taken as "
                "having no position.",
                "Correct the coordinates.",
            )
        )
        known &= ~impossible
    if crs.is_geographic:
        x = np.where(x > 180, x - 360, x)
    return np.where(known, x, np.nan), np.where(known, y, np.nan), crs


def _in_one_system(
    x: FloatArray, y: FloatArray, crs: pyproj.CRS | None, columns: SampleColumns, findings: Findings
) -> tuple[FloatArray, FloatArray, pyproj.CRS | None]:
    """Where a column gives each row's system, all are moved into `crs`, or into the commonest."""
    for name in filter(may_name_systems, columns.open_names()):
        labels = pd.Series(columns.labels(name), dtype=object)
        if not (systems := systems_in(name, labels, crs)):
            continue
        crs = crs or next(iter(systems.values()))
        x, y, moved = x.copy(), y.copy(), []
        for label, own in systems.items():
            rows = (labels == label).to_numpy() & np.isfinite(x + y) & ((x != 0) | (y != 0))
            if rows.any() and own != crs and not is_converted_already(x[rows], y[rows], own, crs):
                x[rows], y[rows] = transform(x[rows], y[rows], own, crs)
                moved.append(label)
        if moved:
            problem = (
                f"{columns.table_of(name).path.name}: the positions of rows whose {name} is "
                f"{some_of(moved)} were read in that system, and moved into {crs.name}."
            )
            remedy = "If they are all in that of `crs`, list the column under `ignore`."
            findings.warn(caution("systems_by_row", problem, remedy))
        break
    return x, y, crs


def transform(
    x: FloatArray, y: FloatArray, source: pyproj.CRS, target: pyproj.CRS
) -> tuple[FloatArray, FloatArray]:
    return move_points(x, y, source.srs, target.srs)


def distance_m(dx: FloatArray, dy: FloatArray, y: FloatArray, crs: pyproj.CRS) -> FloatArray:
    """The length of a short offset, near enough to tell one site from another."""
    if crs.is_geographic:
        return 111_195 * np.hypot(dx * np.cos(np.radians(y)), dy)
    return crs.axis_info[0].unit_conversion_factor * np.hypot(dx, dy)


def places_in_metres(x: FloatArray, y: FloatArray, crs: pyproj.CRS) -> FloatArray:
    """Points whose short distances are right: on a sphere, if the coordinates are degrees."""
    if not crs.is_geographic:
        return crs.axis_info[0].unit_conversion_factor * np.column_stack([x, y])
    longitude, latitude = np.radians(x), np.radians(y)
    ring = np.cos(latitude)
    axes = [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
    return 6_371_000 * np.column_stack(axes)


def _parse_crs(text: str, path: object) -> pyproj.CRS:
    crs = parse_crs(text, str(path))
    if not (crs.is_geographic or crs.is_projected):
        raise InputError(f"{path}: {crs.name} is not a map's coordinate system. Correct `crs`.")
    return crs.to_2d()


def _is_stray_zero(values: FloatArray, known: BoolArray) -> BoolArray:
    """A 0 far from every other coordinate stands for an empty cell."""
    is_zero = known & (values == 0)
    others = values[known & ~is_zero]
    if not is_zero.any() or len(others) < 3:
        return np.zeros(len(values), dtype=bool)
    return np.asarray(is_zero & (abs(others).min() > np.ptp(others)))


def _are_degrees(x: FloatArray, y: FloatArray) -> BoolArray:
    return (x >= -180) & (x <= 360) & (abs(y) <= 90)


def _swapped(path: object, evidence: str) -> InputError:
    return InputError(
        f"{path}: x and y look swapped ({evidence}). `columns.x` is the longitude or easting, "
        "and `columns.y` the latitude or northing."
    )


def _refuse_wrong_system(x: FloatArray, y: FloatArray, crs: pyproj.CRS, path: object) -> None:
    typical = f"a typical site is at x {np.median(x):.8g}, y {np.median(y):.8g}"
    if crs.is_geographic and _are_degrees(x, y).mean() < 0.5:
        if _are_degrees(y, x).mean() >= 0.5:
            raise _swapped(path, f"{typical}, and no latitude is above 90")
        raise InputError(
            f"{path}: `crs` is {crs.name}, in degrees, but {typical}. These look like projected "
            "coordinates in metres: set `crs` to their projection."
        )
    if crs.is_projected and _are_degrees(x, y).all() and max(np.ptp(x), np.ptp(y)) < 30:
        raise InputError(
            f"{path}: `crs` is {crs.name}, a projection, but {typical}. These look like degrees "
            "of longitude and latitude: set `crs` to their datum, such as EPSG:4326."
        )
    if inside := _area_test(crs):
        step = 1 + len(x) // 1000
        x, y = x[::step], y[::step]
        if inside(x, y).mean() < 0.1 and inside(y, x).mean() > 0.9:
            raise _swapped(path, f"{typical}, outside the area of {crs.name}")


def _area_test(crs: pyproj.CRS) -> Callable[[FloatArray, FloatArray], BoolArray] | None:
    area, datum = crs.area_of_use, crs.geodetic_crs
    if area is None or datum is None:
        return None

    def inside(x: FloatArray, y: FloatArray) -> BoolArray:
        longitude, latitude = transform(x, y, crs, datum)
        width = (area.east - area.west) % 360 or 360
        eastward = (longitude - area.west + _AREA_MARGIN_DEGREES) % 360
        return (
            (eastward <= width + 2 * _AREA_MARGIN_DEGREES)
            & (latitude >= area.south - _AREA_MARGIN_DEGREES)
            & (latitude <= area.north + _AREA_MARGIN_DEGREES)
        )

    return inside

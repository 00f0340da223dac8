"""A column of UTM zones or EPSG codes, by which each row has its own coordinate system."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyproj
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import UTMConversion

from socmap.arrays import FloatArray
from socmap.io.crs import move_points
from socmap.io.units import name_words

_ZONE_NAME = re.compile(r"(utm|mga|gps|grid)?(zon[ea]|huso|fuso|fuseau)(utm|no|number)?|utm")
_CODE_NAME = re.compile(r"(coord|source)?(epsg|crs|srid|srs)(code|id)?")
_ZONE = re.compile(r"(?:utm|zone|[ _])*(\d\d?)(?:\.0)? ?[a-z]?", re.IGNORECASE)
_CODE = re.compile(r"(?:epsg:? ?)?(\d{4,5})(?:\.0)?", re.IGNORECASE)
# A column `zone` may as well number the zones of a field, so its values must be neighbours.
_FURTHEST_ZONE = 3


def may_name_systems(name: str) -> bool:
    joined = "".join(name_words(name))
    return bool(_ZONE_NAME.fullmatch(joined) or _CODE_NAME.fullmatch(joined))


def systems_in(name: str, labels: pd.Series, declared: pyproj.CRS | None) -> dict[str, pyproj.CRS]:
    """The system of each of a column's labels, commonest first. Empty if they are no systems."""
    distinct = list(labels.value_counts().sort_index().sort_values(ascending=False).index)
    joined = "".join(name_words(name))
    is_code = _CODE_NAME.fullmatch(joined)
    matches = {one: (_CODE if is_code else _ZONE).fullmatch(one) for one in distinct}
    numbers = {label: int(match[1]) for label, match in matches.items() if match}
    if not numbers or len(numbers) < len(distinct):
        return {}
    make: Callable[[int], pyproj.CRS] = pyproj.CRS.from_epsg
    if not is_code:
        if not (declared and declared.utm_zone):
            return {}
        own, hemisphere = int(declared.utm_zone[:-1]), declared.utm_zone[-1]
        is_near = all(abs(zone - own) <= _FURTHEST_ZONE for zone in numbers.values())
        if not (is_near and (own in numbers.values() or "utm" in joined)):
            return {}

        def make(zone: int) -> pyproj.CRS:
            moved = ProjectedCRS(
                UTMConversion(str(zone), hemisphere), geodetic_crs=declared.geodetic_crs
            )
            return declared if zone == own else moved

    try:
        return {label: make(number) for label, number in numbers.items()}
    except pyproj.exceptions.CRSError:
        return {}


def is_converted_already(x: FloatArray, y: FloatArray, own: pyproj.CRS, crs: pyproj.CRS) -> bool:
    """Whether rows that are said to be in the system `own` are plainly in `crs` all the same."""
    are_degrees = bool(np.nanmedian(abs(x)) <= 360 and np.nanmedian(abs(y)) <= 90)
    if own.is_geographic != crs.is_geographic:
        return are_degrees == crs.is_geographic
    if not (own.utm_zone and crs.utm_zone and crs.geodetic_crs):
        return False
    zone = (move_points(x, y, crs.srs, crs.geodetic_crs.srs)[0] + 180) // 6 + 1
    is_other_zone = own.utm_zone[:-1] != crs.utm_zone[:-1]
    return is_other_zone and bool(np.mean(zone == int(own.utm_zone[:-1])) > 0.5)

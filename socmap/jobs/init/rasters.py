"""Telling what a raster is: tiles of one map, heights, classes, a mask, or a carbon map."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from socmap.arrays import FloatArray
from socmap.io.crs import move_bounds
from socmap.io.layer_previews import RasterPreview
from socmap.io.survey.column_values import rank_correlation
from socmap.io.units import FACTORS, unit_named
from socmap.jobs.init import layer_names as names
from socmap.jobs.init.layer_names import says, words
from socmap.messages import some_of

_MAX_CLASSES = 60
_PLACE_WORDS = re.compile(
    r"\b(\d+|[nsew]{1,2}|[a-d]|tile|part|north|south|east|west|left|right|upper|lower|norte?|sur|sul"
    r"|sud|nord|l?este?|ou?este?|ost)\b"
)


@dataclass(frozen=True)
class Topsoil:
    """The carbon of the uppermost samples, as written, and where they lie."""

    x: FloatArray
    y: FloatArray
    crs: str
    carbon: FloatArray


def with_tiles_joined(rasters: Sequence[RasterPreview]) -> list[RasterPreview]:
    """Files whose names differ only by place, and that lie side by side, are one map."""
    groups = defaultdict(list)
    for one in rasters:
        stem = " ".join(_PLACE_WORDS.sub("", words(one.name)).split())
        groups[stem, one.has_crs and one.file.crs, str(one.options)].append(one)
    joined = []
    for (stem, *_), group in groups.items():
        if len(group) == 1 or any(_shared_area(a, b) > 0.3 for a, b in combinations(group, 2)):
            joined += group
        else:
            values = np.concatenate([one.values for one in group])
            name = stem or group[0].path.parent.name
            joined.append(replace(group[0], name=name, values=values, tiles=tuple(group)))
    return sorted(joined, key=lambda one: one.path)


def _shared_area(one: RasterPreview, other: RasterPreview) -> float:
    """As a share of the smaller."""
    a, b = np.reshape(one.bounds, (2, 2)), np.reshape(other.bounds, (2, 2))
    sides = np.maximum(np.minimum(a[1], b[1]) - np.maximum(a[0], b[0]), 0)
    return float(sides.prod() / min(np.diff(a, axis=0).prod(), np.diff(b, axis=0).prod()))


def overlaps(raster: RasterPreview, other: RasterPreview) -> bool:
    west, south, east, north = move_bounds(other.bounds, other.file.crs, raster.file.crs)
    left, bottom, right, top = raster.bounds
    east += 360 * (east < west)
    turns = (-360, 0, 360) if raster.file.is_in_degrees else (0,)
    return (
        south < top and north > bottom and any(west + t < right and east + t > left for t in turns)
    )


def holds_classes(raster: RasterPreview) -> bool:
    codes = np.unique(raster.values)
    if not len(codes) or (codes != codes.round()).any():
        return False
    named = says(raster.name, "|".join([*names.CLASS_MAPS.values(), names.CLASSES]))
    if raster.legend or (named and len(codes) <= _MAX_CLASSES):
        return True
    # A run of whole numbers far from 0, such as kelvins, is a measurement.
    return len(codes) <= 20 and codes.min() <= 11 and not says(raster.name, names.OTHER_QUANTITY)


def is_mask(raster: RasterPreview) -> bool:
    return says(raster.name, names.BOUNDARY) and len(set(np.unique(raster.values)) - {0}) == 1


def is_named_as_heights(raster: RasterPreview) -> bool:
    return says(raster.name, names.ELEVATION) and not says(raster.name, names.OTHER_QUANTITY)


def choose_dem(
    rasters: Sequence[RasterPreview], topsoil: Topsoil | None = None
) -> tuple[RasterPreview, str] | None:
    possible = [
        one
        for one in rasters
        if len(one.values)
        and np.ptp(one.values) > 0
        and not says(one.name, f"{names.OTHER_QUANTITY}|{names.CARBON}|{names.SOIL_DEPTH}")
    ]
    if named := list(filter(is_named_as_heights, possible)):
        # A layer derived from a DEM keeps its cells, and its name with something added.
        def preference(one: RasterPreview) -> tuple[float, ...]:
            is_off = topsoil is not None and np.isnan(_at_sites(one, topsoil)).mean() > 0.5
            added = sum(not says(word, names.ELEVATION) for word in words(one.name).split())
            cell = float(f"{_cell_area(one):.2g}")
            return is_off, not one.has_crs, cell, added, -float(np.median(one.values))

        best, *rest = sorted(named, key=preference)
        others = f"; or {some_of((one.name for one in rest), 3)}" if rest else ""
        return best, f"by its name{others}"
    possible = [
        one
        for one in possible
        if not (one.options or holds_classes(one) or names.band_named(one.name))
        and -450 < one.values.min() < one.values.max() - 1 < 9000
        and not looks_like_carbon(one, topsoil, exactly=True)
    ]
    if not possible:
        return None
    best, *rest = sorted(possible, key=lambda one: -np.median(one.values))
    why = f"no name says so, but values run from {best.values.min():g} to {best.values.max():g}"
    return best, why + (f"; or {some_of((one.name for one in rest), 3)}" if rest else "")


def _cell_area(raster: RasterPreview) -> float:
    west, south, east, north = move_bounds(raster.file.bounds, raster.file.crs, "EPSG:4326")
    return (east - west) % 360 * (north - south) / np.prod(raster.file.whole.shape, dtype=float)


def repeats_heights(raster: RasterPreview, dem: RasterPreview) -> bool:
    """Whether a raster that is named as heights holds about the DEM's, in any unit."""
    west, south, east, north = dem.bounds
    steps = (np.arange(12) + 0.5) / 12
    x, y = np.meshgrid(west + steps * (east - west), south + steps * (north - south))
    ours, theirs = (one.at(x.ravel(), y.ravel(), dem.file.crs) for one in (dem, raster))
    return rank_correlation(ours, theirs) > 0.8 or np.isfinite(ours + theirs).sum() < 8


def _at_sites(raster: RasterPreview, topsoil: Topsoil) -> FloatArray:
    return raster.at(topsoil.x, topsoil.y, topsoil.crs)


def looks_like_carbon(
    raster: RasterPreview, topsoil: Topsoil | None, exactly: bool = False
) -> str | None:
    """Why a raster seems to be a finished carbon map. `exactly` wants more than a correlation."""
    if says(raster.name, names.CARBON) or says(raster.file.description, names.CARBON):
        return "by its name"
    if says(raster.name, names.OTHER_QUANTITY) or is_named_as_heights(raster):
        return None
    if unit_named(raster.file.unit or "") in FACTORS["stock"]:
        return f"it is in {raster.file.unit}"
    if topsoil is None or len(topsoil.carbon) < 15 or not raster.has_crs or holds_classes(raster):
        return None
    values = _at_sites(raster, topsoil)
    if (agreement := rank_correlation(values, topsoil.carbon)) < 0.5:
        return None
    ratio = np.nanmedian(values / topsoil.carbon)
    is_same_size = any(0.8 < ratio * factor < 1.25 for factor in (0.1, 1, 10))
    is_like = says(raster.name, names.PREDICTED) or (is_same_size and agreement > 0.75)
    if is_like or (agreement > 0.9 and not exactly):
        return f"its rank correlation with the topsoil samples is {agreement:.2f}"
    return None

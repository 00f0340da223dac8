"""Users' class maps: from the codes in a raster or an attribute to named classes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from socmap.arrays import FloatArray
from socmap.config.maps import OTHER, ClassMap
from socmap.config.section import LayerSource, RasterSource
from socmap.exceptions import InputError
from socmap.grid import Bounds
from socmap.io.crs import move_points
from socmap.io.rasters.cog import CLASS_NODATA
from socmap.io.rasters.legends import own_legend, read_legend
from socmap.io.rasters.read import RasterFile, open_raster
from socmap.io.vectors import Polygons, read_polygons
from socmap.names import name_key

MAX_CLASSES = 5000


def whole_codes(values: FloatArray, path: Path) -> FloatArray:
    """Round away the noise of codes stored as floats, and refuse what lies between codes."""
    rounded = np.round(values)
    between = np.abs(values - rounded) > 1e-3
    if between.any():
        raise InputError(
            f"{path} holds {values[between][0]:g}, but class codes are whole numbers. If the map "
            "was resampled, do that again by nearest neighbour."
        )
    return rounded


class ClassNames:
    """From code to name: by the configuration's `classes`, else by the map's legend.

    `classes` may list a code, or its name in the legend.
    """

    def __init__(
        self, classes: Mapping[str, Sequence[str]], legend: Mapping[str, str] | None = None
    ) -> None:
        self.configured = list(classes)
        self._given = {name_key(code): name for name, codes in classes.items() for code in codes}
        self._names: dict[str, str] = {}
        for code, label in (legend or {}).items():
            keys = name_key(code), name_key(label)
            name = next((self._given[key] for key in (*keys, OTHER) if key in self._given), label)
            self._names.setdefault(keys[1], name)
            self._names[keys[0]] = name
        self._names |= self._given

    @classmethod
    def of(cls, source: LayerSource) -> Self:
        if source.legend:
            legend = read_legend(source.legend, None if source.field else open_raster(source))
        else:
            legend = {} if source.field else own_legend(open_raster(source))
        return cls(getattr(source, "classes", {}), legend)

    def is_listed(self, code: str) -> bool:
        return name_key(code) in self._names

    def __call__(self, code: str) -> str:
        return self._names.get(name_key(code), self._given.get(OTHER, code))


def open_class_raster(source: RasterSource) -> RasterFile:
    """In a byte raster with no declared nodata, 255 is missing unless `classes` lists it."""
    file, names = open_raster(source), ClassNames(getattr(source, "classes", {}))
    suspects = (*file.sentinels, 255.0) if file.is_bytes_without_nodata else file.sentinels
    return replace(file, sentinels=tuple(s for s in suspects if not names.is_listed(f"{s:.0f}")))


def read_class_polygons(source: LayerSource, crs: str, near: Bounds) -> Polygons:
    polygons = read_polygons(source, crs, source.field, near)
    missing = None if source.nodata is None else name_key(source.nodata)
    codes = [code if code and name_key(code) != missing else None for code in polygons.values]
    return replace(polygons, values=codes)


@dataclass(frozen=True)
class MapClass:
    number: int
    """Its value in socmap's raster: the user's code wherever all codes fit in 16 bits."""
    code: str
    name: str


def make_legend(codes: Iterable[str], names: ClassNames, path: Path) -> list[MapClass]:
    spellings = {name_key(code): code for code in sorted(codes, reverse=True)}
    if len(spellings) > MAX_CLASSES:
        raise InputError(
            f"{path} has over {MAX_CLASSES:,} different values, too many for a class map. "
            "Is it the right file, band and `field`?"
        )
    if all(key.isdecimal() and len(key) <= 5 and int(key) < CLASS_NODATA for key in spellings):
        numbered = sorted((int(key), code) for key, code in spellings.items())
    else:
        numbered = [(i, spellings[key]) for i, key in enumerate(sorted(spellings), 1)]
    return [MapClass(number, code, names(code)) for number, code in numbered]


def codes_at(source: ClassMap, x: FloatArray, y: FloatArray, crs: str) -> list[str | None]:
    """The map's own code under each point."""
    located = np.isfinite(x) & np.isfinite(y)
    if not located.any():
        return [None] * len(x)
    if source.field:
        near = x[located].min(), y[located].min(), x[located].max(), y[located].max()
        return read_class_polygons(source, crs, near).at(x, y)
    file = open_class_raster(source)
    values = whole_codes(file.at(*move_points(x, y, crs, file.crs)), source.path)
    return [None if np.isnan(value) else str(int(value)) for value in values]

"""SoilGrids 2.0: an index of tiles in Goode's interrupted projection, brought to degrees."""

import posixpath
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from xml.etree import ElementTree

import numpy as np
import pyproj
from affine import Affine

from socmap.arrays import FloatArray
from socmap.exceptions import InputError
from socmap.grid import Window
from socmap.io.crs import move_points
from socmap.io.rasters.cog import Band
from socmap.io.remote.downloads import DownloadError, StaleError
from socmap.io.remote.geotiffs import RemoteGeotiff
from socmap.jobs.gather.mosaic import DEGREES, Mosaic, Reader, centres, grid_over
from socmap.jobs.gather.source import Map, Source, Store
from socmap.messages import did_you_mean, nearest

STOCK = "ocs_0-30cm"
DEPTHS = ("0-5cm", "5-15cm", "15-30cm", "30-60cm", "60-100cm", "100-200cm")
# What each is, its unit, and what the stored whole numbers are divided by.
PROPERTIES = {
    "ocs": ("Organic carbon stock", "t/ha", 1),
    "soc": ("Organic carbon", "g/kg", 10),
    "ocd": ("Organic carbon density", "kg/m3", 10),
    "bdod": ("Bulk density", "g/cm3", 100),
    # Stored in cm³/dm³. The 100 that ISRIC's table prints for it contradicts that unit.
    "cfvo": ("Coarse fragments by volume", "%", 10),
    "clay": ("Clay", "%", 10),
    "silt": ("Silt", "%", 10),
    "sand": ("Sand", "%", 10),
    "cec": ("Cation exchange capacity", "cmol(c)/kg", 10),
    "nitrogen": ("Nitrogen", "g/kg", 100),
    "phh2o": ("pH in water", "1", 10),
}
_HOMOLOSINE = "+proj=igh +datum=WGS84"
_NODATA = -32768
_ANYWHERE = Window(0, 0, 2**30, 2**30)
# Much finer than its 250 m, so that this resampling blurs little.
_LATTICE = Affine.scale(1 / 1200, -1 / 1200)


def source(layer: str) -> Source:
    """For a name such as clay_0-5cm. Without depths it is the top layer."""
    name = layer.removesuffix("_mean")
    name = STOCK if name == "ocs" else f"{name}_{DEPTHS[0]}" if name in PROPERTIES else name
    known = [STOCK, *(f"{one}_{depth}" for one in PROPERTIES if one != "ocs" for depth in DEPTHS)]
    if name not in known:
        raise InputError(
            f"--soilgrids: there is no layer {layer!r}.{did_you_mean(nearest(name, known))} "
            f"Give {STOCK}, or join one of {', '.join(list(PROPERTIES)[1:])} to one of "
            f"{', '.join(DEPTHS)}, as in clay_0-5cm."
        )
    return Source(
        name=f"soilgrids_{name}",
        title="SoilGrids 2.0, 250 m",
        host="https://files.isric.org",
        licence="CC BY 4.0",
        credit="ISRIC - World Soil Information (Poggio and others 2021, SOIL 7, 217-240)",
        caveat="It was trained on public profiles, and scores too well on a survey among them.",
        build=partial(_build, name),
    )


@dataclass(frozen=True)
class _Entry:
    """A tile in the index."""

    path: str
    place: Window
    part: Window | None
    """The tile's cells that go there. None if they cannot go there one for one."""


def _build(name: str, store: Store) -> list[Map]:
    quantity, depths = name.split("_")
    title, unit, divisor = PROPERTIES[quantity]
    folder = f"soilgrids/latest/data/{quantity}"
    index = store.file(f"{folder}/{name}_mean.vrt")
    if index.size is None:
        store.downloads.say("  Fetching its index of tiles, which can take minutes")
    try:
        lattice, crs, entries = _read_index(index.read())
    except (ElementTree.ParseError, ValueError, LookupError, TypeError) as error:
        index.discard()
        raise StaleError(f"{index.address} is not an index of SoilGrids' tiles.") from error
    grid = grid_over(store.bounds, _LATTICE)
    # Tiles are opened as they are needed: the index lists thousands.
    readers = {
        one: _lazy_reader(store, folder, one.path, one.part, divisor) for one in entries if one.part
    }

    def read(window: Window) -> FloatArray:
        longitude, latitude = centres(grid, window)
        x, y = move_points((longitude + 180) % 360 - 180, latitude, DEGREES, crs)
        columns, rows = ~lattice @ (x, y)
        mosaic = Mosaic(lattice)
        for entry in _reached(readers, rows, columns, slack=0.5):
            mosaic.add(entry.place, readers[entry])
        values = mosaic.at(x, y)
        empty = np.isnan(values)
        if odd := _reached([one for one in entries if not one.part], rows[empty], columns[empty]):
            raise DownloadError(
                f"SoilGrids' index stretches or misplaces {odd[0].path[:200]!r}, and no other tile "
                "covers that part of the area. Use a smaller --margin, or leave the layer out."
            )
        return values.reshape(window.shape)

    return [Map(f"soilgrids_{name}", Band(f"{title}, {depths}, SoilGrids", unit), grid, read)]


def _reached(
    entries: Iterable[_Entry], rows: FloatArray, columns: FloatArray, slack: float = 0
) -> list[_Entry]:
    """Those within `slack` cells of any of these fractional positions."""
    placed = np.isfinite(rows + columns)
    if not placed.any():
        return []
    rows, columns = rows[placed], columns[placed]
    height, width = int(np.ptp(rows)) + 2, int(np.ptp(columns)) + 2
    box = Window(int(rows.min()), int(columns.min()), height, width).grown(2)

    def is_reached(place: Window) -> bool:
        down = abs(rows - place.row - place.height / 2) <= place.height / 2 + slack
        across = abs(columns - place.column - place.width / 2) <= place.width / 2 + slack
        return bool(np.any(down & across))

    return [one for one in entries if one.place.overlap(box) and is_reached(one.place)]


def _read_index(text: bytes) -> tuple[Affine, str, list[_Entry]]:
    """The lattice, its system, and the tiles."""
    root = ElementTree.fromstring(text)
    lattice = Affine.from_gdal(*map(float, root.findtext("GeoTransform", "").split(",")))
    try:
        crs = pyproj.CRS(root.findtext("SRS", "").strip()).to_wkt()
    except pyproj.exceptions.CRSError:
        crs = _HOMOLOSINE
    return lattice, crs, [_entry(one) for one in root.iterfind(".//SourceFilename/..")]


def _entry(element: ElementTree.Element) -> _Entry:
    path = element.findtext("SourceFilename", "").strip()
    place = _rectangle(element.find("DstRect"))
    if place is None:
        return _Entry(path, _ANYWHERE, None)
    given = element.find("SrcRect")
    part = Window(0, 0, *place.shape) if given is None else _rectangle(given)
    return _Entry(path, place, part if part and part.shape == place.shape else None)


def _rectangle(element: ElementTree.Element | None) -> Window | None:
    sides = {} if element is None else element.attrib
    try:
        return Window(*(round(float(sides[key])) for key in ("yOff", "xOff", "ySize", "xSize")))
    except (KeyError, ValueError, OverflowError):
        return None


def _lazy_reader(store: Store, folder: str, path: str, part: Window, divisor: int) -> Reader:
    opened: list[RemoteGeotiff] = []

    def read(window: Window) -> FloatArray:
        if not opened:
            relative = posixpath.normpath(path)
            if not re.fullmatch(r"\w[\w./-]*", relative):
                raise DownloadError(f"SoilGrids' index names {path[:200]!r}, outside its folder.")
            opened.append(store.geotiff(f"{folder}/{relative}"))
        own = window._replace(row=window.row + part.row, column=window.column + part.column)
        values = np.full(window.shape, np.nan, np.float32)
        if present := own.overlap(Window(0, 0, *opened[0].dataset.shape)):
            values[present.within(own).slices] = opened[0].read(1, present)
        return np.where(values == _NODATA, np.nan, values / divisor)

    return read

"""`--url`: a window of any GeoTIFF on a server, on the file's own cells."""

import hashlib
from dataclasses import dataclass
from functools import partial
from urllib.parse import urlsplit

import numpy as np
from affine import Affine
from rasterio.enums import ColorInterp

from socmap.arrays import FloatArray
from socmap.exceptions import InputError
from socmap.grid import Bounds, Grid, Window
from socmap.io.crs import crs_text, move_points, parse_crs
from socmap.io.rasters.cog import Band
from socmap.io.remote.downloads import DownloadError, without_secrets
from socmap.io.remote.geotiffs import RemoteGeotiff
from socmap.jobs.gather.mosaic import DEGREES, Mosaic, Reader, Tile
from socmap.jobs.gather.source import Map, Source, Store

_MOST_CELLS = 10**9
_POINTS_ON_A_SIDE = 41
# A run interpolates between cells, so it needs those just beyond the area.
_SPARE_CELLS = 1


@dataclass(frozen=True)
class OwnLayer:
    name: str
    address: str
    scale: float | None = None
    """Replaces the file's own scale and offset."""
    credit: str | None = None


def source(layer: OwnLayer) -> Source:
    shown = without_secrets(layer.address)
    return Source(
        name=layer.name,
        title=f"{layer.name}, from {urlsplit(shown).hostname}",
        host=layer.address,
        licence="see its owner's terms",
        credit=layer.credit or shown,
        build=partial(_build, layer),
        variant=hashlib.sha256(repr(layer).encode()).hexdigest()[:16],
    )


def _build(layer: OwnLayer, store: Store) -> list[Map]:
    geotiff = store.geotiff("")
    dataset, address = geotiff.dataset, geotiff.file.address
    if not dataset.crs or dataset.transform.is_identity:
        raise DownloadError(f"{address} does not say where it lies. Give a georeferenced file.")
    if not dataset.transform.is_rectilinear or dataset.transform.a <= 0:
        raise DownloadError(f"{address} is rotated. Download it, and give it to the run as it is.")
    crs = crs_text(parse_crs(dataset.crs.to_wkt(), address))
    lattice = _north_up(dataset.transform, dataset.height)
    # The area's longitudes may run on past 180, and the file's may start at 0.
    turns = (0, 360, -360) if dataset.crs.is_geographic else (0,)
    copies = [Affine.translation(turn, 0) @ lattice for turn in turns]
    wanted = _cells_under(store.bounds, lattice, crs)
    if wanted is None:
        return []
    places = [_place_of(copy, lattice, dataset.shape).overlap(wanted) for copy in copies]
    if not (covered := [place for place in places if place]):
        return []
    window = _around(covered)
    if window.height * window.width > _MOST_CELLS:
        raise InputError(
            f"--url {layer.name}: the area holds {window.height:,} by {window.width:,} of its "
            f"cells, and the limit is {_MOST_CELLS:,}. Gather the area in parts."
        )
    west, north = lattice @ (window.column, window.row)
    grid = Grid(crs, west, north, lattice.a, -lattice.e, *window.shape)

    caveats = []
    if window.grown(_SPARE_CELLS).overlap(wanted) != wanted:
        caveats.append("It covers only a part of the area with its margin.")
    numbers = [n for n in dataset.indexes if dataset.colorinterp[n - 1] != ColorInterp.alpha]
    maps = []
    for number in numbers:
        scale, offset = dataset.scales[number - 1], dataset.offsets[number - 1]
        if layer.scale is not None:
            scale, offset = layer.scale, 0
        elif (scale, offset) != (1, 0):
            caveats.append(
                f"Its numbers were multiplied by {scale:g} and {offset:g} was added, as the file "
                f"says. If they were in true units already, add --scale {layer.name}=1."
            )
        mosaic = Mosaic(grid.transform)
        for copy in copies:
            mosaic.take(Tile(copy, dataset.shape, _reader(geotiff, number, scale, offset)))
        name = f"{layer.name}_{number}" if len(numbers) > 1 else layer.name
        band = Band(dataset.descriptions[number - 1] or name, dataset.units[number - 1] or "")
        maps.append(Map(name, band, grid, mosaic.read))
    store.learnt["caveat"] = " ".join(list(dict.fromkeys(caveats))[:2])
    if not layer.credit and (owner := dataset.tags().get("TIFFTAG_COPYRIGHT")):
        store.learnt["credit"] = f"{owner} ({address})"
    return maps


def _north_up(transform: Affine, height: int) -> Affine:
    if transform.e < 0:
        return transform
    return transform @ Affine.translation(0, height) @ Affine.scale(1, -1)


def _cells_under(bounds: Bounds, lattice: Affine, crs: str) -> Window | None:
    """The area on the file's lattice, whether or not the file reaches that far."""
    west, south, east, north = bounds
    mesh = np.meshgrid(
        np.linspace(west, east, _POINTS_ON_A_SIDE), np.linspace(south, north, _POINTS_ON_A_SIDE)
    )
    longitude, latitude = (axis.ravel() for axis in mesh)
    x, y = move_points((longitude + 180) % 360 - 180, latitude, DEGREES, crs)
    if parse_crs(crs, "--url").is_geographic:
        x = x + 360 * np.round((longitude - x) / 360)
    placed = np.isfinite(x + y)
    if not placed.any():
        return None
    columns, rows = np.floor(~lattice @ (x[placed], y[placed])).astype(int)
    height, width = int(np.ptp(rows)) + 1, int(np.ptp(columns)) + 1
    return Window(int(rows.min()), int(columns.min()), height, width).grown(_SPARE_CELLS)


def _place_of(copy: Affine, lattice: Affine, shape: tuple[int, int]) -> Window:
    return Window(0, round((copy.c - lattice.c) / lattice.a), *shape)


def _around(places: list[Window]) -> Window:
    """They lie side by side, in the same rows."""
    left = min(place.column for place in places)
    right = max(place.column + place.width for place in places)
    return places[0]._replace(column=left, width=right - left)


def _reader(geotiff: RemoteGeotiff, number: int, scale: float, offset: float) -> Reader:
    dataset = geotiff.dataset

    def read(window: Window) -> FloatArray:
        if dataset.transform.e < 0:
            stored = geotiff.read(number, window)
        else:
            from_south = window._replace(row=dataset.height - window.row - window.height)
            stored = geotiff.read(number, from_south)[::-1]
        return stored * np.float32(scale) + np.float32(offset)

    return read

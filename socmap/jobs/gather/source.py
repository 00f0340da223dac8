"""What a source of open data declares, and the tiles that it is handed to build its maps from."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from affine import Affine

from socmap.arrays import FloatArray
from socmap.grid import Bounds, Grid, Window
from socmap.io.rasters.cog import Band
from socmap.io.remote.downloads import AbsentError, DownloadError, Downloads, RemoteFile
from socmap.io.remote.geotiffs import RemoteGeotiff
from socmap.jobs.gather.mosaic import Reader, Tile, join


@dataclass(frozen=True)
class Map:
    name: str
    """The file's name, without .tif."""
    band: Band
    grid: Grid
    read: Reader


@dataclass(frozen=True)
class Source:
    name: str
    """Its key in sources.json."""
    title: str
    host: str
    licence: str
    credit: str
    build: Callable[["Store"], list[Map]]
    """Gives no maps where the source has no data."""
    caveat: str = ""
    variant: str = ""
    """Differs whenever the same host and area would give another result."""


@dataclass(frozen=True)
class DegreeTile:
    geotiff: RemoteGeotiff
    transform: Affine
    """With longitudes that run on past 180, as the area's do."""

    def band(self, number: int = 1, scale: float = 1, offset: float = 0) -> Tile:
        def read(window: Window) -> FloatArray:
            return self.geotiff.read(number, window) * np.float32(scale) + np.float32(offset)

        return Tile(self.transform, self.geotiff.dataset.shape, read)


@dataclass
class Store:
    """One source's server, for one area. It notes what was read and what was not there."""

    host: str
    bounds: Bounds
    downloads: Downloads
    stack: ExitStack
    files: list[RemoteFile] = field(default_factory=list)
    missing: list[dict[str, Any]] = field(default_factory=list)
    learnt: dict[str, str] = field(default_factory=dict)
    """A `credit` or `caveat` that only the files could tell, in place of the source's."""

    def file(self, path: str) -> RemoteFile:
        """With no path, the host is the file's whole address."""
        self.files.append(self.downloads.file(f"{self.host}/{path}" if path else self.host))
        return self.files[-1]

    def geotiff(self, path: str) -> RemoteGeotiff:
        return RemoteGeotiff(self.file(path), self.stack)

    def degree_tiles(
        self, side: int, path_of: Callable[[str, str], str], overhang: float = 0
    ) -> list[DegreeTile]:
        """Tiles named by their south-west corner, such as `path_of("S03", "W060")`.

        A tile's cells may reach `overhang` degrees into its neighbours' squares.
        """
        west, south, east, north = self.bounds
        tiles = []
        for bottom, left in product(
            _corners(max(south - overhang, -90), north, side), _corners(west, east + overhang, side)
        ):
            longitude = (left + 180) % 360 - 180
            names = (
                f"{'NS'[bottom < 0]}{abs(bottom):02}",
                f"{'EW'[longitude < 0]}{abs(longitude):03}",
            )
            is_needed = bottom + side > south and left < east
            try:
                geotiff = self.geotiff(path_of(*names))
                _check_place(geotiff, (longitude, bottom, longitude + side, bottom + side))
            except AbsentError as error:
                about = {"address": self.files.pop().address, "status": error.status}
                if is_needed:
                    square = [left, bottom, left + side, bottom + side]
                    self.missing.append({"tile": "".join(names), **about, "bounds": square})
                continue
            except DownloadError as error:
                # A neighbour adds at most a rim of cells, so its trouble is not the area's.
                if is_needed:
                    raise
                self.downloads.say(f"  {error} It lies beside the area, and is passed over.")
                self.files.pop()
                continue
            shift = Affine.translation(left - longitude, 0)
            tiles.append(DegreeTile(geotiff, shift @ geotiff.dataset.transform))
        return tiles

    def joined(self, name: str, band: Band, tiles: Sequence[Tile]) -> list[Map]:
        if not tiles:
            return []
        return [Map(name, band, *join(tiles, self.bounds, band.kind == "categorical"))]


def _corners(low: float, high: float, side: int) -> range:
    return range(side * math.floor(low / side + 1e-9), side * math.ceil(high / side - 1e-9), side)


def _check_place(geotiff: RemoteGeotiff, square: Bounds) -> None:
    dataset = geotiff.dataset
    west, south, east, north = dataset.bounds
    meets = west < square[2] and east > square[0] and south < square[3] and north > square[1]
    within = np.array([west, south, -east, -north]) >= np.multiply(square, (1, 1, -1, -1)) - 0.1
    if not (dataset.crs and dataset.crs.is_geographic and meets and within.all()):
        geotiff.file.discard()
        raise DownloadError(f"{geotiff.file.address} does not lie where its name says.")

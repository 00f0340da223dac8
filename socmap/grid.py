"""The one grid that every layer of a run lies on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np
import pyproj
from affine import Affine

from socmap.arrays import BoolArray, FloatArray, IntArray

Bounds = tuple[float, float, float, float]

# A projection this close to true scale, as UTM is, keeps its own distances.
_TRUE_SCALE_TOLERANCE = 0.005
_AREA_LATTICE = 65
# Within these, as in UTM, directions are counted from grid north, as a GIS counts them.
_NORTH_TOLERANCE_DEG = 10
_SHEAR_TOLERANCE_DEG = 0.5


class Window(NamedTuple):
    """A rectangle of cells, from its top left one."""

    row: int
    column: int
    height: int
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.row, self.row + self.height), slice(self.column, self.column + self.width)

    def grown(self, halo: int) -> "Window":
        return Window(
            self.row - halo, self.column - halo, self.height + 2 * halo, self.width + 2 * halo
        )

    def overlap(self, other: "Window") -> "Window | None":
        row, column = max(self.row, other.row), max(self.column, other.column)
        height = min(self.row + self.height, other.row + other.height) - row
        width = min(self.column + self.width, other.column + other.width) - column
        return Window(row, column, height, width) if height > 0 and width > 0 else None

    def within(self, outer: "Window") -> "Window":
        """The same cells, counted from the corner of `outer`."""
        return self._replace(row=self.row - outer.row, column=self.column - outer.column)

    def split(self, side: int) -> Iterator["Window"]:
        for row in range(0, self.height, side):
            for column in range(0, self.width, side):
                height, width = min(side, self.height - row), min(side, self.width - column)
                yield Window(self.row + row, self.column + column, height, width)


def windows_around(rows: IntArray, columns: IntArray, side: int) -> list[tuple[IntArray, Window]]:
    """Scattered cells in groups that one small read serves. Negative rows are left out."""
    wanted = np.flatnonzero(rows >= 0)
    if not len(wanted):
        return []
    blocks = (rows[wanted] // side) * (columns.max() + 1) + columns[wanted] // side
    order = np.argsort(blocks, kind="stable")
    groups: list[tuple[IntArray, Window]] = []
    for group in np.split(wanted[order], np.flatnonzero(np.diff(blocks[order])) + 1):
        height, width = int(np.ptp(rows[group])) + 1, int(np.ptp(columns[group])) + 1
        groups.append(
            (group, Window(int(rows[group].min()), int(columns[group].min()), height, width))
        )
    return groups


@dataclass(frozen=True)
class Grid:
    """North-up cells in a projected system. Lengths are in its unit unless their name says `_m`."""

    crs: str
    west: float
    north: float
    cell_width: float
    cell_height: float
    height: int
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def cells(self) -> int:
        return self.height * self.width

    @property
    def whole(self) -> Window:
        return Window(0, 0, self.height, self.width)

    @property
    def transform(self) -> Affine:
        return Affine(self.cell_width, 0, self.west, 0, -self.cell_height, self.north)

    @property
    def bounds(self) -> Bounds:
        """West, south, east, north."""
        east = self.west + self.width * self.cell_width
        return self.west, self.north - self.height * self.cell_height, east, self.north

    def part(self, window: Window) -> Self:
        return replace(
            self,
            west=self.west + window.column * self.cell_width,
            north=self.north - window.row * self.cell_height,
            height=window.height,
            width=window.width,
        )

    def centres(self, rows: IntArray, columns: IntArray) -> tuple[FloatArray, FloatArray]:
        x = self.west + (columns + 0.5) * self.cell_width
        return x, self.north - (rows + 0.5) * self.cell_height

    def locate(self, x: FloatArray, y: FloatArray) -> tuple[IntArray, IntArray, BoolArray]:
        """The row and column of each point, and whether it is on the grid at all."""
        rows = np.floor((self.north - y) / self.cell_height)
        columns = np.floor((x - self.west) / self.cell_width)
        inside = (rows >= 0) & (rows < self.height) & (columns >= 0) & (columns < self.width)
        return (
            np.where(inside, rows, -1).astype(int),
            np.where(inside, columns, -1).astype(int),
            inside,
        )

    def on_lattice(self, x: FloatArray, y: FloatArray) -> tuple[IntArray, IntArray]:
        """The row and column of each point if the grid went on for ever; 0 if it is nowhere."""
        rows, columns = (self.north - y) / self.cell_height, (x - self.west) / self.cell_width
        return _whole_cells(rows), _whole_cells(columns)

    def to_metres(self, x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Coordinates scaled so that distances between them are ground metres."""
        width_m, height_m = self.ground_cell_m
        return x * (width_m / self.cell_width), y * (height_m / self.cell_height)

    @cached_property
    def metres_per_unit(self) -> float:
        return float(pyproj.CRS(self.crs).axis_info[0].unit_conversion_factor)

    @cached_property
    def ground_cell_m(self) -> tuple[float, float]:
        """A cell's width and height on the ground, at the middle of the grid."""
        nominal = np.array([self.cell_width, self.cell_height]) * self.metres_per_unit
        true = np.ravel(
            self._ground_size(np.array([self.height / 2]), np.array([self.width / 2]))[:2]
        )
        width_m, height_m = (
            nominal if np.allclose(true, nominal, _TRUE_SCALE_TOLERANCE, 0) else true
        )
        return float(width_m), float(height_m)

    @cached_property
    def bearings_deg(self) -> tuple[float, float]:
        """Where x and y point on the ground at the middle of the grid, clockwise from north."""
        middle = np.array([self.height / 2]), np.array([self.width / 2])
        across, up = (float(bearing[0]) for bearing in self._ground_steps(*middle)[2:])
        turn, skew = ((angle + 180) % 360 - 180 for angle in (up, across - up - 90))
        is_off = abs(turn) > _NORTH_TOLERANCE_DEG or abs(skew) > _SHEAR_TOLERANCE_DEG
        return (across, up) if is_off else (90.0, 0.0)

    @property
    def shear_deg(self) -> float:
        """How far the axes are from a right angle on the ground."""
        across, up = self.bearings_deg
        return abs((across - up) % 180 - 90)

    @property
    def scale_change(self) -> float:
        """The most that a cell's ground size differs from the middle cell's, as a share of it."""
        rows, columns = np.meshgrid([0.5, 0, 1], [0.5, 0, 1])
        sizes = np.array(
            self._ground_size(rows.ravel() * self.height, columns.ravel() * self.width)
        )
        return float(np.abs(sizes[:2] / sizes[:2, :1] - 1).max())

    def cell_area_m2(self, window: Window) -> FloatArray:
        """Each cell's area on the ellipsoid, whatever the projection does to it."""
        rows = _lattice_weights(np.arange(window.height) + window.row + 0.5, self.height)
        columns = _lattice_weights(np.arange(window.width) + window.column + 0.5, self.width)
        return rows @ self._area_lattice @ columns.T

    @cached_property
    def _area_lattice(self) -> FloatArray:
        rows, columns = np.meshgrid(
            np.linspace(0, self.height, _AREA_LATTICE),
            np.linspace(0, self.width, _AREA_LATTICE),
            indexing="ij",
        )
        return self._ground_size(rows.ravel(), columns.ravel())[2].reshape(rows.shape)

    def _ground_size(
        self, rows: FloatArray, columns: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Width, height and area in metres of a cell centred on each fractional position."""
        width, height, across, up = self._ground_steps(rows, columns)
        return width, height, width * height * np.abs(np.sin(np.radians(across - up)))

    def _ground_steps(self, rows: FloatArray, columns: FloatArray) -> tuple[FloatArray, ...]:
        """The width and height in metres of such cells, and the bearings of those two sides."""
        x, y = self.west + columns * self.cell_width, self.north - rows * self.cell_height
        ellipsoid = pyproj.CRS(self.crs).get_geod()
        if ellipsoid is None:
            width = np.full(len(x), self.cell_width * self.metres_per_unit)
            height = np.full(len(x), self.cell_height * self.metres_per_unit)
            return width, height, np.full(len(x), 90.0), np.zeros(len(x))
        degrees = _to_degrees(self.crs).transform
        step = 10 / self.metres_per_unit
        across, _, width = ellipsoid.inv(*degrees(x, y), *degrees(x + step, y))
        up, _, height = ellipsoid.inv(*degrees(x, y), *degrees(x, y + step))
        return width * self.cell_width / step, height * self.cell_height / step, across, up


def _whole_cells(positions: FloatArray) -> IntArray:
    return np.floor(np.where(np.abs(positions) < 1e15, positions, 0)).astype(np.int64)


@lru_cache(maxsize=16)
def _to_degrees(crs: str) -> pyproj.Transformer:
    geographic = pyproj.crs.GeographicCRS(datum=pyproj.CRS(crs).datum)
    return pyproj.Transformer.from_crs(crs, geographic, always_xy=True)


def _lattice_weights(positions: FloatArray, extent: int) -> FloatArray:
    """Linear interpolation from the area lattice, as a matrix."""
    scaled = positions * (_AREA_LATTICE - 1) / extent
    return np.maximum(0, 1 - np.abs(scaled[:, None] - np.arange(_AREA_LATTICE)))

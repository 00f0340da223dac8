"""The mapped cells of a chunk as a list of places, and back."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Self

import numpy as np

from socmap.arrays import Array, FloatArray, IntArray
from socmap.engine.raster import Raster
from socmap.grid import Grid, Window
from socmap.names import name_key
from socmap.spatial.interpolator import Kind, Places


@dataclass(frozen=True)
class Cells:
    window: Window
    positions: IntArray
    """Of each place, in the flattened window."""
    places: Places

    def __len__(self) -> int:
        return len(self.positions)

    def read(self, raster: Raster) -> FloatArray:
        """Another raster's values at these cells."""
        return raster.read(self.window).ravel()[self.positions]

    def spread(self, values: Array | float) -> FloatArray:
        """The window, with these values in the mapped cells and NaN in the rest."""
        cells = np.full(self.window.height * self.window.width, np.nan, dtype=np.float32)
        cells[self.positions] = values
        return cells.reshape(self.window.shape)


@dataclass(frozen=True)
class CellReader:
    mask: Raster
    covariates: Mapping[str, Raster]
    other_classes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Those that sites have, and a layer of classes lacks."""

    @property
    def grid(self) -> Grid:
        return self.mask.grid

    @property
    def kinds(self) -> dict[str, Kind]:
        return {name: raster.kind for name, raster in self.covariates.items()}

    def only(self, names: Iterable[str]) -> Self:
        return replace(self, covariates={name: self.covariates[name] for name in names})

    def read(self, window: Window) -> Cells:
        order = _z_order(*window.shape)
        positions = order[np.isfinite(self.mask.read(window).ravel()[order])]
        rows, columns = np.divmod(positions, window.width)
        x, y = self.grid.to_metres(*self.grid.centres(rows + window.row, columns + window.column))
        values = {
            name: self._by_class_name(name, raster.read(window).ravel()[positions])
            for name, raster in self.covariates.items()
            if len(positions)
        }
        return Cells(window, positions, Places(x, y, values, self.kinds))

    def places_at(self, rows: IntArray, columns: IntArray) -> Places:
        """The centres of scattered mapped cells."""
        values = {
            name: self._by_class_name(name, raster.at(rows, columns))
            for name, raster in self.covariates.items()
        }
        return Places(*self.grid.to_metres(*self.grid.centres(rows, columns)), values, self.kinds)

    def sample(self, count: int) -> tuple[IntArray, IntArray]:
        """Rows and columns of about `count` mapped cells, on a regular lattice."""
        step = max(1, int(np.sqrt(self.mask.statistics["cells"] / count)))
        while True:
            found = [self._on_lattice(window, step) for window in self.grid.whole.split(1024)]
            rows, columns = np.hstack(found)
            # A thin strip can fall between the lattice's lines.
            if step == 1 or len(rows) >= count // 4:
                return rows, columns
            step //= 2

    def _on_lattice(self, window: Window, step: int) -> IntArray:
        top, left = (step // 2 - window.row) % step, (step // 2 - window.column) % step
        rows, columns = np.nonzero(np.isfinite(self.mask.read(window)[top::step, left::step]))
        return np.array([window.row + top + step * rows, window.column + left + step * columns])

    def class_keys(self, name: str) -> list[str]:
        """A layer's classes, by the numbers that models know. Recoding a map changes none."""
        names = (*self.covariates[name].classes.values(), *self.other_classes.get(name, ()))
        return sorted(set(map(name_key, names)))

    def _by_class_name(self, name: str, values: FloatArray) -> FloatArray:
        classes = self.covariates[name].classes
        if not classes:
            return values
        rank = {key: number for number, key in enumerate(self.class_keys(name))}
        numbers = np.zeros(max(classes) + 1, dtype=np.float32)
        numbers[list(classes)] = [rank[name_key(label)] for label in classes.values()]
        return numbers[values.astype(np.intp)]


@lru_cache(maxsize=8)
def _z_order(height: int, width: int) -> IntArray:
    """Positions in an order that keeps neighbours together, which the forest kernel is fast on."""

    def spaced(count: int) -> IntArray:
        numbers = np.arange(count)
        return np.sum([((numbers >> bit) & 1) << (2 * bit) for bit in range(13)], axis=0)

    return np.argsort((2 * spaced(height)[:, None] + spaced(width)).ravel())

"""Sums of a correlogram over all pairs of cells, taken on square blocks of cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.special import erf

from socmap.arrays import FloatArray, IntArray
from socmap.uncertainty.totals.correlogram import Correlogram

BLOCKS_ALONG_MAP = 192
BLOCKS_ALONG_ZONE = 16
MOST_PAIRS = 500_000


@dataclass(frozen=True)
class Lattice:
    """A north-up map cut into at most 192 blocks a side, however many cells it has."""

    west: float
    north: float
    cell_x: float
    cell_y: float
    rows: int
    columns: int

    @cached_property
    def block(self) -> int:
        """Cells along a block's side: a power of two, so that finer blocks nest in it."""
        return int(_power_of_two(np.array(max(self.rows, self.columns) / BLOCKS_ALONG_MAP)))

    @property
    def shape(self) -> tuple[int, int]:
        return -(-self.rows // self.block), -(-self.columns // self.block)

    @property
    def diagonal_m(self) -> float:
        return float(np.hypot(self.rows * self.cell_y, self.columns * self.cell_x))

    def block_for(self, area_cells: FloatArray) -> IntArray:
        """The side of the blocks on which to sum zones of these areas."""
        return np.minimum(_power_of_two(np.sqrt(area_cells) / BLOCKS_ALONG_ZONE), self.block)

    def to_points(self, rho: Correlogram, xy: FloatArray, weights: FloatArray) -> FloatArray:
        """For each point, Σ weight·ρ from the blocks, whose `weights` are spread evenly in each."""
        result = np.zeros(len(xy))
        down, across = self.north - xy[:, 1], xy[:, 0] - self.west
        for scale_m, weight in zip(rho.scales_m, rho.weights, strict=True):
            along_y = weight * _mean_bell(down, self.shape[0], self.block * self.cell_y, scale_m)
            along_x = _mean_bell(across, self.shape[1], self.block * self.cell_x, scale_m)
            result += ((along_y @ weights) * along_x).sum(axis=1)
        return result


class PairSums:
    """Σ w(s)·w(u)·ρ(|s − u|) over all pairs of a zone's cells, the nugget included."""

    def __init__(self, lattice: Lattice, rho: Correlogram) -> None:
        self._lattice = lattice
        self._rho = rho
        self._tables: dict[tuple[int, int, int], FloatArray] = {}
        self._sides = 2 ** np.arange(lattice.block.bit_length())
        self._within = np.array([self._table(int(side), 1, 1)[0, 0] for side in self._sides])

    def __call__(
        self, block: int, rows: IntArray, columns: IntArray, sums: FloatArray, squares: FloatArray
    ) -> float:
        """From Σw and Σw² in each occupied block, of `block` cells a side."""
        rows, columns = rows - rows.min(), columns - columns.min()
        pairs, box = len(sums) ** 2, (int(rows.max()) + 1) * (int(columns.max()) + 1)
        if box <= BLOCKS_ALONG_MAP**2 and pairs > 4 * box:
            between = self._by_transform(block, rows, columns, sums)
        elif pairs <= MOST_PAIRS:
            between = self._pair_by_pair(block, rows, columns, sums)
        else:
            # Strewn so widely that neither way is cheap: merge the blocks in fours.
            merged, member = np.unique(rows // 2 + 1j * (columns // 2), return_inverse=True)
            rows, columns = merged.real.astype(int), merged.imag.astype(int)
            sums, squares = (np.bincount(member, v).astype(float) for v in (sums, squares))
            return self(2 * block, rows, columns, sums, squares)

        # A zone that fills only part of a block has its cells closer together than the block's.
        filled_side = np.clip(sums / np.sqrt(np.maximum(squares, np.finfo(float).tiny)), 1, block)
        within = np.interp(np.log(np.append(filled_side, block)), np.log(self._sides), self._within)
        return float(
            between + sums**2 @ (within[:-1] - within[-1]) + self._rho.nugget * squares.sum()
        )

    def _pair_by_pair(
        self, block: int, rows: IntArray, columns: IntArray, sums: FloatArray
    ) -> float:
        """For a zone of a few scattered parts, whose bounding box is nearly empty."""
        lattice = self._lattice
        down, across = np.abs(rows[:, None] - rows), np.abs(columns[:, None] - columns)
        pairs = self._rho.at(block * np.hypot(down * lattice.cell_y, across * lattice.cell_x))
        near = np.maximum(down, across) < BLOCKS_ALONG_ZONE
        table = self._table(block, BLOCKS_ALONG_ZONE, BLOCKS_ALONG_ZONE)
        pairs[near] = table[down[near], across[near]]
        return float(sums @ pairs @ sums)

    def _by_transform(
        self, block: int, rows: IntArray, columns: IntArray, sums: FloatArray
    ) -> float:
        height, width = (1 << int(axis.max()).bit_length() for axis in (rows, columns))
        dense = np.zeros((2 * height, 2 * width))
        dense[rows, columns] = sums
        products = fft.irfft2(np.abs(fft.rfft2(dense)) ** 2, dense.shape)
        down, across = (np.abs(fft.fftfreq(2 * n, 0.5 / n)).round() for n in (height, width))
        table = self._table(block, height + 1, width + 1)
        return float(np.sum(products * table[np.ix_(down.astype(int), across.astype(int))]))

    def _table(self, block: int, height: int, width: int) -> FloatArray:
        """The mean ρ between the cells of two blocks, by their offset in rows and columns."""
        key = block, height, width
        if key not in self._tables:
            along_y = _between_blocks(height, block, self._rho.scales_m / self._lattice.cell_y)
            along_x = _between_blocks(width, block, self._rho.scales_m / self._lattice.cell_x)
            self._tables[key] = (along_y.T * self._rho.weights) @ along_x
        return self._tables[key]


def _power_of_two(at_least: FloatArray) -> IntArray:
    return 2 ** np.ceil(np.log2(np.maximum(at_least, 1))).astype(np.int64)


def _mean_bell(position_m: FloatArray, count: int, length_m: float, scale_m: float) -> FloatArray:
    """The mean of exp(−h²/(2·scale²)) from each position to each of `count` adjoining lengths."""
    edges = (np.arange(count + 1) * length_m - position_m[:, None]) / (scale_m * np.sqrt(2))
    return np.diff(erf(edges), axis=1) * (scale_m * np.sqrt(np.pi / 2) / length_m)


def _between_blocks(count: int, block: int, scales_cells: FloatArray) -> FloatArray:
    offsets = np.arange(1 - block, block)
    lags = np.arange(count)[:, None] * block + offsets
    bells = np.exp(-((lags / scales_cells[:, None, None]) ** 2) / 2)
    return bells @ ((block - np.abs(offsets)) / block**2)

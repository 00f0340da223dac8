"""What totals need from a map, summed chunk by chunk in memory that does not grow with the map."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray, IntArray

OTHERS = ("inside", "if_rock")
"""1 in the area of applicability; the stock if short profiles end on rock."""
AMOUNTS = ("cells", "area_m2", "if_soil_kg", "squares_kg2", "inside_m2", "if_rock_kg")
"""Σ coverage, Σ a, Σ a·mean, Σ (a·mean)², and Σ a·value for `OTHERS`: NaN for one it lacks."""
_BITS = 21
"""A key packs three whole numbers below 2,097,152 into one int64."""


@dataclass(frozen=True)
class ZoneCells:
    """The cells of one chunk: position on the whole grid, and ground area."""

    row: IntArray
    column: IntArray
    area_m2: FloatArray


@dataclass(frozen=True)
class LayerCells:
    """One layer's values in those cells."""

    mean: FloatArray
    sd: FloatArray
    shared_sd: FloatArray | None = None
    """An error that all cells of one `group` have in common, such as a coefficient's."""
    group: IntArray | None = None
    others: Mapping[str, FloatArray] = field(default_factory=dict)
    """Any of `OTHERS`."""


@dataclass(frozen=True)
class Membership:
    """One entry for each cell of each zone. Zones may overlap."""

    zone: IntArray
    cell: IntArray
    """An index into the chunk's `Cells`."""
    coverage: FloatArray
    """The share of the cell that lies in the zone."""

    @classmethod
    def of_whole_cells(cls, zone_of_cell: IntArray) -> Self:
        return cls(zone_of_cell, np.arange(len(zone_of_cell)), np.ones(len(zone_of_cell)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(
            np.concatenate([part.zone for part in parts]),
            np.concatenate([part.cell for part in parts]),
            np.concatenate([part.coverage for part in parts]),
        )


@dataclass(frozen=True)
class KeyedSums:
    """Columns of sums for each (zone, first, second) that occurs, in order of zone."""

    keys: IntArray
    sums: FloatArray

    @classmethod
    def of(cls, keys: IntArray, columns: Sequence[FloatArray]) -> Self:
        number, distinct = pd.factorize(keys, sort=True, size_hint=4096)
        return cls(distinct, np.array([np.bincount(number, c, len(distinct)) for c in columns]))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        keys = np.concatenate([part.keys for part in parts])
        return cls.of(keys, list(np.concatenate([part.sums for part in parts], axis=1)))

    @classmethod
    def of_zones(cls, zones: IntArray, sums: FloatArray) -> Self:
        """`zones` are distinct and in order."""
        return cls(zones.astype(np.int64) << 2 * _BITS, sums)

    def by_zone(self, power: int = 1) -> pd.DataFrame:
        """A row for each zone, with the sum of each column's entries to that power."""
        table = pd.DataFrame(self.sums.T**power)
        return table.groupby(self.keys >> 2 * _BITS).sum(min_count=1)

    def of_zone(self, zone: int) -> tuple[IntArray, IntArray, FloatArray]:
        start, stop = np.searchsorted(self.keys, [zone << 2 * _BITS, (zone + 1) << 2 * _BITS])
        keys, mask = self.keys[start:stop], (1 << _BITS) - 1
        return (keys >> _BITS) & mask, keys & mask, self.sums[:, start:stop]


@dataclass(frozen=True)
class ZoneSums:
    """One layer's sums, with a = a cell's ground area within the zone."""

    by_block: KeyedSums
    """Σ a·sd and Σ (a·sd)² by zone, block row and block column."""
    by_group: KeyedSums
    """Σ a·shared_sd by zone and group."""
    by_zone: KeyedSums
    """The columns of `AMOUNTS`."""

    def amounts(self) -> pd.DataFrame:
        """A row for each zone with a mapped cell."""
        return self.by_zone.by_zone().set_axis(list(AMOUNTS), axis=1)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(
            KeyedSums.joined([part.by_block for part in parts]),
            KeyedSums.joined([part.by_group for part in parts]),
            KeyedSums.joined([part.by_zone for part in parts]),
        )


def sum_zones(
    cells: ZoneCells,
    members: Membership,
    block_of_zone: IntArray,
    layers: Mapping[str, LayerCells],
) -> dict[str, ZoneSums]:
    """Sum each layer over the zones. A cell with no mean counts for nothing."""
    cell = members.cell
    shift = np.log2(block_of_zone).astype(np.int64)[members.zone]
    block_keys = _keys(members.zone, cells.row[cell] >> shift, cells.column[cell] >> shift)
    area_m2 = cells.area_m2[cell] * members.coverage

    result = {}
    for name, layer in layers.items():
        mapped = np.isfinite(layer.mean[cell])
        used = slice(None) if mapped.all() else mapped
        area, at = area_m2[used], cell[used]
        amount, error = area * layer.mean[at], area * layer.sd[at]
        by_group = KeyedSums(np.empty(0, np.int64), np.empty((1, 0)))
        if layer.shared_sd is not None and layer.group is not None:
            group_keys = _keys(members.zone[used], layer.group[at], np.zeros_like(at))
            by_group = KeyedSums.of(group_keys, [area * layer.shared_sd[at]])
        amounts = [members.coverage[used], area, amount, amount**2]
        others = [area * (layer.others[n][at] if n in layer.others else np.nan) for n in OTHERS]
        result[name] = ZoneSums(
            KeyedSums.of(block_keys[used], [error, error**2]),
            by_group,
            KeyedSums.of(members.zone[used].astype(np.int64) << 2 * _BITS, amounts + others),
        )
    return result


def _keys(zone: IntArray, first: IntArray, second: IntArray) -> IntArray:
    return (zone.astype(np.int64) << 2 * _BITS) | (first.astype(np.int64) << _BITS) | second

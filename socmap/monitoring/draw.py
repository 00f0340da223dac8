"""Sharing sites among strata, and drawing their cells."""

import heapq
import math

import numpy as np
import pandas as pd

from socmap.arrays import BoolArray, FloatArray, IntArray
from socmap.monitoring.change import MIN_SITES


def allocate(sites: int, merit: FloatArray, cells: IntArray) -> IntArray:
    """The whole numbers nₕ that minimise Σ meritₕ²/nₕ, from two to the stratum's `cells`.

    With the areas as `merit` that is proportional allocation, and with area × sd Neyman's.

    >>> allocate(20, np.array([60.0, 39, 1]), np.array([600, 390, 10])).tolist()
    [11, 7, 2]
    """
    if not MIN_SITES * len(merit) <= sites <= cells.sum() or cells.min() < MIN_SITES:
        raise ValueError("the strata cannot hold that number of sites")
    counts = np.full(len(merit), MIN_SITES)

    def offer(stratum: int) -> tuple[float, int]:
        count = int(counts[stratum])
        return -(merit[stratum] ** 2) / (count * (count + 1)), stratum

    # The sum is convex in each nₕ, so giving each site where it gains most is exact.
    queue = sorted(offer(stratum) for stratum in np.flatnonzero(cells > counts).tolist())
    for _ in range(sites - counts.sum()):
        _, stratum = heapq.heappop(queue)
        counts[stratum] += 1
        if counts[stratum] < cells[stratum]:
            heapq.heappush(queue, offer(stratum))
    return counts


def with_reserves(counts: IntArray, share: float, cells: IntArray) -> IntArray:
    """
    >>> with_reserves(np.array([20, 2, 2]), 0.25, np.array([90, 90, 3])).tolist()
    [25, 4, 3]
    """
    reserves = [max(MIN_SITES, math.ceil(share * count)) if share else 0 for count in counts]
    return np.minimum(counts + np.array(reserves), cells)


class CellLottery:
    """Draws cells without replacement, from a grid that is shown to it in parts.

    Each cell waits a random exponential time, at a rate of its area, and each stratum keeps its
    earliest cells. So any first few of them are a simple random sample too, and only those are
    held in memory.
    """

    def __init__(self, wanted: IntArray, seed: int) -> None:
        self._wanted = wanted
        self._random = np.random.default_rng(seed)
        self._latest = np.full(len(wanted), np.inf)
        self._cell, self._stratum, self._wait = np.empty(0, int), np.empty(0, int), np.empty(0)

    def enter(
        self, cell: IntArray, stratum: IntArray, area: FloatArray, can_win: BoolArray | bool = True
    ) -> None:
        """A cell that cannot win still takes its random number, so the others keep theirs."""
        wait = self._random.standard_exponential(len(cell)) / area
        early = (wait < self._latest[stratum]) & can_win
        cell = np.append(self._cell, cell[early])
        stratum = np.append(self._stratum, stratum[early])
        wait = np.append(self._wait, wait[early])
        order = np.lexsort((wait, stratum))
        rank, wanted = _rank_within(stratum[order]), self._wanted[stratum[order]]
        kept, last = order[rank < wanted], order[rank == wanted - 1]
        self._cell, self._stratum, self._wait = cell[kept], stratum[kept], wait[kept]
        self._latest[stratum[last]] = wait[last]

    def drawn(self) -> pd.DataFrame:
        """`cell`, `stratum` and `rank`, the order of drawing within the stratum from 0."""
        rank = _rank_within(self._stratum)
        return pd.DataFrame({"cell": self._cell, "stratum": self._stratum, "rank": rank})


def _rank_within(sorted_strata: IntArray) -> IntArray:
    return np.arange(len(sorted_strata)) - np.searchsorted(sorted_strata, sorted_strata)

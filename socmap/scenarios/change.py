"""The change of a stock, Σ stock × (ratio − 1) over slices of depth, and its three errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from socmap.arrays import FloatArray, IntArray
from socmap.scenarios.factors import DepthCm, Factor
from socmap.uncertainty.spread import Spread

YEARS_TO_EQUILIBRIUM = 20
SCATTER = 0.35
"""The sd of log(cropped / native stock) at 0-30 cm, in 92 pairs of sites from 36 studies
(Sanderman, doi:10.7910/DVN/QQQM8V). It includes their sampling noise."""
SCATTER_RANGE_M = 2000.0
"""Of its exponential correlation. Assumed, since the pairs' positions are too rough to show it:
a square of 100 ha keeps 88 % of the scatter, and one of 1,000 km² keeps 15 %."""


@dataclass(frozen=True)
class Slice:
    """Depths through which each transition has one ratio."""

    stocks: Mapping[DepthCm, int]
    """The mapped stocks that add up to it, each with its sign."""
    ratios: Sequence[Factor | None]
    """For the transitions from 1 on. None for one that is left out."""


@dataclass(frozen=True)
class CellChange:
    mean: FloatArray
    spread: Spread
    scatter_sd: FloatArray


@dataclass(frozen=True)
class ChangeModel:
    """Weights on the mapped stocks, by stock and transition. Transition 0 changes nothing."""

    stocks: list[DepthCm]
    gain: FloatArray
    """They give the change. NaN for a transition that is left out."""
    new: FloatArray
    """They give the converted ground's new stock, to which a ratio's errors are proportional."""
    errors: FloatArray
    """They give the error from each source of the factors, along a third axis."""
    scatter: float

    @classmethod
    def of(cls, slices: Sequence[Slice], years: float | None, scatter: float | None) -> Self:
        stocks = sorted({depths for one in slices for depths in one.stocks})
        ratios = [ratio for one in slices for ratio in one.ratios if ratio]
        sources = sorted({source for ratio in ratios for source in ratio.errors})
        shape = len(stocks), 1 + len(slices[0].ratios)
        gain, new, errors = np.zeros(shape), np.zeros(shape), np.zeros((*shape, len(sources)))
        reached = min((years or YEARS_TO_EQUILIBRIUM) / YEARS_TO_EQUILIBRIUM, 1)
        for one in slices:
            weights = reached * np.array([one.stocks.get(depths, 0) for depths in stocks])
            for number, ratio in enumerate(one.ratios, 1):
                if ratio is None:
                    gain[:, number] = np.nan
                    continue
                relative = [ratio.errors.get(source, 0) for source in sources]
                gain[:, number] += weights * (ratio.value - 1)
                new[:, number] += weights * ratio.value
                errors[:, number] += np.outer(weights * ratio.value, relative)
        return cls(stocks, gain, new, errors, SCATTER if scatter is None else scatter)

    def at(self, transition: IntArray, means: FloatArray, sds: FloatArray) -> CellChange:
        """At single places. `means` and `sds` have a row for each of `stocks`."""
        gain, new = self.gain[:, transition], self.new[:, transition]
        new_stock = np.sum(new * means, axis=0)
        products = np.einsum("ktz,ltz->klt", self.errors, self.errors)[:, :, transition]
        of_factors = np.einsum("kn,kln,ln->n", means, products, means).clip(min=0)
        # The scatter acts on the true stock, whose mean square exceeds the map's square.
        size = np.hypot(new_stock, sd_of_sum(new * sds))
        scatter_sd = size * np.sqrt(np.expm1(self.scatter**2))
        spread = change_spread(sd_of_sum(gain * sds), new_stock, of_factors + scatter_sd**2)
        return CellChange(np.sum(gain * means, axis=0), spread, scatter_sd)


def sd_of_sum(signed_sds: FloatArray) -> FloatArray:
    """Of rows whose errors are correlated by an unknown amount from 0 to 1: the most it can be.

    >>> sd_of_sum(np.array([[3.0, 3.0], [4.0, -4.0]])).tolist()
    [7.0, 5.0]
    """
    return np.hypot(signed_sds.clip(min=0).sum(axis=0), signed_sds.clip(max=0).sum(axis=0))


def change_spread(map_sd: FloatArray, new_stock: FloatArray, of_ratio: FloatArray) -> Spread:
    """A ratio errs by a multiple, so the variance that it causes is lopsided."""
    relative_sd = np.zeros_like(new_stock)
    np.divide(np.sqrt(of_ratio), new_stock, out=relative_sd, where=new_stock > 0)
    return Spread.lognormal(new_stock, relative_sd).plus(Spread.normal(map_sd))

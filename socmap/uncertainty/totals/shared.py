"""The part of a total's error that comes from the trend, and so does not average out."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from socmap.arrays import BoolArray, FloatArray, IntArray
from socmap.spatial.interpolator import Places
from socmap.uncertainty.spread import NORMAL_Q95, Spread
from socmap.uncertainty.totals.sums import KeyedSums, Membership
from socmap.uncertainty.trend.model import Trend

CELLS_OF_A_ZONE = 16_384
"""Their mean terms are within 0.01 sd of those of all its cells."""
_GOLDEN_STEPS = (0.7548776662466927, 0.5698402909980532)
"""The inverse powers of the plastic number, which spread points most evenly in a plane."""


@dataclass(frozen=True)
class SharedVariances:
    """For each zone, in the total's unit or its square."""

    variance: FloatArray
    of_level: FloatArray
    """As much as ground just like the sites' would have."""
    of_classes: FloatArray
    """The part of the rest that is owed to classes."""
    skews: FloatArray
    """Two rows: what the rest gains below and above, if it is as lopsided as the sites' values."""
    shift: FloatArray
    """The trend's total less the map's, outside the area of applicability."""


@dataclass(frozen=True)
class SharedError:
    """Var = |root · Σ area · size · terms|², over a zone's cells."""

    trend: Trend
    sums: KeyedSums
    """As `sum_trend` gives them."""

    def of_zones(
        self, zones: IntArray, errors: FloatArray, squares: FloatArray, outside: FloatArray
    ) -> SharedVariances:
        """For each zone, `errors` is Σ area · sd, `squares` is Σ (area · sd)², and `outside` the
        share beyond the area of applicability."""
        trend, first_class = self.trend, self.trend.terms.first_class
        table = self.sums.by_zone().reindex(zones, fill_value=0.0).to_numpy().T
        shift, terms = table[0], table[1:]
        like_sites = np.outer(trend.mean_terms, terms[0])
        unlike = terms - like_sites

        def variance_of(rows: slice, loadings: FloatArray) -> FloatArray:
            return np.sum((trend.root[:, rows] @ loadings[rows]) ** 2, axis=0)

        variance = variance_of(slice(None), terms)
        # A single cell's error was calibrated, so a zone of a few cells leans on that.
        untested = np.maximum(variance - terms[0] ** 2 * trend.held_out_variance, 0)
        as_one_cell = (1 - trend.local_share) * errors**2 + outside * untested
        per_cell = np.divide(squares, errors**2, out=np.zeros(len(zones)), where=errors > 0)
        variance += per_cell * (as_one_cell - variance)
        of_level = np.minimum(variance_of(slice(None), like_sites), variance)
        by_classes = variance_of(slice(first_class, None), unlike)
        by_others = variance_of(slice(first_class), unlike)
        share = by_classes / np.maximum(by_classes + by_others, np.finfo(float).tiny)
        rest = variance - of_level
        skews = np.outer(lopsidedness(trend.relative_sd) ** 2 - 1, rest)
        return SharedVariances(variance, of_level, share * rest, skews, shift)


def lopsidedness(relative_sd: float) -> FloatArray:
    """The distances to a lognormal's two limits, over those of a normal with its sd.

    >>> lopsidedness(0.5).round(2), lopsidedness(0.0)
    (array([0.72, 1.15]), array([1., 1.]))
    """
    if relative_sd == 0:
        return np.ones(2)
    # Beyond 1 the upper limit comes back towards the mean, which would narrow the interval.
    spread = Spread.lognormal(np.ones(1), min(relative_sd, 1.0))
    return np.r_[spread.below, spread.above] / (NORMAL_Q95 * spread.sd)


def thinned(
    members: Membership, rows: IntArray, columns: IntArray, cells: FloatArray
) -> Membership:
    """An even sample of each large zone, weighted up. `cells` has each zone's number of them."""
    rate = np.minimum(CELLS_OF_A_ZONE / np.maximum(cells, 1), 1)[members.zone]
    rank = (rows * _GOLDEN_STEPS[0] + columns * _GOLDEN_STEPS[1]) % 1
    kept = rank[members.cell] < rate
    return Membership(members.zone[kept], members.cell[kept], members.coverage[kept] / rate[kept])


def sum_trend(
    trend: Trend, places: Places, mapped: FloatArray, is_outside: BoolArray, members: Membership
) -> KeyedSums:
    """By zone: Σ area · shift outside, and then Σ area · size · term for each term.

    The `coverage` of the members is their area here. An unmapped place counts for nothing.
    """
    zones, number = np.unique(members.zone, return_inverse=True)
    area = members.coverage * np.isfinite(mapped[members.cell])
    weights = csc_array((area, (number, members.cell)), shape=(len(zones), len(places)))
    sums = np.zeros((len(zones), 1 + len(trend.terms)))
    for batch in trend.at(places, np.nan_to_num(mapped)):
        columns = np.vstack([batch.shift * is_outside[batch.rows], batch.size * batch.terms])
        sums += weights[:, batch.rows] @ columns.T
    return KeyedSums.of_zones(zones, sums.T)

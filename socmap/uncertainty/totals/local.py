"""The part of a total's error that only neighbouring cells share."""

from dataclasses import dataclass

import numpy as np

from socmap.arrays import BoolArray, FloatArray, IntArray
from socmap.uncertainty.totals.correlogram import Correlogram, fit_correlogram
from socmap.uncertainty.totals.lattice import Lattice, PairSums
from socmap.uncertainty.totals.next_sites import Proposal, propose_sites
from socmap.uncertainty.totals.steps import share_of_steps
from socmap.uncertainty.totals.sums import ZoneSums
from socmap.uncertainty.trend.model import Trend


@dataclass(frozen=True)
class SiteErrors:
    """The sites that a map was fitted on. `error` and `sd` are NaN at those never held out."""

    xy: FloatArray
    fold: IntArray
    error: FloatArray
    sd: FloatArray

    @property
    def is_tested(self) -> BoolArray:
        return np.isfinite(self.error) & (self.sd > 0)

    @property
    def unbiased_share(self) -> float:
        """Of the mean squared error."""
        errors = self.error[self.is_tested]
        return float(errors.var() / np.mean(errors**2)) if len(errors) > 1 and errors.any() else 1.0


@dataclass(frozen=True)
class Fields:
    """The user's small zones, and which sites lie in which zones."""

    is_field: BoolArray
    """By zone number."""
    site: IntArray
    zone: IntArray


class LocalError:
    """Var = Σ w(s)·w(u)·ρ(s, u) over all pairs of cells, with w = area × sd in each.

    The sum is Wadoux and Heuvelink's (2023), and ρ comes from the held-out errors. A `trend` takes
    over the wide patterns: ρ then reaches no further than its finest wave, and w has only the share
    of the error that is not the trend's. Without one, w leaves out the bias. Within each of
    `fields`, ρ gains any step at its edge.
    """

    def __init__(
        self,
        lattice: Lattice,
        sites: SiteErrors,
        mapped_m2: float,
        trend: Trend | None = None,
        fields: Fields | None = None,
    ) -> None:
        self._lattice, self._sites = lattice, sites
        self._spacing_m = float(np.sqrt(mapped_m2 / max(sites.is_tested.sum(), 1)))
        self.share = trend.local_share if trend else sites.unbiased_share
        if trend:
            extent_m = max(2 * trend.terms.finest_m, trend.spacing_m)
            self.correlogram = self._fit(trend.spacing_m, extent_m)
        else:
            self.correlogram = self._fit(self._spacing_m, lattice.diagonal_m)
        self._pair_sums = PairSums(lattice, self.correlogram)
        self._fields = fields
        self.steps = self._share_of_steps(fields) if fields else 0.0

    def variance(self, sums: ZoneSums, zone: int, block: int) -> float:
        """In the square of the total's unit."""
        rows, columns, (errors, squares) = sums.by_block.of_zone(zone)
        paired = self._pair_sums(block, rows, columns, errors, squares)
        if self._fields and self._fields.is_field[zone]:
            paired += self.steps * errors.sum() ** 2
        # From independent cells to perfectly correlated ones.
        return self.share * float(min(max(paired, squares.sum()), errors.sum() ** 2))

    def bias(self, sums: ZoneSums, zone: int) -> float:
        """What the mean held-out error and its standard error come to in the zone."""
        tested = self._sites.is_tested
        if not tested.any():
            return 0.0
        in_sds = self._sites.error[tested].mean() / self._sites.sd[tested].mean()
        errors = sums.by_block.of_zone(zone)[2][0]
        return float(np.sqrt(in_sds**2 + 1 / tested.sum()) * errors.sum())

    def propose(self, sums: ZoneSums, zone: int, candidates_xy: FloatArray, count: int) -> Proposal:
        """New sites for a zone that was summed on the lattice's own blocks."""
        lattice = self._lattice
        # New sites also cut the wide errors, so here ρ may reach across the map.
        rho = self._fit(self._spacing_m, lattice.diagonal_m)
        rows, columns, (errors, squares) = sums.by_block.of_zone(zone)
        weights = np.zeros(lattice.shape)
        weights[rows, columns] = errors
        variance = PairSums(lattice, rho)(lattice.block, rows, columns, errors, squares)
        # A site never falls on another cell, so the cells' nugget is neither seen nor cut.
        variance -= rho.nugget * squares.sum()
        return propose_sites(lattice, rho, weights, variance, self._sites.xy, candidates_xy, count)

    def _share_of_steps(self, fields: Fields) -> float:
        sites, tested = self._sites, self._sites.is_tested
        kept = tested[fields.site] & fields.is_field[fields.zone]
        if not kept.any():
            return 0.0
        standardised = sites.error[tested] / sites.sd[tested]
        site = (np.cumsum(tested) - 1)[fields.site[kept]]
        xy, zone = sites.xy[tested], fields.zone[kept]
        return share_of_steps(xy, standardised, site, zone, self.correlogram)

    def _fit(self, spacing_m: float, extent_m: float) -> Correlogram:
        sites, tested = self._sites, self._sites.is_tested
        if not tested.any():
            return Correlogram.of_exponentials(np.array([extent_m]), np.array([0.5]))
        standardised = sites.error[tested] / sites.sd[tested]
        xy, fold = sites.xy[tested], sites.fold[tested]
        return fit_correlogram(xy, standardised, fold, spacing_m, extent_m)

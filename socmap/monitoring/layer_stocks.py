"""A layer's stock in every core of a resurvey: at fixed depth, and in a fixed mass of soil."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from socmap.arrays import BoolArray, FloatArray
from socmap.monitoring.cores import Axis, Core, Interpolation
from socmap.monitoring.increments import Cuts, IncrementErrors, common_boundaries
from socmap.monitoring.reference_mass import Rule, own_masses, reference_masses
from socmap.monitoring.resurvey import Resurvey
from socmap.soil.stocks import measured_stock

BASES = ("fixed_depth", "equivalent_mass")


@dataclass(frozen=True)
class Stocks:
    """On one basis, for each row of `Resurvey.sites`."""

    values: FloatArray
    counts: BoolArray
    """Whether the site has a value in every one of its campaigns."""
    cuts: list[Cuts]
    errors: IncrementErrors
    on_common_increments: bool = False

    def times(self, factor: float) -> Self:
        return replace(self, values=factor * self.values, errors=self.errors.times(factor))


@dataclass(frozen=True)
class LayerStocks:
    interval_m: tuple[float, float]
    by_basis: dict[str, Stocks]
    reference_kg_m2: FloatArray
    """For each core, the masses between which its carbon was counted."""
    is_lowered: BoolArray
    """Whether that is less than its first survey's, for want of soil in a later core."""

    @property
    def mean_reference_kg_m2(self) -> float | None:
        used = self.reference_kg_m2[self.by_basis["equivalent_mass"].counts]
        return float(np.diff(used).mean()) if len(used) else None

    def times(self, factor: float) -> Self:
        """The same stocks in another unit."""
        return replace(self, by_basis={b: one.times(factor) for b, one in self.by_basis.items()})


def layer_stocks(
    resurvey: Resurvey,
    interval_m: tuple[float, float],
    reference: Rule | FloatArray = "auto",
    interpolation: Interpolation = "spline",
) -> LayerStocks:
    """In kg/m². `reference` may be the kg/m² above the interval's top and bottom, for all cores."""
    by_campaign = resurvey.sites.groupby("campaign")
    by_horizons = np.concatenate(
        [
            measured_stock(horizons, sites, *interval_m)
            for horizons, (_, sites) in zip(resurvey.horizons, by_campaign, strict=True)
        ]
    )
    is_sampled = np.isfinite(by_horizons)
    depths = np.where(is_sampled[:, None], interval_m, np.nan)
    # A core with a gap above the layer has no running totals, and is summed by its horizons.
    at_depth = _Cutter(resurvey, "depth_m", depths, np.ones(len(depths)), by_horizons)

    masses = own_masses(resurvey, interval_m)
    references, is_lowered = reference_masses(resurvey, masses, reference)
    limits = np.where(np.isfinite(masses), references, np.nan)
    scale = _site_scale(resurvey, masses[:, 1])
    at_mass = _Cutter(resurvey, "mass_kg_m2", limits, scale, np.full(len(depths), np.nan))
    found = at_depth.best(interpolation), at_mass.best(interpolation)
    return LayerStocks(interval_m, dict(zip(BASES, found, strict=True)), references, is_lowered)


def _site_scale(resurvey: Resurvey, masses: FloatArray) -> FloatArray:
    """How heavy each site's soil is, apart from what a whole campaign gained or lost."""
    own = pd.Series(masses)
    if resurvey.paired:
        scale = own.groupby(resurvey.place).transform("mean")
    else:
        scale = own / own.groupby(resurvey.campaign).transform("mean")
    return scale.where(scale > 0, scale.mean()).to_numpy()


def _cuts_top_increment(cuts: Cuts) -> bool:
    return any(cut.top == 0 < cut.bottom for cut in cuts or ())


@dataclass(frozen=True)
class _Cutter:
    resurvey: Resurvey
    axis: Axis
    limits: FloatArray
    scale: FloatArray
    uncut: FloatArray
    """The stock of a core that cannot be cut."""

    def best(self, interpolation: Interpolation) -> Stocks:
        """On common increments, unless these are so thick that the cores' own say more."""
        cores, resurvey = self.resurvey.cores, self.resurvey
        own_cuts = [self._cuts(row, core, interpolation) for row, core in enumerate(cores)]
        own = self._stocks(own_cuts)
        if not own.errors.loadings.any():
            return own
        group = resurvey.place if resurvey.paired else np.zeros(len(cores), int)
        kept = common_boundaries(cores, group, resurvey.campaign)
        cuts = [
            pair if not pair or keep.all() else self._cuts(row, core, interpolation, keep)
            for row, (core, keep, pair) in enumerate(zip(cores, kept, own_cuts, strict=True))
        ]
        # Merging up to the surface would spread a change in the topsoil below the layer.
        was_so = pd.Series(list(map(_cuts_top_increment, own_cuts))).groupby(group).transform("any")
        fails = [
            bool(before and not merged) or (_cuts_top_increment(merged) and not is_known)
            for before, merged, is_known in zip(own_cuts, cuts, was_so, strict=True)
        ]
        falls_back = pd.Series(fails).groupby(resurvey.place).transform("any")
        cuts = [a if back else b for a, b, back in zip(own_cuts, cuts, falls_back, strict=True)]
        common = replace(self._stocks(cuts), on_common_increments=True)
        is_better = sum(self._variances(common)) < 0.99 * sum(self._variances(own))
        return common if is_better else own

    def _cuts(
        self, row: int, core: Core, interpolation: Interpolation, kept: BoolArray | None = None
    ) -> Cuts:
        if np.isnan(self.limits[row]).any():
            return None
        if self.axis == "mass_kg_m2" and np.isnan(core.mass_kg_m2[-1]):
            return None
        top, bottom = (core.cut(self.axis, at, interpolation, kept) for at in self.limits[row])
        return (top, bottom) if top and bottom else None

    def _stocks(self, cuts: list[Cuts]) -> Stocks:
        values = self.uncut.copy()
        for row, pair in enumerate(cuts):
            if pair:
                values[row] = pair[1].carbon_kg_m2 - pair[0].carbon_kg_m2
        resurvey = self.resurvey
        is_usable = pd.Series(np.isfinite(values) | ~resurvey.is_compared)
        counts = is_usable.groupby(resurvey.place).transform("all") & resurvey.is_compared
        errors = IncrementErrors.of(cuts, self.scale, resurvey.campaign)
        return Stocks(values, counts.to_numpy(), cuts, errors)

    def _variances(self, stocks: Stocks) -> Iterator[float]:
        for ends in pairwise(range(self.resurvey.campaigns)):
            period = self.resurvey.period(*ends).among(stocks.counts)
            yield stocks.errors.variance(period.weights(self.resurvey.sizes))

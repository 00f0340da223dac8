"""How much stocks vary within strata, and how many sites that asks for."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray, IntArray
from socmap.config import Config
from socmap.exceptions import InputError
from socmap.io.crs import move_points
from socmap.jobs.change.inputs import read_side
from socmap.jobs.design.strata import StrataMap
from socmap.jobs.outcome import without_borrowed_spread
from socmap.messages import counted, some_of
from socmap.monitoring.budget import Precision, layer_budget
from socmap.monitoring.change import MIN_SITES, Detection, fewest_sites
from socmap.monitoring.densities import is_stand_in
from socmap.monitoring.draw import allocate
from socmap.monitoring.stratified import Estimate
from socmap.notices import Notice, caution, note
from socmap.pipeline.maps import stock_intervals, stock_unit
from socmap.soil.stocks import measured_stock

MOST_SITES = 100_000
LANDSCAPE_CV_PCT = 35
"""The most that Goidts et al. (2009) found within one land use and soil."""
_PILOT_SITES_FOR_AN_SD = 5


@dataclass(frozen=True)
class StockScatter:
    """Standard deviations as shares of the mean stock."""

    within: FloatArray
    """Of the sites of each stratum."""
    mean: float | None
    source: str
    replicates: float | None = None
    """Of cores at one site."""
    shares: dict[str, float] = field(default_factory=dict)


def pilot_spread(
    path: Path, strata: StrataMap, config: Config, warnings: list[Notice]
) -> StockScatter:
    """The budget's spread at the scale of a stratum, which adds the errors that a table hides."""
    survey, layer = read_side(path, ()).survey, stock_intervals(config)[0]
    warnings += [one.about("Pilot") for one in without_borrowed_spread(survey.warnings)]
    sites, grid, areas = survey.sites, strata.raster.grid, strata.table["area_ha"]
    stock = pd.Series(measured_stock(survey.horizons, sites, *layer.interval_m))
    stratum = pd.Series(np.nan, sites.index)
    if survey.crs:
        x, y = move_points(sites["x"].to_numpy(), sites["y"].to_numpy(), survey.crs, grid.crs)
        stratum[:] = strata.raster.at(*grid.locate(x, y)[:2]) - 1
    units = {"stratum": stratum.set_axis(sites["site"])}
    records, _ = layer_budget(
        survey.samples, survey.horizons, sites, layer.interval_m, units, Precision()
    )
    budget = {record["scale"]: record for record in records}
    scale = budget.get("stratum") or budget.get("survey")
    if not scale:
        raise InputError(
            f"--pilot {path} has {counted(stock.count(), 'site')} sampled through {layer.name}, "
            "too few for a spread. Put depths that it covers first in `stock.intervals`."
        )
    own = stock.groupby(stratum).agg(["count", "mean", "std"]).reindex(range(len(areas)))
    means = own["mean"].fillna(stock.mean())
    mean = float(means @ areas / areas.sum())
    hidden = max(scale["cv_pct"] ** 2 - scale["cv_pct_observed"] ** 2, 0) / 100**2
    has_sd = (own["count"] >= _PILOT_SITES_FOR_AN_SD) & (own["std"] > 0)
    sd = np.sqrt(own["std"] ** 2 + hidden * means**2).where(has_sd, scale["cv_pct"] / 100 * means)
    if not has_sd.all():
        warnings.append(
            note(
                "pilot_is_thin",
                f"The pilot has under {_PILOT_SITES_FOR_AN_SD} measured sites in the strata "
                f"{some_of(strata.table['stratum'][~has_sd])}, which take its pooled spread.",
                "Add pilot sites there, or use --allocation proportional.",
            )
        )
    replicates = budget["replicates"]["cv_pct"] / 100 if "replicates" in budget else None
    shares = {} if is_stand_in(survey.samples).any() else scale["shares"]
    in_unit = stock_unit(config).factor * mean
    return StockScatter(sd.to_numpy() / mean, in_unit, "pilot", replicates, shares)


def stated_spread(strata: int, cv_pct: float | None, mean: float | None) -> StockScatter:
    within = np.full(strata, (cv_pct or LANDSCAPE_CV_PCT) / 100)
    return StockScatter(within, mean, "given" if cv_pct else "assumed")


@dataclass(frozen=True)
class Planner:
    table: pd.DataFrame
    """The strata's area_ha and cells."""
    spread: StockScatter
    is_optimal: bool
    confidence: float
    detection: Detection

    @property
    def limits(self) -> tuple[int, int]:
        return MIN_SITES * len(self.table), min(int(self.table["cells"].sum()), MOST_SITES)

    def counts(self, sites: int) -> IntArray:
        merit = self.table["area_ha"].to_numpy() * (self.spread.within if self.is_optimal else 1)
        return allocate(sites, merit, self.table["cells"].to_numpy())

    def precision_pct(self, sites: int) -> float:
        return 100 * self._expected(sites, self.spread.within).margin(self.confidence)

    def mdd(self, sites: int, revisited: bool = False) -> float | None:
        """Between two surveys of this size, in the unit of the stock."""
        sd = self.spread.replicates if revisited else self.spread.within
        if sd is None or self.spread.mean is None:
            return None
        one = self._expected(sites, sd)
        degrees = one.df * (1 if revisited else 2)
        return self.spread.mean * self.detection.mdd(np.sqrt(2) * one.se, 1, degrees)

    def sites_needed(self, precision_pct: float | None) -> dict[str, int | None]:
        """For each wish; None if it would take more than the strata can hold."""
        needed, target = {}, abs(self.detection.target or 0)
        if precision_pct:
            needed["precision"] = fewest_sites(
                lambda sites: self.precision_pct(sites) <= precision_pct, *self.limits
            )
        if target:
            needed["target"] = self._sites_to_detect(target, revisited=False)
            if self.spread.replicates is not None:
                needed["target_if_revisited"] = self._sites_to_detect(target, revisited=True)
        return needed

    def record(self, sites: int) -> dict[str, Any]:
        return {
            "spread_from": self.spread.source,
            "mean": self.spread.mean,
            "cv_pct": dict(zip(self.table["stratum"], 100 * self.spread.within, strict=True)),
            "shares": self.spread.shares,
            "confidence": self.confidence,
            "precision_pct": self.precision_pct(sites),
            "mdd": self.mdd(sites),
            "mdd_if_revisited": self.mdd(sites, revisited=True),
        }

    def doubts(self) -> list[Notice]:
        if self.spread.source != "assumed":
            return []
        return [
            caution(
                "spread_assumed",
                f"The number of sites assumes that stocks vary by {LANDSCAPE_CV_PCT} % within a "
                "stratum, the most that Goidts et al. (2009) found in Belgian farmland.",
                "Give a --pilot survey, or your own --cv.",
            )
        ]

    def _sites_to_detect(self, target: float, revisited: bool) -> int | None:
        return fewest_sites(lambda n: (self.mdd(n, revisited) or 0) <= target, *self.limits)

    def _expected(self, sites: int, sd: FloatArray | float) -> Estimate:
        weights = self.table["area_ha"].to_numpy() / self.table["area_ha"].sum()
        se = float(np.sqrt(np.sum((weights * sd) ** 2 / self.counts(sites))))
        return Estimate(1.0, se, sites - len(weights), sites)

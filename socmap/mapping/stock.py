"""From the Cv0 map and the depth curves to stocks, by the routes `cells`, `points` and `anchored`.

Each route models layers that do not overlap and sums them, so an interval never holds less than
one that it contains.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from socmap.arrays import Array, BoolArray, FloatArray
from socmap.depth.curves import Curves, Interval, is_within, slices_of
from socmap.spatial.blend import Blend, Member
from socmap.spatial.interpolator import Interpolator, Places
from socmap.spatial.learners import Learner, members, ridge_kriging
from socmap.spatial.settings import ModelSettings

DEPTH_FUNCTION = "depth_function"
_CORRECTED = "corrected_depth_function"
CV0_MAP = "cv0"
LEAST_PROFILES = 30
"""With no more measured stocks than this, `anchored` is the depth function."""

Slices = dict[Interval, tuple[FloatArray, FloatArray]]
"""Each slice's stock and its sd."""


@dataclass(frozen=True)
class StockSites:
    places: Places
    cv0: FloatArray
    """As measured."""
    mapped_cv0: FloatArray
    """As the map would have it without that site, which is how it is in every other cell."""
    curves: Curves
    measured: Mapping[Interval, FloatArray]
    """For each slice; NaN where it was not sampled throughout."""
    rock_m: FloatArray

    def usable(self, part: Interval) -> BoolArray:
        """The sites whose measured stock in a slice may be learned from."""
        usable = np.isfinite(self.measured[part])
        # A map of the soil's depth cuts the stocks afterwards, so rock must not count twice.
        return usable if self.curves.soil_depth_m is None else usable & ~(self.rock_m < part[1])

    def take(self, rows: Array) -> Self:
        return replace(
            self,
            places=self.places.take(rows),
            cv0=self.cv0[rows],
            mapped_cv0=self.mapped_cv0[rows],
            curves=self.curves.take(rows),
            measured={part: stocks[rows] for part, stocks in self.measured.items()},
            rock_m=self.rock_m[rows],
        )


@dataclass(eq=False)
class _CorrectedDepthFunction:
    """The depth function's stock, a covariate of the places, plus a model of how it misses."""

    misses: Interpolator | None
    held_out: FloatArray = field(init=False)

    def fit(
        self, places: Places, values: FloatArray, error_variance: FloatArray | None = None
    ) -> Self:
        self.held_out = places.covariates[DEPTH_FUNCTION].astype(np.float64)
        if self.misses is not None:
            self.held_out += self.misses.fit(places, values - self.held_out).held_out
        return self

    def predict(self, places: Places) -> FloatArray:
        stock = places.covariates[DEPTH_FUNCTION].astype(np.float64)
        return stock if self.misses is None else stock + self.misses.predict(places)

    def predict_with_variance(self, places: Places) -> tuple[FloatArray, FloatArray]:
        return self.predict(places), np.zeros(len(places))

    def describe(self) -> dict[str, Any]:
        return {"method": DEPTH_FUNCTION} if self.misses is None else self.misses.describe()


def _anchoring_blend(settings: ModelSettings, covariates: Sequence[str], profiles: int) -> Blend:
    """From members that trust the depth function wholly to one that does not use it."""

    others = [name for name in covariates if name != DEPTH_FUNCTION]
    must_be_smooth = not others or settings.method in ("kriging", "cokriging")
    settings = replace(settings, transform="none")

    def is_default(learner: Learner) -> bool:
        return learner.for_stocks and (learner.is_smooth or not must_be_smooth)

    corrected = _CorrectedDepthFunction(ridge_kriging(settings, covariates))
    fitted = [*members(settings, others, is_default), Member(_CORRECTED, corrected, 1)]
    trust = LEAST_PROFILES / profiles
    prior = trust / (1 - trust) * sum(member.prior for member in fitted)
    return Blend([*fitted, Member(DEPTH_FUNCTION, _CorrectedDepthFunction(None), prior)])


def _adding_up_to(stock: FloatArray, slices: Slices, interval_m: Interval) -> Slices:
    """The slices within an interval, scaled so that they hold its known `stock`."""
    within = {part: found for part, found in slices.items() if is_within(part, interval_m)}
    total = np.sum([mean for mean, _ in within.values()], axis=0)
    factor = stock / np.where(total > 0, total, np.inf)
    return {part: (factor * mean, factor * sd) for part, (mean, sd) in within.items()}


@dataclass(eq=False)
class StockModel:
    """Stocks in kg/m² from the Cv0 map, by `cells`, `points` (Wiese, ch. 3 and 6) or `anchored`.

        cells:     stock = Cv0 · ∫ shape(z) dz
        anchored:  stock = Σ weight · member, fitted to the measured stocks; `cells` is one member

    >>> import pandas as pd
    >>> from socmap.depth.lookup import Lookup
    >>> curves = Curves(Lookup(pd.DataFrame([{"shape": "exponential", "k": 2.495}])), np.array([0]))
    >>> place, cv0 = Places(np.zeros(1), np.zeros(1)), np.array([50.0])
    >>> sites = StockSites(place, cv0, cv0, curves, {}, np.array([np.nan]))
    >>> model = StockModel("cells", [(0, 0.3)], ModelSettings()).fit(sites)
    >>> [(stock, variance)] = model.predict(place, cv0, np.zeros(1), curves)
    >>> stock.round(2).item()
    10.56
    """

    route: str
    intervals_m: Sequence[Interval]
    settings: ModelSettings

    def fit(
        self,
        sites: StockSites,
        only: Sequence[Interval] | None = None,
        without: BoolArray | None = None,
    ) -> Self:
        """With `only`, the slices that those intervals do not rest on are left to the curves.

        Sites `without` are held out. They still count for the choice of model, so that a fold tests
        the kind of model that the map is made with.
        """
        surface = filter(sites.curves.is_surface, self.intervals_m)
        kept = np.ones(len(sites.cv0), bool) if without is None else ~without
        wanted = [*(only or self.intervals_m), *surface]
        self.models = {
            part: self._fit_slice(sites, part, kept)
            if any(is_within(part, i) for i in wanted)
            else None
            for part in slices_of(self.intervals_m)
        }
        return self

    @property
    def needs_covariates(self) -> bool:
        return any(self.models.values())

    def _fit_slice(self, sites: StockSites, part: Interval, kept: BoolArray) -> Interpolator | None:
        if self.route == "cells" or sites.curves.is_surface(part):
            return None
        places = self._inputs(sites.places, sites.mapped_cv0, sites.curves, part)
        if self.route == "points":
            modelled = sites.curves.uncut().stock(sites.cv0, part)
            return self.settings.forest().fit(places.take(kept), modelled[kept])
        profiles, usable = int(sites.usable(part).sum()), sites.usable(part) & kept
        if profiles <= LEAST_PROFILES or usable.sum() < LEAST_PROFILES / 3:
            return None
        blend = _anchoring_blend(self.settings, sorted(places.covariates), profiles)
        return blend.fit(places.take(usable), sites.measured[part][usable])

    def _inputs(self, places: Places, cv0: FloatArray, curves: Curves, part: Interval) -> Places:
        if self.route == "points":
            return places.with_covariate(CV0_MAP, cv0)
        return places.with_covariate(DEPTH_FUNCTION, curves.uncut().stock(cv0, part))

    def predict(
        self, places: Places, cv0: FloatArray, cv0_variance: FloatArray, curves: Curves
    ) -> list[tuple[FloatArray, FloatArray]]:
        """For each interval, the stock in kg/m² and the models' own variance."""
        slices: Slices = {}
        for part, model in self.models.items():
            if model is None:
                slices[part] = curves.stock(cv0, part), curves.stock(np.sqrt(cv0_variance), part)
            else:
                mean, variance = model.predict_with_variance(
                    self._inputs(places, cv0, curves, part)
                )
                share = curves.share_in_soil(part)
                slices[part] = share * np.maximum(mean, 0), share * np.sqrt(variance)
        for interval in filter(curves.is_surface, self.intervals_m):
            slices |= _adding_up_to(curves.stock(cv0, interval), slices, interval)
        results = []
        for interval in self.intervals_m:
            means, sds = zip(*(v for p, v in slices.items() if is_within(p, interval)), strict=True)
            results.append((np.sum(means, axis=0), np.sum(sds, axis=0) ** 2))
        return results

    def describe(self) -> list[dict[str, Any]]:
        return [
            {
                "depth_cm": [round(100 * limit, 6) for limit in part],
                "model": model.describe() if model else {"method": DEPTH_FUNCTION},
            }
            for part, model in self.models.items()
        ]

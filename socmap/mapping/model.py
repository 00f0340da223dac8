"""A target's whole model: its mean, error and limits at any place."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np

from socmap.arrays import Array, BoolArray, FloatArray
from socmap.depth.curves import is_within
from socmap.mapping.area import SurveyedArea
from socmap.mapping.ground import Ground, Modelled, Predictor, Remoteness
from socmap.mapping.validation import HeldOut
from socmap.soil.target import Target
from socmap.uncertainty.error_model import ErrorPredictors
from socmap.uncertainty.intervals import IntervalModel, withheld_spread
from socmap.uncertainty.rock import RockLosses
from socmap.uncertainty.spread import Spread
from socmap.uncertainty.trend.model import Trend
from socmap.uncertainty.untested import Propagated, SurfaceError

SOURCES = ("held_out", "cv0", "depth_model", "pedotransfer", "extrapolation", "soil_depth")


@runtime_checkable
class StatesItsError(Protocol):
    """A predictor of stocks, whose own account stands in where too few stocks were measured."""

    def stated_error(
        self, target: Target, ground: Ground, stock: Modelled, cv0: SurfaceError | None
    ) -> Propagated: ...


@dataclass(frozen=True)
class RockReading:
    """A stock if the profiles that stop early for no stated reason do so on rock."""

    name: str
    predictor: Predictor
    losses: RockLosses


@dataclass(frozen=True)
class Prediction:
    """In the target's unit, at each place."""

    mean: FloatArray
    """If the soil goes on, as it does wherever the stock can be measured."""
    sd: FloatArray
    q05: FloatArray
    q95: FloatArray
    observable: Spread
    """The part of the error that a new site could show."""
    for_totals: Mapping[str, Array]
    """`own` is the sd that held-out sites show. Where a stated error stands in, the places of one
    `group` have the sd `shared` in common."""
    variances: Mapping[str, float]
    """Σ sd² over the places, for each of `SOURCES`."""


@dataclass(frozen=True)
class MapModel:
    """It holds no raster, and fits each of its parts when that part is first needed."""

    target: Target
    predictor: Predictor
    sites: Ground
    held_out: HeldOut
    area: SurveyedArea | None = None
    """None for a borrowed model, from which no place is remote."""
    density_error: tuple[float, float] = (0.0, 0.0)
    """The relative sd from estimated bulk density, and the part of it that all cells share."""
    surface: "MapModel | None" = None
    """Cv0's, for a stock that rests on it."""
    if_rock: RockReading | None = None
    other_stocks: Sequence["MapModel"] = field(default=(), compare=False, repr=False)
    """A stock's limits are never below those of a stock within its depths."""

    @cached_property
    def intervals(self) -> IntervalModel:
        return IntervalModel.fit(
            self._at_held_out_sites,
            self.target.values,
            self.density_error[0],
            has_fallback=isinstance(self.predictor, StatesItsError),
            bounds=self.target.bounds,
        )

    @property
    def evidence(self) -> list[tuple[float, "MapModel"]]:
        """Whose sites speak for its errors, with weights: its own, and Cv0's if those are few."""
        trust = self.intervals.trust
        both = (trust, self), (1 - trust, self.surface)
        return [(weight, model) for weight, model in both if weight and model]

    @cached_property
    def trends(self) -> list[tuple[float, Trend]]:
        """One for each of `evidence`. There are none without a map, or for a borrowed model."""
        return [
            (weight, replace(model._trend, is_borrowed=model is not self))
            for weight, model in self.evidence
            if model._trend
        ]

    @cached_property
    def _trend(self) -> Trend | None:
        if self.area is None or self.area.map_sample is None:
            return None
        values, fold = self.target.values, self.held_out.fold
        measured, can_be_negative = np.isfinite(values), self.target.bounds[0] < 0
        sites, ground = self.area.sites.take(measured), self.area.map_sample
        return Trend.fit(sites, values[measured], fold[measured], ground, can_be_negative)

    def modelled(self, ground: Ground) -> Modelled:
        return ground.modelled_by(self.predictor, self.target.name)

    def predict(self, ground: Ground, known: dict[str, Prediction] | None = None) -> Prediction:
        """The mean, sd and 90 % limits. `known` saves work between the models of one ground."""
        known = {} if known is None else known
        own = self._by_itself(ground, known)
        for other in self.other_stocks:
            if is_within(other.target.interval_m, self.target.interval_m):
                inner = other._by_itself(ground, known)
                q05, q95 = np.maximum(own.q05, inner.q05), np.maximum(own.q95, inner.q95)
                own = replace(own, q05=q05, q95=q95)
        return own

    @cached_property
    def withheld_error(self) -> Spread:
        """At each held-out site, from a calibration on the other folds alone."""
        observed, fold = self.target.values, self.held_out.fold
        return withheld_spread(
            self._at_held_out_sites, observed, fold, self._stated_at_sites, self.target.bounds
        )

    @property
    def sd_at_sites(self) -> FloatArray:
        """What the map's own calibration expects of each held-out error."""
        return self.intervals.observable_spread(self._at_held_out_sites, self._stated_at_sites).sd

    @property
    def _at_held_out_sites(self) -> ErrorPredictors:
        remote = self.area.held_out if self.area else np.zeros((2, len(self.sites)))
        return ErrorPredictors(self.held_out.predicted, self.held_out.variance, *remote)

    @cached_property
    def _stated_at_sites(self) -> Spread | None:
        if not isinstance(self.predictor, StatesItsError):
            return None
        stock = Modelled(self.held_out.predicted, self.held_out.variance)
        surface = self.surface
        cv0 = (surface.held_out.predicted, surface.withheld_error) if surface else None
        return self.predictor.stated_error(self.target, self.sites, stock, cv0).spread

    def _by_itself(self, ground: Ground, known: dict[str, Prediction]) -> Prediction:
        if self.target.name not in known:
            known[self.target.name] = self._with_every_error(ground, known)
        return known[self.target.name]

    def _with_every_error(self, ground: Ground, known: dict[str, Prediction]) -> Prediction:
        modelled = self.modelled(ground)
        mean = modelled.mean
        remote = self.area.remoteness(ground) if self.area else Remoteness.none(len(ground))
        for_totals: dict[str, Array] = {}
        variances = dict.fromkeys(SOURCES, 0.0)

        stated, doubt = None, 1 - self.intervals.trust
        if doubt and isinstance(self.predictor, StatesItsError):
            surface = self.surface._by_itself(ground, known) if self.surface else None
            cv0 = (surface.mean, surface.observable) if surface else None
            found = self.predictor.stated_error(self.target, ground, modelled, cv0)
            stated = found.spread
            for_totals |= {"shared": doubt**0.5 * found.shared_sd, "group": found.group}
            variances["depth_model"] = doubt * _sum_of_squares(found.depth_sd)
            variances["cv0"] = doubt * _sum_of_squares(stated.sd) - variances["depth_model"]

        def count(source: str, so_far: Spread) -> Spread:
            variances[source] = _sum_of_squares(so_far.sd) - sum(variances.values())
            return so_far

        here = ErrorPredictors(mean, modelled.variance, remote.dissimilarity, remote.distance_m)
        observable = count("held_out", self.intervals.observable_spread(here, stated))
        spread = count("pedotransfer", self.intervals.with_pedotransfer(observable, mean))
        unshared = spread.sd**2 - (self.density_error[1] * mean) ** 2
        for_totals["own"] = np.sqrt(np.maximum(unshared, 0))
        spread = count("extrapolation", spread.plus(self._untested(ground, mean, remote.inside)))
        centre = mean
        if self.if_rock:
            loss = mean - ground.modelled_by(self.if_rock.predictor, self.if_rock.name).mean
            spread = count("soil_depth", self.if_rock.losses.spanned(spread, loss))
            centre = mean - loss / 2
        q05, q95 = spread.limits(centre, self.target.bounds)
        return Prediction(mean, spread.sd, q05, q95, observable, for_totals, variances)

    def _untested(self, ground: Ground, mean: FloatArray, inside: BoolArray) -> Spread:
        """The trend's error beyond that at held-out sites, where those cannot speak for a place."""
        variance, outside = np.zeros(len(ground)), ~inside
        places = ground.places.take(outside)
        for weight, trend in self.trends:
            variance[outside] += weight * trend.untested_variance(places, mean[outside])
        return Spread.normal(np.sqrt(variance))


def beside_each_other(stocks: Iterable[MapModel]) -> list[MapModel]:
    """The models of a run's stocks, each knowing the others."""
    models: list[MapModel] = []
    models += [replace(stock, other_stocks=models) for stock in stocks]
    return models


def _sum_of_squares(values: FloatArray) -> float:
    return float(np.square(values, dtype=np.float64).sum())

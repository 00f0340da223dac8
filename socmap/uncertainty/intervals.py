"""A layer's cell errors: calibrated where it was measured, propagated where it was not."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from socmap.arrays import FloatArray, IntArray
from socmap.uncertainty.error_model import ErrorModel, ErrorPredictors
from socmap.uncertainty.spread import NOT_NEGATIVE, Spread, ValueRange, interval_score

FEWEST_SITES = 3
SITES_FOR_FULL_TRUST = 30
GROUPS_WITHIN_ONE_FOLD = 5


@dataclass(frozen=True)
class IntervalModel:
    """The error of a cell, in the map's unit: calibrated, propagated, or a mixture of the two.

        sd² = trust · calibrated² + (1 − trust) · propagated² + (pedotransfer · mean)²

    >>> same = ErrorPredictors(np.full(40, 10.0), np.zeros(40), np.zeros(40), np.zeros(40))
    >>> model = IntervalModel.fit(same, 10 + 3 * (-1.0) ** np.arange(40), pedotransfer=0.4)
    >>> model.with_pedotransfer(model.observable_spread(same), same.predicted).sd.round(6).item(0)
    5.0
    """

    model: ErrorModel | None
    trust: float
    """The weight of `model` against the propagated error: 0 with 2 held-out sites, 1 with 30."""
    pedotransfer: float
    """Relative sd from estimated bulk density. The held-out values share it, so cannot show it."""

    @classmethod
    def fit(
        cls,
        indicators: ErrorPredictors,
        observed: FloatArray,
        pedotransfer: float = 0.0,
        *,
        has_fallback: bool = False,
        bounds: ValueRange = NOT_NEGATIVE,
    ) -> Self:
        """From held-out predictions. `observed` is NaN where nothing was measured.

        With `has_fallback`, `spread` will be given the propagated error, which then stands in for
        as much of the calibration as is lacking.
        """
        errors = observed - indicators.predicted
        tested = np.isfinite(errors)
        count = int(tested.sum())
        ramp = (count - FEWEST_SITES + 1) / (SITES_FOR_FULL_TRUST - FEWEST_SITES + 1)
        trust = float(np.clip(ramp, 0, 1)) if has_fallback else 1.0
        if trust == 0:
            return cls(None, 0.0, pedotransfer)
        if count == 0:
            raise ValueError("A layer needs held-out errors or a propagated error.")
        model = ErrorModel.fit(indicators.take(tested), errors[tested], bounds[0])
        return cls(model, trust, pedotransfer)

    def observable_spread(
        self, indicators: ErrorPredictors, propagated: Spread | None = None
    ) -> Spread:
        """Of the difference between the map and a new site measured as the survey's were."""
        parts = []
        if self.model is not None:
            parts.append(self.model.spread(indicators).scaled(self.trust**0.5))
        if self.trust < 1:
            if propagated is None:
                raise ValueError("Too few sites were measured to do without a propagated error.")
            parts.append(propagated.scaled((1 - self.trust) ** 0.5))
        return parts[0] if len(parts) == 1 else parts[0].plus(parts[1])

    def with_pedotransfer(self, observable: Spread, mean: FloatArray) -> Spread:
        if self.pedotransfer == 0:
            return observable
        return observable.plus(Spread.lognormal(mean, self.pedotransfer))


def propagated_spread(
    stock: FloatArray, cv0: FloatArray, cv0_spread: Spread, depth_relative_sd: FloatArray
) -> Spread:
    """For stock = Cv0 × a depth factor: relative variance r₁² + r₂² + r₁²·r₂², being a product."""
    factor = np.divide(stock, cv0, out=np.zeros(len(stock)), where=cv0 > 0)
    from_cv0 = cv0_spread.scaled(factor * np.sqrt(1 + depth_relative_sd**2))
    return from_cv0.plus(Spread.lognormal(stock, depth_relative_sd))


def withheld_spread(
    indicators: ErrorPredictors,
    observed: FloatArray,
    fold: IntArray,
    propagated: Spread | None = None,
    bounds: ValueRange = NOT_NEGATIVE,
) -> Spread:
    """At each held-out site, from a calibration on the other folds; NaN at the rest."""
    held_out = np.isfinite(indicators.predicted)
    if len(np.unique(fold[held_out])) == 1:
        fold = np.cumsum(held_out) % GROUPS_WITHIN_ONE_FOLD
    sd, below, above = np.full((3, len(observed)), np.nan)
    for label in np.unique(fold[held_out]):
        withheld = held_out & (fold == label)
        others = np.where(held_out & ~withheld, observed, np.nan)
        if propagated is None and np.isnan(others).all():
            continue
        calibration = IntervalModel.fit(
            indicators, others, has_fallback=propagated is not None, bounds=bounds
        )
        spread = calibration.observable_spread(indicators, propagated)
        for target, values in ((sd, spread.sd), (below, spread.below), (above, spread.above)):
            target[withheld] = values[withheld]
    return Spread(sd, below, above)


def interval_scores(observed: FloatArray, low: FloatArray, high: FloatArray) -> dict[str, float]:
    """Coverage as a share, mean width and interval score. Empty if no site has limits."""
    scored = np.isfinite(observed + low + high)
    if not scored.any():
        return {}
    observed, low, high = observed[scored], low[scored], high[scored]
    return {
        "coverage_90": float(np.mean((low <= observed) & (observed <= high))),
        "interval_width": float(np.mean(high - low)),
        "interval_score": interval_score(observed, low, high),
    }

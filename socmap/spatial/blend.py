"""A weighted mean of interpolators, with weights from their held-out predictions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit

from socmap.arrays import FloatArray
from socmap.spatial.interpolator import Interpolator, Places

CONSTANT = "constant"
_PRIOR_SD = 0.15
# A member with less is not worth evaluating in every cell.
_LEAST_WEIGHT = 0.05
_SLOPE_SD = 0.25


def convex_weights(
    held_out: Mapping[str, FloatArray], values: FloatArray, prior: Mapping[str, float]
) -> dict[str, float]:
    """Weights w ≥ 0 with sum 1 that minimise |values − Σ w·held_out|²/σ² + |w − prior|²/0.15².

    Members' errors are strongly correlated, so plain least squares would follow noise in a small
    survey. The prior holds the weights until the data can move them.

    >>> values = np.arange(200.0)
    >>> convex_weights({"good": values + 1, "poor": values[::-1]}, values, {"poor": 1})
    {'good': 1.0, 'poor': 0.0}
    """
    errors = np.column_stack(list(held_out.values())) - values[:, None]
    sigma = max(np.sqrt(np.mean(errors**2, axis=0).min()), 1e-9 * np.abs(values).max(), 1e-30)
    count = len(held_out)
    start = np.array([prior.get(name, 0.0) for name in held_out])
    # With Σw = 1 both terms are |M·w|², whose least on the simplex is this solution, rescaled.
    terms = np.vstack([errors / sigma, (np.eye(count) - start[:, None]) / _PRIOR_SD])
    design = np.vstack([terms / np.sqrt(len(terms)), np.ones(count)])
    weights = nnls(design, np.r_[np.zeros(len(terms)), 1.0], maxiter=100 * count)[0]
    weights = np.where(weights < _LEAST_WEIGHT * weights.sum(), 0, weights)
    return dict(zip(held_out, (weights / weights.sum()).tolist(), strict=True))


def share_of_pattern(held_out: FloatArray, values: FloatArray) -> float:
    """How much of a model's pattern to keep. The rest of the weight goes to the sites' mean.

    Let b be the slope of the values on their held-out predictions, both less the mean of the other
    sites. It is 0 if the pattern is noise, and about 1 (± 0.25) if it is real. The share is the
    chance that it is real, from even odds and the fitted slope, times the slope to be expected if
    it is. It is at most 1.

    >>> signal, noise, other = np.random.default_rng(0).normal(size=(3, 200))
    >>> share_of_pattern(signal, signal + noise / 4), share_of_pattern(other, signal + noise)
    (1.0, 0.0)
    """
    others_mean = _mean_of_others(values)
    pattern, observed = held_out - others_mean, values - others_mean
    if not (pattern.any() and np.ptp(values)):
        return 1.0
    squares = float(pattern @ pattern)
    slope = float(pattern @ observed) / squares
    # White's standard error, since rich soils scatter more.
    variance = float(np.sum((pattern * (observed - slope * pattern)) ** 2)) / squares**2
    if_noise, if_real = max(variance, 1e-12), variance + _SLOPE_SD**2
    log_odds = slope**2 / if_noise - (slope - 1) ** 2 / if_real + np.log(if_noise / if_real)
    slope_if_real = (slope * _SLOPE_SD**2 + variance) / if_real
    kept = float(expit(log_odds / 2) * min(slope_if_real, 1)) if slope > 0 else 0.0
    return float(round(kept)) if min(kept, 1 - kept) < _LEAST_WEIGHT else kept


def _mean_of_others(values: FloatArray) -> FloatArray:
    return (values.sum() - values) / max(len(values) - 1, 1)


@dataclass(frozen=True)
class Member:
    name: str
    model: Interpolator
    prior: float = 0.0
    """Its weight before the data speak, relative to the other members' priors."""
    corrects: str | None = None
    """An earlier member. `model` then maps that one's held-out misses, and this is their sum."""


class Blend:
    """A weighted mean of members, stacked on their held-out predictions (Breiman 1996).

        mean = Σ weight · member,    weight ≥ 0,  Σ weight = 1

    The mean is in the unit of the values, and `convex_weights` gives the weights. The sites' mean
    joins as a last member, with the weight that `share_of_pattern` leaves it. The variance, the
    importances and the warnings are the first member's: a forest's cost nothing extra per cell.

    >>> from socmap.spatial.forest.model import Forest
    >>> from socmap.spatial.kriging.model import Kriging
    >>> x, y, noise = np.random.default_rng(0).uniform(0, 100, (3, 80))
    >>> blend = Blend([Member("forest", Forest(50), 1), Member("kriging", Kriging(), 1)])
    >>> blend.fit(Places(x, y, {"noise": noise}), np.sin(x / 20)).weights
    {'forest': 0.0, 'kriging': 1.0, 'constant': 0.0}
    """

    def __init__(self, members: Sequence[Member]) -> None:
        self.members = members

    def fit(
        self, places: Places, values: FloatArray, error_variance: FloatArray | None = None
    ) -> Self:
        held_out: dict[str, FloatArray] = {}
        for member in self.members:
            base = held_out[member.corrects] if member.corrects else 0.0
            fitted = member.model.fit(places, values - base, error_variance)
            held_out[member.name] = base + fitted.held_out
        total = sum(member.prior for member in self.members)
        prior = {
            one.name: one.prior / total if total else 1 / len(held_out) for one in self.members
        }
        weights = convex_weights(held_out, values, prior)
        blended = np.sum([weights[name] * held_out[name] for name in held_out], axis=0)
        kept, self._constant = share_of_pattern(blended, values), float(values.mean())
        self.weights = {name: kept * own for name, own in weights.items()} | {CONSTANT: 1 - kept}
        self.held_out = kept * blended + (1 - kept) * _mean_of_others(values)
        # A model also counts through the members that correct it.
        self._shares = dict(self.weights)
        for member in reversed(self.members):
            if member.corrects:
                self._shares[member.corrects] += self._shares[member.name]
        self.warnings = getattr(self.members[0].model, "warnings", [])
        return self

    def predict(self, places: Places) -> FloatArray:
        return self.predict_with_variance(places)[0]

    def predict_with_variance(self, places: Places) -> tuple[FloatArray, FloatArray]:
        first, *others = self.members
        mean, variance = first.model.predict_with_variance(places)
        mean = self._shares[first.name] * mean + self._shares[CONSTANT] * self._constant
        for member in others:
            if self._shares[member.name]:
                mean += self._shares[member.name] * member.model.predict(places)
        return mean, variance

    def predict_each(self, places: Places) -> dict[str, FloatArray]:
        """Every member's own prediction, for comparing them."""
        each: dict[str, FloatArray] = {}
        for member in self.members:
            base = each[member.corrects] if member.corrects else 0.0
            each[member.name] = base + member.model.predict(places)
        return each | {CONSTANT: np.full(len(places), self._constant)}

    def describe(self) -> dict[str, Any]:
        members = {member.name: member.model.describe() for member in self.members}
        first = self.members[0].name
        used = [members[name] for name in members if self._shares[name]]
        return {
            "method": "blend",
            "title": "a blend",
            "sentences": list(dict.fromkeys(s for one in used for s in one.get("sentences", ()))),
            "weights": self.weights,
            "importances": members[first].get("importances"),
            "importances_weight": self._shares[first],
            "members": members,
        }

"""A weighted mean of interpolators, with weights from their held-out predictions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.optimize import nnls

from socmap.arrays import FloatArray
from socmap.spatial.interpolator import Interpolator, Places

_PRIOR_SD = 0.15
# A member with less is not worth evaluating in every cell.
_LEAST_WEIGHT = 0.05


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

    The mean is in the unit of the values, and `convex_weights` gives the weights. The variance, the
    importances and the warnings are the first member's: a forest's cost nothing extra per cell.

    >>> from socmap.spatial.forest.model import Forest
    >>> from socmap.spatial.kriging.model import Kriging
    >>> x, y, noise = np.random.default_rng(0).uniform(0, 100, (3, 80))
    >>> blend = Blend([Member("forest", Forest(50), 1), Member("kriging", Kriging(), 1)])
    >>> blend.fit(Places(x, y, {"noise": noise}), np.sin(x / 20)).weights
    {'forest': 0.0, 'kriging': 1.0}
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
        prior = {member.name: member.prior / total for member in self.members}
        self.weights = convex_weights(held_out, values, prior)
        self.held_out = np.sum([self.weights[name] * held_out[name] for name in held_out], axis=0)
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
        mean = self._shares[first.name] * mean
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
        return each

    def describe(self) -> dict[str, Any]:
        members = {member.name: member.model.describe() for member in self.members}
        first = self.members[0].name
        used = [members[name] for name, share in self._shares.items() if share]
        return {
            "method": "blend",
            "title": "a blend",
            "sentences": list(dict.fromkeys(s for one in used for s in one.get("sentences", ()))),
            "weights": self.weights,
            "importances": members[first].get("importances"),
            "importances_weight": self._shares[first],
            "members": members,
        }

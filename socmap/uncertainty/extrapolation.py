"""How far a place lies beyond the sites, where held-out errors cannot speak for it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from socmap.arrays import BoolArray, FloatArray
from socmap.spatial.interpolator import Places

CHANCE = 0.05
"""How often sites drawn at random are taken to have missed one end of some covariate."""
GROUND_WEIGHT = 0.8
"""Carbon follows position less closely than it follows its covariates."""
BELOW_KNOWN_SURFACE = 2 / 3
"""The weight of an excess over the profiles alone, where surface samples tell part of the story."""
SCATTER_PER_EXCESS = 1.25
"""Sites that miss part of the ground also miss part of its scatter."""
FURTHEST = 1.4
SHARE_THAT_MATTERS = 0.1
"""Of the map, outside the area of applicability."""
_TRIALS = 8
_FEWEST_INSIDE = 10
_FAR_PER_SPACING = (np.log(100) / np.log(2)) ** 0.5
"""Among random sites, the 99th percentile of the distance to the nearest over its median."""


@dataclass(frozen=True)
class _Gap:
    """One end of a covariate that the sites have missed."""

    name: str
    values: FloatArray
    scores: FloatArray
    """How far beyond the sites each value is, in normal scores of the map's values."""


@dataclass(frozen=True)
class SampledRange:
    """The excess e of a place: how many of the map's standard deviations it lies beyond the sites.

    It is the larger of two, and 0 nearly everywhere if the sites were drawn at random.

    - Beyond a covariate's sampled range, if n random sites would hardly have missed the share q of
      the map that lies there: (1 − q)ⁿ < 0.05/(2·covariates).
    - Further on the ground from any site than n random sites leave all but 1 % of the map.

    >>> x = np.linspace(0, 1000, 1001)
    >>> ground = Places(x, 0 * x, {"height": x})
    >>> sampled = SampledRange.fit(ground.take(slice(0, 501, 10)), ground)
    >>> sampled.beyond_covariates(ground.take(np.array([200, 841]))).round(1)
    array([0., 1.])
    """

    gaps: list[_Gap]
    near_m: float
    extent_m: float
    """The sd of the map's coordinates."""

    @classmethod
    def fit(cls, sites: Places, ground: Places, is_inside: BoolArray | None = None) -> Self:
        """`ground` is a sample of the map's cells. By default all the sites lie on the map."""
        count = len(np.unique(sites.xy.round(2), axis=0))
        names = [name for name in sites.covariates if sites.kind(name) == "continuous"]
        gaps = []
        for name in names:
            values, sampled = np.sort(ground.covariates[name]), sites.covariates[name]
            for sign, edge in ((1, sampled.max()), (-1, sampled.min())):
                beyond = values[sign * values > sign * edge][::sign]
                share = len(beyond) / (len(values) + 1)
                if (1 - share) ** count < CHANCE / (2 * len(names)):
                    tail = np.arange(len(beyond), 0, -1) / (len(values) + 1)
                    scores = np.r_[0, ndtri(share) - ndtri(tail)]
                    gaps.append(_Gap(name, np.r_[edge, beyond][::sign], scores[::sign]))

        xy, random = ground.xy, np.random.default_rng(0)
        extent_m = float(np.sqrt(xy.var(axis=0).mean())) or 1.0
        if is_inside is not None and not is_inside.all():
            count = len(np.unique(sites.xy[is_inside].round(2), axis=0))
            if count < _FEWEST_INSIDE:
                places = np.unique(sites.xy.round(2), axis=0)
                spacing_m = np.median(KDTree(places).query(places, k=2)[0][:, 1])
                return cls(gaps, float(_FAR_PER_SPACING * spacing_m), extent_m)
        # The sample of cells cannot stand in for more sites than this; distance goes with 1/√n.
        drawn = min(count, max(len(xy) // 8, 1))
        trials = [
            KDTree(random.choice(xy, drawn, replace=False)).query(xy)[0] for _ in range(_TRIALS)
        ]
        near_m = float(np.quantile(trials, 0.99)) * (drawn / count) ** 0.5
        return cls(gaps, near_m, extent_m)

    def beyond_covariates(self, places: Places) -> FloatArray:
        found = [
            np.interp(places.covariates[gap.name], gap.values, gap.scores) for gap in self.gaps
        ]
        return np.max([np.zeros(len(places)), *found], axis=0)

    def beyond_ground(self, distance_m: FloatArray) -> FloatArray:
        return GROUND_WEIGHT * np.maximum(distance_m - self.near_m, 0) / self.extent_m


def extrapolation_sd(excess: FloatArray, mean: FloatArray, relative_sd: float) -> FloatArray:
    """An error that all places share: about the measured values' scatter, for each unit of excess.

    It levels off, since no trend goes on for ever.

    >>> extrapolation_sd(np.array([0, 0.1, 100]), np.full(3, 10.0), relative_sd=0.3).round(2)
    array([0.  , 0.37, 5.25])
    """
    return SCATTER_PER_EXCESS * relative_sd * np.abs(mean) * FURTHEST * np.tanh(excess / FURTHEST)

"""Which places lie beyond the sites, where held-out errors cannot speak for them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from socmap.arrays import BoolArray, FloatArray
from socmap.spatial.interpolator import Places

CHANCE = 0.05
"""How often sites drawn at random are taken to have missed one end of some covariate."""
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
    sign: int
    """1 for the upper end, and −1 for the lower."""
    edge: float


@dataclass(frozen=True)
class SampledRange:
    """The ground that the sites reach: nearly all of the map, if they were drawn at random.

    A place is beyond it in two ways.

    - Beyond a covariate's sampled range, if n random sites would hardly have missed the share q of
      the map that lies there: (1 − q)ⁿ < 0.05/(2·covariates).
    - Further on the ground from any site than n random sites leave all but 1 % of the map.

    >>> x = np.linspace(0, 1000, 1001)
    >>> ground = Places(x, 0 * x, {"height": x})
    >>> sampled = SampledRange.fit(ground.take(slice(0, 501, 10)), ground)
    >>> sampled.holds(ground.take(np.array([200, 841])), distance_m=np.zeros(2))
    array([ True, False])
    """

    gaps: list[_Gap]
    near_m: float

    @classmethod
    def fit(cls, sites: Places, ground: Places, is_inside: BoolArray | None = None) -> Self:
        """`ground` is a sample of the map's cells. By default all the sites lie on the map."""
        count = len(np.unique(sites.xy.round(2), axis=0))
        names = [name for name in sites.covariates if sites.kind(name) == "continuous"]
        gaps = []
        for name in names:
            values, sampled = ground.covariates[name], sites.covariates[name]
            for sign, edge in ((1, sampled.max()), (-1, sampled.min())):
                share = np.sum(sign * values > sign * edge) / (len(values) + 1)
                if (1 - share) ** count < CHANCE / (2 * len(names)):
                    gaps.append(_Gap(name, sign, edge))

        xy, random = ground.xy, np.random.default_rng(0)
        if is_inside is not None and not is_inside.all():
            count = len(np.unique(sites.xy[is_inside].round(2), axis=0))
            if count < _FEWEST_INSIDE:
                places = np.unique(sites.xy.round(2), axis=0)
                spacing_m = np.median(KDTree(places).query(places, k=2)[0][:, 1])
                return cls(gaps, float(_FAR_PER_SPACING * spacing_m))
        # The sample of cells cannot stand in for more sites than this; distance goes with 1/√n.
        drawn = min(count, max(len(xy) // 8, 1))
        trials = [
            KDTree(random.choice(xy, drawn, replace=False)).query(xy)[0] for _ in range(_TRIALS)
        ]
        near_m = float(np.quantile(trials, 0.99)) * (drawn / count) ** 0.5
        return cls(gaps, near_m)

    def holds(self, places: Places, distance_m: FloatArray) -> BoolArray:
        """`distance_m` is to the nearest site."""
        is_within = distance_m <= self.near_m
        for gap in self.gaps:
            is_within &= gap.sign * places.covariates[gap.name] <= gap.sign * gap.edge
        return is_within

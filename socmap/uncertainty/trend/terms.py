"""The terms of the trend: a level, smooth waves over the ground, covariates and classes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from socmap.arrays import FloatArray, IntArray
from socmap.spatial.interpolator import Places

WAVES = 48
"""They follow patterns down to about an eighth of the ground's width."""
_MARGIN = 0.1
"""Cosines are level at their ends, so the ends lie this share outside the ground."""
_NARROWEST = 0.05
_FURTHEST_SDS = 4.0
"""No trend goes on for ever, and a few wild cells must not decide a total's error."""
_MOST_CLASSES = 60


@dataclass(frozen=True)
class TrendTerms:
    """Each but the level has an sd of about 1 or less over the map.

    The waves are the cosines of lowest frequency on a rectangle around the sites and the map. A
    random field is nearly their sum with random weights (Solin and Särkkä 2020).
    """

    corner_m: FloatArray
    span_m: FloatArray
    half_cycles: IntArray
    """Of each wave, along x and along y."""
    centres_and_sds: Mapping[str, tuple[float, float]]
    classes: Mapping[str, FloatArray]

    @classmethod
    def of(cls, sites: Places, ground: Places) -> Self:
        """`ground` is a sample of the map's cells."""
        xy = np.vstack([sites.xy, ground.xy])
        extent_m = np.ptp(xy, axis=0)
        extent_m = np.maximum(extent_m, _NARROWEST * extent_m.max() or 1.0)
        span_m = (1 + 2 * _MARGIN) * extent_m
        pairs = np.indices((WAVES + 1, WAVES + 1)).reshape(2, -1).T[1:]
        lowest = np.argsort(np.hypot(*(pairs / span_m).T), kind="stable")[:WAVES]

        scales, classes = {}, {}
        # Columns of the survey's table are covariates that no map has.
        for name in (name for name in sites.covariates if name in ground.covariates):
            at_sites, on_map = sites.covariates[name], ground.covariates[name].astype(np.float64)
            if sites.kind(name) == "categorical":
                codes, counts = np.unique(np.r_[on_map, at_sites], return_counts=True)
                classes[name] = codes[np.argsort(-counts, kind="stable")[:_MOST_CLASSES]]
            elif sites.kind(name) == "continuous":
                # Sites outside a small map may vary far more than the map does.
                sd = max(on_map.std(), np.sqrt(np.mean((at_sites - on_map.mean()) ** 2)))
                scales[name] = float(on_map.mean()), float(sd) or 1.0
        return cls(xy.min(axis=0) - _MARGIN * extent_m, span_m, pairs[lowest], scales, classes)

    @property
    def frequencies(self) -> FloatArray:
        """Of the waves, in radians per metre."""
        return np.hypot(*(np.pi * self.half_cycles / self.span_m).T)

    @property
    def finest_m(self) -> float:
        """The width of the narrowest wave's crest. Finer patterns are beyond the trend."""
        return float(np.pi / self.frequencies.max())

    @property
    def area_m2(self) -> float:
        """Of the rectangle, without its margin."""
        return float(np.prod(self.span_m / (1 + 2 * _MARGIN)))

    @property
    def first_class(self) -> int:
        return 1 + WAVES + len(self.centres_and_sds)

    def __len__(self) -> int:
        return self.first_class + sum(len(codes) for codes in self.classes.values())

    def at(self, places: Places) -> FloatArray:
        """A row for each term and a column for each place, in single precision."""
        terms = np.empty((len(self), len(places)), np.float32)
        rows = iter(terms)
        next(rows)[:] = 1
        along_x, along_y = self._cosines(places.x, 0), self._cosines(places.y, 1)
        for across, up in self.half_cycles:
            np.multiply(along_x[across], along_y[up], out=next(rows))
        for name, (centre, sd) in self.centres_and_sds.items():
            scaled = (places.covariates[name] - centre) / sd
            np.clip(scaled, -_FURTHEST_SDS, _FURTHEST_SDS, out=next(rows))
        for name, codes in self.classes.items():
            for code in codes.astype(np.float32):
                next(rows)[:] = places.covariates[name] == code
        return terms

    def _cosines(self, position_m: FloatArray, axis: int) -> FloatArray:
        angle = np.pi * (position_m - self.corner_m[axis]) / self.span_m[axis]
        multiples = np.arange(self.half_cycles[:, axis].max() + 1, dtype=np.float32)
        cosines = np.cos(multiples[:, None] * angle.astype(np.float32))
        cosines[1:] *= np.float32(np.sqrt(2))
        return cosines

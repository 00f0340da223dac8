"""A target's trend, fitted beside its map to say how wrong that may be over large areas."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from socmap.arrays import FloatArray, IntArray
from socmap.spatial.interpolator import Places
from socmap.uncertainty.trend.posterior import fit_posterior
from socmap.uncertainty.trend.scale import PowerScale, scales_for
from socmap.uncertainty.trend.terms import TrendTerms

_SITES_IN_A_PATCH = 2
_BATCH = 8192
"""Places whose terms fit in the processor's cache."""


@dataclass(frozen=True)
class TrendAt:
    """At a batch of places, in the target's unit."""

    rows: slice
    terms: FloatArray
    size: FloatArray
    """The change in the value for each unit of error in the trend."""
    shift: FloatArray
    """The trend's value less the map's."""


@dataclass(frozen=True)
class Trend:
    """score(value) = Σ weight · term + a patch's part + a site's own, all normal.

    The map stays the estimate. This model gives the error that places have in common: that of
    the weights, which is small among the sites and grows with the distance from them, on the
    ground and in each covariate.
    """

    terms: TrendTerms
    scale: PowerScale
    weights: FloatArray
    root: FloatArray
    """|root · terms|² is the variance of the trend."""
    scatter: float
    held_out_variance: float
    """Of the trend at a held-out site. The map's held-out errors hold this much already."""
    map_variance: float
    """The trend's, on average over the map."""
    mean_terms: FloatArray
    """Over the sites."""
    relative_sd: float
    """Of the sites' values; 0 if they may be of either sign."""
    spacing_m: float
    is_borrowed: bool = False
    """Whether it is Cv0's, and lends its relative errors to a stock with too few sites."""

    @classmethod
    def fit(
        cls,
        sites: Places,
        values: FloatArray,
        fold: IntArray,
        ground: Places,
        can_be_negative: bool = False,
    ) -> Self:
        """`ground` is a sample of the map's cells."""
        terms, scales = TrendTerms.of(sites, ground), scales_for(values, can_be_negative)
        spacing_m = float(np.sqrt(terms.area_m2 / len(sites)))
        side_m = min(terms.finest_m, _SITES_IN_A_PATCH**0.5 * spacing_m)
        patch = np.unique((sites.xy - terms.corner_m) // side_m @ [1, 1j], return_inverse=True)[1]
        scores = np.column_stack([scale.scores(values) for scale in scales])
        at_sites = terms.at(sites).T.astype(np.float64)
        found = fit_posterior(terms, at_sites, scores, patch, fold)
        variances, axes = np.linalg.eigh(found.covariance)
        root = (axes * np.sqrt(np.maximum(variances, 0))).T
        return cls(
            terms=terms,
            scale=scales[found.scale],
            weights=found.weights,
            root=root,
            scatter=found.scatter,
            held_out_variance=float(found.held_out_variance.mean()),
            map_variance=float(np.sum((root @ terms.at(ground)) ** 2) / len(ground)),
            mean_terms=at_sites.mean(axis=0),
            relative_sd=float(values.std() / values.mean()) if len(scales) > 1 else 0.0,
            spacing_m=spacing_m,
        )

    @property
    def local_share(self) -> float:
        """The share of a held-out error's variance that is not the trend's."""
        return self.scatter / (self.scatter + self.held_out_variance)

    def at(self, places: Places, mapped: FloatArray) -> Iterator[TrendAt]:
        """`mapped` is the map's value at each place."""
        for start in range(0, len(places), _BATCH):
            rows = slice(start, start + _BATCH)
            terms, own = self.terms.at(places.take(rows)), mapped[rows]
            score = np.einsum("t,tp->p", self.weights, terms)
            expected = self.scale.expected(score, self.scatter + self.map_variance)
            if self.is_borrowed:
                expected = np.maximum(expected, self.scale.unit / 10)
                size = own * self.scale.slope(expected) / expected
                yield TrendAt(rows, terms, size, np.zeros(len(own)))
            else:
                yield TrendAt(rows, terms, self.scale.slope((own + expected) / 2), expected - own)

    def untested_variance(self, places: Places, mapped: FloatArray) -> FloatArray:
        """At each place, what the trend's variance has over that at a held-out site."""
        variance = np.zeros(len(places))
        for batch in self.at(places, mapped):
            of_trend = np.sum((self.root @ batch.terms) ** 2, axis=0)
            variance[batch.rows] = batch.size**2 * np.maximum(of_trend - self.held_out_variance, 0)
        return variance

"""Bayesian regression on the trend's terms, averaged over the priors that the sites allow."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import softmax

from socmap.arrays import FloatArray, IntArray
from socmap.uncertainty.trend.terms import TrendTerms

_PRIOR_COUNTS = {"scatter": 2.0, "waves": 0.3, "covariates": 3.0, "classes": 0.3}
"""Dirichlet, on the shares of the variance. Where sites cannot tell a covariate's trend from a
drift over the ground, it favours the covariate, which carries further."""
_COUNT_OF_EACH_COVARIATE = 2.0
_PATCH_RATIOS = (0.0, 0.15, 0.4, 1.0)
"""The variance that the sites of one patch share, over what each has by itself."""
_UNKNOWN_LEVEL = 1e6
_DRAWS = 96
_KEPT = 20


@dataclass(frozen=True)
class Posterior:
    """Of the terms' weights, for the best of several scales of the values."""

    scale: int
    weights: FloatArray
    covariance: FloatArray
    scatter: float
    """The variance of one site about the trend."""
    held_out_variance: FloatArray
    """Of the trend at each site, had its fold been withheld."""


@dataclass(frozen=True)
class _Whitened:
    """The terms and scores, less enough of each patch's mean to make the sites independent."""

    ratio: float
    terms: FloatArray
    gram: FloatArray
    cross: FloatArray
    squares: FloatArray
    log_determinant: float

    @classmethod
    def of(cls, terms: FloatArray, scores: FloatArray, patch: IntArray, ratio: float) -> Self:
        counts = np.bincount(patch)
        removed = (1 - (1 + ratio * counts) ** -0.5) / counts
        terms, scores = (
            np.column_stack([one - (removed * np.bincount(patch, one))[patch] for one in table.T])
            for table in (terms, scores)
        )
        products = terms.T @ terms, terms.T @ scores, np.sum(scores**2, axis=0)
        return cls(ratio, terms, *products, float(np.log1p(ratio * counts).sum()))


@dataclass(frozen=True)
class _Draw:
    """The regression under one prior. Variances are in units of a site's own."""

    sites: _Whitened
    prior_sd: FloatArray
    factor: FloatArray
    projected: FloatArray
    misfit: FloatArray

    @classmethod
    def of(cls, sites: _Whitened, prior_sd: FloatArray) -> Self:
        factor = _factor(sites.gram, prior_sd)
        projected = solve_triangular(factor, prior_sd[:, None] * sites.cross, lower=True)
        misfit = np.maximum(sites.squares - np.sum(projected**2, axis=0), 1e-20)
        return cls(sites, prior_sd, factor, projected, misfit)

    @property
    def log_evidence(self) -> FloatArray:
        """For each scale, with the weights and the size of the scatter integrated out."""
        volume = np.log(np.diag(self.factor)).sum() - np.log(self.prior_sd[0])
        degrees = len(self.sites.terms) - 1
        return -volume - (self.sites.log_determinant + degrees * np.log(self.misfit)) / 2


def fit_posterior(
    terms: TrendTerms, at_sites: FloatArray, scores: FloatArray, patch: IntArray, fold: IntArray
) -> Posterior:
    """`at_sites` has a row of terms for each site, and `scores` a column for each scale.

    Priors are drawn at random and weighted by their evidence. The covariance holds each one's own
    and their disagreement, so a trend that the sites cannot rule out stays in the error.
    """
    whitened = [_Whitened.of(at_sites, scores, patch, ratio) for ratio in _PATCH_RATIOS]
    random, draws = np.random.default_rng(0), []
    for number in range(_DRAWS):
        sites = whitened[number % len(whitened)]
        draws.append(_Draw.of(sites, np.sqrt((1 + sites.ratio) * _draw_prior(terms, random))))
    evidence = softmax([draw.log_evidence for draw in draws])
    scale = int(evidence.sum(axis=0).argmax())
    ladder = np.cumsum(evidence[:, scale]) / evidence[:, scale].sum()
    kept = [draws[number] for number in np.searchsorted(ladder, (np.arange(_KEPT) + 0.5) / _KEPT)]

    # The mean of an inverse gamma: with few sites it makes the widths Student's.
    own = np.array([draw.misfit[scale] for draw in kept]) / max(len(scores) - 3, 1)
    roots = [solve_triangular(one.factor, np.diag(one.prior_sd), lower=True) for one in kept]
    weights = [root.T @ one.projected[:, scale] for root, one in zip(roots, kept, strict=True)]
    within = np.mean([size * root.T @ root for size, root in zip(own, roots, strict=True)], axis=0)
    prior_sd = np.sqrt(np.mean([draw.prior_sd**2 for draw in kept], axis=0))
    likeliest = draws[int(evidence[:, scale].argmax())].sites
    return Posterior(
        scale=scale,
        weights=np.mean(weights, axis=0),
        covariance=within + np.cov(weights, rowvar=False, bias=True),
        scatter=float(np.mean(own * [1 + draw.sites.ratio for draw in kept])),
        held_out_variance=own.mean() * _held_out_variance(likeliest, prior_sd, at_sites, fold),
    )


def _draw_prior(terms: TrendTerms, random: np.random.Generator) -> FloatArray:
    """The variance of each term's weight, over that of the scatter."""
    scatter, waves, covariates, classes = random.dirichlet(list(_PRIOR_COUNTS.values()))
    # An exponential field, with a range from a hundredth of the ground's diagonal to all of it.
    range_m = np.hypot(*terms.span_m) * 100 ** -random.uniform()
    spectrum = (1 + (terms.frequencies * range_m) ** 2) ** -1.5
    each = random.gamma(_COUNT_OF_EACH_COVARIATE, size=len(terms.centres_and_sds))
    of_classes = np.full(len(terms) - terms.first_class, classes / max(len(terms.classes), 1))
    shares = np.r_[waves * spectrum / spectrum.sum(), covariates * each / each.sum(), of_classes]
    return np.r_[_UNKNOWN_LEVEL, shares / scatter]


def _factor(gram: FloatArray, prior_sd: FloatArray) -> FloatArray:
    return cholesky(gram * prior_sd * prior_sd[:, None] + np.eye(len(gram)), lower=True)


def _held_out_variance(
    sites: _Whitened, prior_sd: FloatArray, at_sites: FloatArray, fold: IntArray
) -> FloatArray:
    variance = np.zeros(len(fold))
    for label in np.unique(fold):
        withheld = fold == label
        # Sites that are all of one fold have none to learn from, and stand for themselves.
        others = sites.terms if withheld.all() else sites.terms[~withheld]
        factor = _factor(others.T @ others, prior_sd)
        solved = solve_triangular(factor, (at_sites[withheld] * prior_sd).T, lower=True)
        variance[withheld] = np.sum(solved**2, axis=0)
    return variance

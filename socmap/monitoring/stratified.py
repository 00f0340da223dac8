"""Estimates that rest on a stratified random sample, and on no model (Brus 2022).

Strata are numbered from 0, in the order of their table. Sites are points in a continuous area, so
there is no correction for a finite population.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from socmap.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Estimate:
    mean: float
    se: float
    df: int
    n: int

    def margin(self, level: float = 0.9) -> float:
        """Half the width of the two-sided interval."""
        return float(self.se * stdtrit(self.df, (1 + level) / 2))


@dataclass(frozen=True)
class StratifiedMean:
    """The mean Σ Wₕ·ȳₕ, with the variance Σ Wₕ²·sₕ²/nₕ on n − H degrees of freedom.

    Wₕ is a stratum's share of the area. Strata in one of `groups` share one s², and count once
    in H.

    >>> stocks, stratum = np.array([1.0, 3, 10, 14]), np.array([0, 0, 1, 1])
    >>> found = stratified_mean(stocks, stratum, areas=np.array([3, 1])).estimate
    >>> found.mean, round(found.se**2, 4), found.df
    (4.5, 0.8125, 2)
    """

    weights: FloatArray
    counts: IntArray
    means: FloatArray
    variances: FloatArray
    groups: IntArray
    effective_counts: FloatArray
    """(Σ size)² / Σ size², which is nₕ unless the sites are composites of different areas."""

    @property
    def variance_terms(self) -> FloatArray:
        return self.weights**2 * self.variances / self.effective_counts

    @property
    def estimate(self) -> Estimate:
        n, se = int(self.counts.sum()), float(np.sqrt(self.variance_terms.sum()))
        return Estimate(float(self.weights @ self.means), se, n - int(self.groups[-1]) - 1, n)

    @property
    def effective_df(self) -> float:
        """Satterthwaite's, far below `df` if a stratum with few sites holds most of the error."""
        terms = np.bincount(self.groups, self.variance_terms).astype(float)
        return satterthwaite(terms, np.bincount(self.groups, self.counts) - 1.0)


def can_estimate(values: FloatArray, stratum: IntArray, strata: int) -> bool:
    """Whether every stratum has a value, and there are two for a variance."""
    counts = np.bincount(stratum[np.isfinite(values)], minlength=strata)
    return bool(counts.all() and counts.sum() > 1)


def stratified_mean(
    values: FloatArray, stratum: IntArray, areas: FloatArray, sizes: FloatArray | None = None
) -> StratifiedMean:
    """Missing values are left out; what remains must pass `can_estimate`.

    Within a stratum, sites are weighted by their `sizes`, if they have any.
    """
    if not can_estimate(values, stratum, len(areas)):
        raise ValueError("a stratified mean needs a value in every stratum, and two in all")
    known = np.isfinite(values)
    sizes = np.ones(known.sum()) if sizes is None else sizes[known]
    values, stratum = values[known], stratum[known]
    counts = np.bincount(stratum)
    groups = merged_strata(counts)
    group = groups[stratum]
    members = np.bincount(group)
    deviations = values - (np.bincount(group, values) / members)[group]
    variances = np.bincount(group, deviations**2) / (members - 1)
    totals = np.bincount(stratum, sizes)
    means = np.bincount(stratum, sizes * values) / totals
    effective = totals**2 / np.bincount(stratum, sizes**2)
    return StratifiedMean(areas / areas.sum(), counts, means, variances[groups], groups, effective)


def merged_strata(counts: IntArray) -> IntArray:
    """Each stratum's group: one with a count of 1 joins the one before it, or the first the next.

    The rule looks at no measurement, so it cannot be used to shrink an error.

    >>> merged_strata(np.array([5, 1, 8])).tolist(), merged_strata(np.array([1, 4, 2])).tolist()
    ([0, 0, 1], [0, 0, 1])
    """
    counted_before = np.cumsum(counts) - counts
    return np.cumsum((counts > 1) & (counted_before > 1))


def satterthwaite(variances: FloatArray, degrees: FloatArray) -> float:
    """The degrees of freedom of a sum of independent variances."""
    if not variances.any():
        return float(degrees.sum())
    return float(1 / np.sum((variances / variances.sum()) ** 2 / degrees))


def model_assisted(
    measured: FloatArray,
    held_out: FloatArray,
    map_mean: float,
    stratum: IntArray,
    areas: FloatArray,
) -> Estimate:
    """The difference estimator: the map's mean, plus the stratified mean of its errors.

    `map_mean` is over the whole of the strata. Each of `held_out` was predicted without its site,
    or the errors would be too small. A poor map widens the interval but does not bias it.
    """
    errors = stratified_mean(measured - held_out, stratum, areas).estimate
    return replace(errors, mean=map_mean + errors.mean)


def weighted_scores(
    observed: FloatArray, predicted: FloatArray, stratum: IntArray, areas: FloatArray
) -> dict[str, Any]:
    """A map's scores over the whole area, from a stratified sample that it was not fitted to.

    As in `socmap.scores`, bias is predicted − observed. Empty if a stratum has no scored site.
    """
    errors = predicted - observed
    if not can_estimate(errors, stratum, len(areas)):
        return {}
    observed = np.where(np.isfinite(errors), observed, np.nan)
    bias, mse, mean = (
        stratified_mean(values, stratum, areas).estimate for values in (errors, errors**2, observed)
    )
    spread = stratified_mean((observed - mean.mean) ** 2, stratum, areas).estimate.mean
    return {
        "n": bias.n,
        "df": bias.df,
        "bias": bias.mean,
        "bias_se": bias.se,
        "mse": mse.mean,
        "mse_se": mse.se,
        "rmse": mse.mean**0.5,
        "r2": 1 - mse.mean / spread if spread > (1e-9 * mean.mean) ** 2 else None,
    }

"""The change between two surveys, and the least that they could detect (Goidts et al. 2009)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from socmap.arrays import FloatArray
from socmap.monitoring.stratified import satterthwaite

MIN_SITES = 2
MAX_SITES_NEEDED = 10**9
MOST_DEGREES = 1000


@dataclass(frozen=True)
class Detection:
    """What counts as detecting a change: a two-sided t-test at level `alpha`, with this power."""

    alpha: float = 0.05
    power: float = 0.9
    rate: float | None = None
    """A change per year, for which the years to detection are wanted."""
    target: float | None = None
    """A change, for which the number of sites is wanted."""

    def mdd(self, sd: float, n: int, degrees: float | None = None) -> float:
        """Minimum detectable difference: sd/√n · (t[1 − α/2] + t[power]), on n − 1 degrees.

        >>> round(Detection().mdd(sd=25, n=28), 4)
        15.9007
        """
        degrees = n - 1 if degrees is None else degrees
        quantiles = stdtrit(degrees, 1 - self.alpha / 2) + stdtrit(degrees, self.power)
        return float(sd / np.sqrt(n) * quantiles)

    def sites_needed(
        self, sd: float, target: float, paired: bool = True, shared_variance: float = 0
    ) -> int | None:
        """The fewest sites in each survey whose MDD is within `target`; None if none will do.

        >>> Detection().sites_needed(sd=25, target=16)
        28
        """

        def enough(n: int) -> bool:
            degrees = (n - 1) * (1 if paired else 2)
            se, whole_degrees = with_shared_errors(sd / n**0.5, degrees, shared_variance)
            return self.mdd(se, 1, whole_degrees) <= abs(target)

        return fewest_sites(enough, MIN_SITES, MAX_SITES_NEEDED)


def fewest_sites(is_enough: Callable[[int], bool], least: int, most: int) -> int | None:
    """
    >>> fewest_sites(lambda sites: sites >= 37, 4, 1000), fewest_sites(lambda _: False, 4, 9)
    (37, None)
    """
    too_few, plenty = least - 1, least
    while not is_enough(plenty):
        if plenty >= most:
            return None
        too_few, plenty = plenty, min(2 * plenty, most)
    while plenty - too_few > 1:
        middle = (too_few + plenty) // 2
        too_few, plenty = (too_few, middle) if is_enough(middle) else (middle, plenty)
    return plenty


def on_basis(record: Mapping[str, Any], basis: str) -> Mapping[str, Any]:
    """A record of change.json is at fixed depth, and holds its twin on equivalent mass."""
    return record if basis == "fixed_depth" else record[basis]


def main_figures(record: Mapping[str, Any], basis: str) -> Mapping[str, Any]:
    """Over the ground if that can be had, or else at the sites."""
    return on_basis(record, basis).get("stratified") or on_basis(record, basis)


def with_shared_errors(se: float, degrees: float, shared_variance: float) -> tuple[float, float]:
    """The whole standard error, and Satterthwaite's degrees of freedom.

    The shared variance is not estimated from the sites' scatter, so it costs no degrees.

    >>> with_shared_errors(3, 81, shared_variance=0), with_shared_errors(3, 81, 16)
    ((3.0, 81), (5.0, 625.0))
    """
    variance = se**2 + shared_variance
    if not shared_variance:
        return float(se), degrees
    most = max(degrees, MOST_DEGREES)
    return variance**0.5, min(degrees * variance**2 / se**4, most) if se**4 else most


def variance_shares(sampling_se: float, shared: Mapping[str, float]) -> dict[str, float] | None:
    parts = {"sampling": sampling_se**2, **shared}
    total = sum(parts.values())
    return {source: part / total for source, part in parts.items()} if total else None


STATISTICS = (
    *("n", "n_before", "n_after", "mean_before", "mean_after", "mean_change", "sd"),
    *("ci_lower", "ci_upper", "p_value", "me", "rmse", "mdd", "years_to_detect", "sites_needed"),
    *("se", "variance_shares"),
)


def estimate_change(
    before: FloatArray,
    after: FloatArray,
    paired: bool,
    detection: Detection,
    shared: Mapping[str, float] | None = None,
    sizes: tuple[FloatArray, FloatArray] | None = None,
) -> dict[str, Any]:
    """The `STATISTICS` of after − before, with None for those that the data cannot give.

    Paired arrays are aligned, and a pair with a missing value is left out. Unpaired surveys
    are compared by Welch's test; their `sd` is that of the difference between a site of each.
    `shared` has the variances that all sites share, by source. `sizes` weight the means.
    """
    has_before, has_after = np.isfinite(before), np.isfinite(after)
    if paired:
        has_before = has_after = has_before & has_after
    sizes = sizes or (np.ones(len(before)), np.ones(len(after)))
    sizes = sizes[0][has_before], sizes[1][has_after]
    before, after = before[has_before], after[has_after]
    n = min(len(before), len(after))
    found: dict[str, Any] = dict.fromkeys(STATISTICS)
    found.update(n=n, n_before=len(before), n_after=len(after))
    if n == 0:
        return found
    found["mean_before"] = float(np.average(before, weights=sizes[0]))
    found["mean_after"] = float(np.average(after, weights=sizes[1]))
    change = found["mean_after"] - found["mean_before"]
    found.update(mean_change=change, me=change)
    if paired:
        found["rmse"] = float(np.sqrt(np.mean((after - before) ** 2)))
    if n < MIN_SITES:
        return found

    sd, sampling_se, degrees = _spread([after - before] if paired else [before, after], sizes)
    shared_variance = sum((shared or {}).values())
    se, degrees = with_shared_errors(sampling_se, degrees, shared_variance)
    margin = float(se * stdtrit(degrees, 1 - detection.alpha / 2))
    mdd = detection.mdd(se, 1, degrees)
    found.update(sd=sd, se=se, ci_lower=change - margin, ci_upper=change + margin, mdd=mdd)
    # Differences that are rounding noise have no meaningful test.
    if se > 1e-12 * abs(before.mean()):
        found["p_value"] = float(2 * stdtr(degrees, -abs(change) / se))
        found["variance_shares"] = variance_shares(sampling_se, shared or {})
    if detection.rate:
        found["years_to_detect"] = mdd / abs(detection.rate)
    if detection.target:
        needed = detection.sites_needed(sd, detection.target, paired, shared_variance)
        found["sites_needed"] = needed
    return found


def _spread(
    samples: Sequence[FloatArray], sizes: Sequence[FloatArray]
) -> tuple[float, float, float]:
    """The sd, standard error and Welch's degrees of freedom of a sum of independent means."""
    variances = np.array([sample.var(ddof=1) for sample in samples])
    effective = np.array([one.sum() ** 2 / np.sum(one**2) for one in sizes[: len(samples)]])
    of_means = variances / effective
    degrees = satterthwaite(of_means, np.array([len(sample) - 1.0 for sample in samples]))
    return float(np.sqrt(variances.sum())), float(np.sqrt(of_means.sum())), degrees


def change_sd(before_sd: FloatArray, after_sd: FloatArray, correlation: float) -> FloatArray:
    """The sd of a difference of two predictions: √(s₁² + s₂² − 2ρ·s₁·s₂).

    >>> change_sd(np.array([3.0]), np.array([4.0]), correlation=0)
    array([5.])
    """
    # This arrangement cannot go negative by rounding when ρ is 1.
    return np.sqrt((before_sd - after_sd) ** 2 + 2 * (1 - correlation) * before_sd * after_sd)


def error_correlation(errors: Sequence[FloatArray], given: float | None) -> tuple[float, str]:
    """Between two maps' errors, and where the figure came from.

    A hollow that both maps miss cancels in their difference. Each map's held-out `errors` at the
    revisited sites show how much.
    """
    if given is not None:
        return given, "given"
    if errors and all(error.std() > 0 for error in errors):
        rho = float(np.corrcoef(np.array(errors)).item(0, 1))
        return rho, f"measured on held-out errors at {len(errors[0])} revisited sites"
    return 0.0, "assumed, for want of revisited sites"

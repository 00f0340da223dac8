"""The change over a project's strata, net of its controls, and what its error takes off it.

The equations are those of Verra's VM0042, version 2.2, whose numbers they carry here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from socmap.arrays import FloatArray, IntArray
from socmap.monitoring.change import variance_shares, with_shared_errors
from socmap.monitoring.layer_stocks import Stocks
from socmap.monitoring.resurvey import WHEN, Period
from socmap.monitoring.stratified import (
    Estimate,
    StratifiedMean,
    can_estimate,
    satterthwaite,
    stratified_mean,
)

CO2_PER_CARBON = 44 / 12
T_HA_PER_KG_M2 = 10
DEFAULT_PROBABILITY = 0.667


@dataclass(frozen=True)
class Term:
    """An independent part of the net change: revisited sites' changes, or a survey's stocks."""

    role: str
    """`project` or `control`."""
    rows: Mapping[str, IntArray]
    """Its sites' rows `before`, `after`, or both."""
    values: FloatArray
    stratum: IntArray
    sizes: FloatArray

    @property
    def sign(self) -> int:
        return (-1 if self.role == "control" else 1) * (1 if "after" in self.rows else -1)

    @property
    def name(self) -> str:
        return f"{self.role} {'change' if len(self.rows) > 1 else next(iter(self.rows))}"

    def mean(self, areas: FloatArray) -> StratifiedMean:
        return stratified_mean(self.values, self.stratum, areas, self.sizes)


def terms_of(
    role: str, period: Period, stocks: Stocks, stratum: IntArray, sizes: FloatArray
) -> list[Term]:
    """`stratum` and `sizes` are for every row. Rows of the stratum -1 are left out."""
    period = period.among(stocks.counts & (stratum >= 0))
    ends = dict(zip(WHEN, (period.before, period.after), strict=True))
    if period.paired:
        change = stocks.values[period.after] - stocks.values[period.before]
        return [Term(role, ends, change, stratum[period.before], sizes[period.before])]
    return [
        Term(role, {when: rows}, stocks.values[rows], stratum[rows], sizes[rows])
        for when, rows in ends.items()
    ]


def net_change(terms: Sequence[Term], areas: FloatArray) -> Estimate:
    """Eq. 70 and 71: the variances add, and controls take the areas of the project's strata.

    The degrees of freedom are Welch's over the terms, rounded down.
    """
    parts = [term.mean(areas).estimate for term in terms]
    variances = np.array([part.se**2 for part in parts])
    degrees = satterthwaite(variances, np.array([part.df for part in parts]))
    mean = sum(term.sign * part.mean for term, part in zip(terms, parts, strict=True))
    return Estimate(
        mean, float(np.sqrt(variances.sum())), int(degrees + 1e-9), sum(part.n for part in parts)
    )


@dataclass(frozen=True)
class LabError:
    relative_sd: float = 0
    """Of the bias between two campaigns' laboratories."""
    is_shared_by_controls: bool = True


@dataclass(frozen=True)
class Account:
    """All that one change rests on: its terms, their strata, and by role the cores' stocks."""

    terms: Sequence[Term]
    strata: Sequence[str]
    areas: FloatArray
    stocks: Mapping[str, Stocks]
    lab_error: LabError

    @property
    def can_estimate(self) -> bool:
        count = len(self.areas)
        return bool(count) and all(can_estimate(t.values, t.stratum, count) for t in self.terms)

    def weights(self, role: str) -> FloatArray:
        """For each of its cores, such that Σ weight × stock is that role's mean change."""
        weights = np.zeros(len(self.stocks[role].values))
        for term in (term for term in self.terms if term.role == role):
            within = term.sizes / np.bincount(term.stratum, term.sizes)[term.stratum]
            for when, rows in term.rows.items():
                share = within * self.areas[term.stratum] / self.areas.sum()
                weights[rows] += share if when == "after" else -share
        return weights

    @property
    def shared_variances(self) -> dict[str, float]:
        weights = {role: self.weights(role) for role in self.stocks}
        return shared_variances(self.stocks, weights, self.lab_error)

    @property
    def mean_change(self) -> float:
        changes = {
            role: float(self.weights(role) @ np.nan_to_num(stocks.values))
            for role, stocks in self.stocks.items()
        }
        return changes["project"] - changes.get("control", 0)

    def estimate(self) -> tuple[Estimate, dict[str, float] | None]:
        """With the errors that all sites share, and each source's share of the variance."""
        sampled, shared = net_change(self.terms, self.areas), self.shared_variances
        se, degrees = with_shared_errors(sampled.se, sampled.df, sum(shared.values()))
        whole = Estimate(sampled.mean, se, int(degrees + 1e-9), sampled.n)
        return whole, variance_shares(sampled.se, shared)


def shared_variances(
    stocks: Mapping[str, Stocks], weights: Mapping[str, FloatArray], lab_error: LabError
) -> dict[str, float]:
    """Of a net change, from each role's stocks and the weights that give its mean change.

    A laboratory's bias scales the later stocks. Controls that went to the same laboratory take
    it off again, as far as they hold the same carbon.
    """
    increments = sum(stocks[role].errors.variance(weights[role]) for role in stocks)
    later = {
        role: weights[role].clip(min=0) @ np.nan_to_num(stocks[role].values) for role in stocks
    }
    project, control = later["project"], later.get("control", 0)
    exposed = project - control if lab_error.is_shared_by_controls else np.hypot(project, control)
    return {"increments": increments, "laboratory": float(lab_error.relative_sd * exposed) ** 2}


@dataclass(frozen=True)
class Accounting:
    probability: float = DEFAULT_PROBABILITY
    """That the true change is at least the one left after the deduction."""
    years: float | None = None

    def figures(self, change: Estimate, tonnes_per_unit: float) -> dict[str, Any]:
        """Eq. 74, then 44 and 45: a gain shrinks by the deduction, and a loss grows by it.

        `tonnes_per_unit` is the carbon that one unit of stock makes over the whole area.

        >>> found = Accounting(years=5).figures(Estimate(2.0, 1.0, 10**6, 0), 300)
        >>> round(found["deduction"], 3), round(found["co2e_t_per_year"])
        (0.216, 440)
        """
        t = float(stdtrit(change.df, self.probability))
        to_co2e = CO2_PER_CARBON * tonnes_per_unit
        co2e = {
            "co2e_t": to_co2e * change.mean,
            "co2e_se_t": to_co2e * change.se,
            "co2e_after_deduction_t": to_co2e * (change.mean - t * change.se),
        }
        return {
            "mean_change": change.mean,
            "se": change.se,
            "df": change.df,
            "t": t,
            "deduction": t * change.se / abs(change.mean) if abs(change.mean) > 1e-12 else None,
            "change_t": tonnes_per_unit * change.mean,
            **co2e,
            **{f"{key}_per_year": self.years and total / self.years for key, total in co2e.items()},
        }

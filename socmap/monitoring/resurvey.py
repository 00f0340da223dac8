"""The sites of two or more campaigns in one table, and which of them are compared in a period."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from socmap.arrays import BoolArray, FloatArray, IntArray
from socmap.monitoring.change import MIN_SITES
from socmap.monitoring.cores import MassBasis, build_cores
from socmap.monitoring.densities import is_stand_in
from socmap.names import name_key
from socmap.soil.survey import Survey

WHEN = ("before", "after")
# Fewer sites than this share that skip a campaign were lost, and are no field that joined or left.
_LEAST_COHORT = 0.1


@dataclass(frozen=True)
class Period:
    """The rows of `Resurvey.sites` at its start and end. If `paired`, they match one to one."""

    before: IntArray
    after: IntArray
    paired: bool

    def among(self, chosen: BoolArray) -> "Period":
        """Only the `chosen` rows. A pair needs both of its own."""
        before, after = chosen[self.before], chosen[self.after]
        if self.paired:
            before = after = before & after
        return Period(self.before[before], self.after[after], self.paired)

    def weights(self, sizes: FloatArray) -> FloatArray:
        """For every row, such that Σ weight × stock is the mean change, weighted by `sizes`."""
        weights = np.zeros(len(sizes))
        for sign, rows in ((-1, self.before), (1, self.after)):
            weights[rows] += sign * sizes[rows] / (sizes[rows].sum() or 1)
        return weights


def campaign_name(campaign: int, campaigns: int) -> str:
    """
    >>> campaign_name(1, 2), campaign_name(1, 3)
    ('after', 'campaign 2')
    """
    return WHEN[campaign] if campaigns == 2 else f"campaign {campaign + 1}"


class Resurvey:
    """`sites` has a row for each site in each `campaign`, and `cores` and stocks follow its order.

    Rows of one `place` are revisits, if `paired`; by default a place is a name. A row is compared
    from its campaign `first` to `last`, and not at all if these are equal. Every row of a place
    has the same span, so that its periods add up. `size` is a composite's area, or else 1.
    """

    def __init__(
        self,
        surveys: Sequence[Survey],
        paired: bool,
        places: Sequence[pd.Series] | None = None,
        mass_basis: MassBasis = "fine_earth",
        has_strata: bool = False,
    ) -> None:
        self.paired, self.campaigns = paired, len(surveys)
        self.horizons = [_weighed_horizons(survey) for survey in surveys]
        self.has_masses = all(one["bulk_density_g_cm3"].notna().any() for one in self.horizons)
        self.cores = [
            core
            for survey, horizons in zip(surveys, self.horizons, strict=True)
            for core in build_cores(horizons, survey.sites, mass_basis)
        ]
        tables = [survey.sites.assign(campaign=number) for number, survey in enumerate(surveys)]
        sites = self.sites = pd.concat(tables, ignore_index=True)
        keys = pd.concat(places) if places else sites["site"].map(name_key)
        sites["place"] = pd.factorize(keys)[0] if paired else sites.index
        self.is_composite = "area_ha" in sites
        # A revisited site stays in the group that it had, so a conversion counts where it began.
        sites["size"] = self.first_of("area_ha") if self.is_composite else 1.0
        strata = self.first_of("stratum").fillna("").map(name_key)
        by_stratum = has_strata or not paired or ((strata != "").all() and not self.is_composite)
        spans = self._spans_by(strata) if by_stratum else self._spans_of_cohorts()
        inside = (spans[:, 0] <= self.campaign) & (self.campaign <= spans[:, 1])
        sites[["first", "last"]] = np.where(inside[:, None], spans, 0)

    @property
    def campaign(self) -> IntArray:
        return self.sites["campaign"].to_numpy()

    @property
    def place(self) -> IntArray:
        return self.sites["place"].to_numpy()

    @property
    def sizes(self) -> FloatArray:
        return self.sites["size"].to_numpy(float)

    @property
    def is_compared(self) -> BoolArray:
        return (self.sites["first"] < self.sites["last"]).to_numpy()

    @property
    def whole(self) -> Period:
        return self.period(0, self.campaigns - 1)

    def name(self, campaign: int) -> str:
        return campaign_name(campaign, self.campaigns)

    def first_of(self, column: str) -> pd.Series:
        """For each row, the earliest value that its place has."""
        return self.sites.groupby("place")[column].transform("first")

    def period(self, first: int | IntArray, last: int | IntArray) -> Period:
        """Each site with the part of its own span that lies between two campaigns."""
        start = np.maximum(self.sites["first"].to_numpy(), first)
        end = np.minimum(self.sites["last"].to_numpy(), last)
        ends = [np.flatnonzero((start < end) & (self.campaign == one)) for one in (start, end)]
        before, after = (rows[np.argsort(self.place[rows])] for rows in ends)
        return Period(before, after, self.paired)

    def _visits(self) -> BoolArray:
        """For each row, the campaigns in which its place was sampled."""
        visits = np.zeros((self.place.max() + 1, self.campaigns), bool)
        visits[self.place, self.campaign] = True
        return visits[self.place]

    def _spans_by(self, strata: pd.Series) -> IntArray:
        """Each stratum takes its longest run of campaigns, with the sites that are in them all."""
        visits, spans = self._visits(), np.zeros((len(strata), 2), int)
        if not self.paired and self.campaigns == 2:
            return spans + np.array([0, 1])
        for rows in strata.groupby(strata).indices.values():
            seen = visits[rows] if self.paired else np.tile(visits[rows].any(0), (len(rows), 1))
            options = []
            for first, last in combinations(range(self.campaigns), 2):
                whole = rows[seen[:, first : last + 1].all(axis=1)]
                count = len(whole) // (last - first + 1)
                options.append(((min(count, MIN_SITES), last - first, count), whole, (first, last)))
            _, whole, span = max(options, key=lambda option: option[0])
            spans[whole] = span
        return spans

    def _spans_of_cohorts(self) -> IntArray:
        """Each site takes its own longest run of campaigns, unless few sites share that run."""
        visits, spans = self._visits(), np.zeros((len(self.sites), 2), int)
        for first, last in sorted(combinations(range(self.campaigns), 2), key=np.ptp):
            spans[visits[:, first : last + 1].all(axis=1)] = first, last
        if self.is_composite:
            return spans
        places = pd.Series(self.place)
        cohort = places.groupby([spans[:, 0], spans[:, 1]]).transform("nunique").to_numpy()
        is_few = cohort < _LEAST_COHORT * places[spans[:, 1] > 0].nunique()
        spans[is_few & (spans[:, 1] - spans[:, 0] < self.campaigns - 1)] = 0
        return spans


def _weighed_horizons(survey: Survey) -> pd.DataFrame:
    horizons = survey.horizons[survey.horizons["site"].isin(survey.sites["site"])].copy()
    unweighed = horizons["site"].isin(survey.samples["site"][is_stand_in(survey.samples)])
    horizons.loc[unweighed, ["soc_pct", "bulk_density_g_cm3"]] = np.nan
    return horizons

"""The campaigns' dates: their order, the years between them, and whether a rate can be true."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from socmap.arrays import FloatArray
from socmap.exceptions import InputError
from socmap.jobs.change.inputs import Side
from socmap.monitoring.resurvey import Resurvey
from socmap.notices import Notice, caution, serious

DAYS_PER_YEAR = 365.25
# Changes of management give a few tenths of this. More takes heavy manuring, or draining peat.
MOST_T_HA_PER_YEAR = 2
_LEAST_YEARS = 0.1
_BARE_YEAR = re.compile(r"[0-9]{4}(\.0+)?")
_EITHER_WAY_ROUND = r"(0?[1-9]|1[0-2])([-/])(0?[1-9]|1[0-2])\2[0-9]{2,4}( .*)?"


def date_range(side: Side) -> list[str] | None:
    """The first and last date, as they are written."""
    dated = side.records.dropna(subset="day").sort_values("day")
    return dated["date"].iloc[[0, -1]].tolist() if len(dated) else None


def dates_text(side: Side) -> str:
    return " to ".join(dict.fromkeys(date_range(side) or ["no date"]))


def refuse_wrong_order(sides: Sequence[Side], resurvey: Resurvey) -> None:
    days = resurvey.sites.groupby("campaign")["day"].median().dropna()
    for earlier, later in pairwise(days.index):
        if days[later] < days[earlier]:
            first, second = sides[earlier], sides[later]
            raise InputError(
                f"{first.path} is dated {dates_text(first)}, which is later than {second.path} "
                f"({dates_text(second)}). Give the surveys in order of time, or correct the dates."
            )
    whole, sites = resurvey.whole, resurvey.sites
    if resurvey.paired:
        day = sites["day"].to_numpy()
        if (backwards := day[whole.after] < day[whole.before] - _LEAST_YEARS * DAYS_PER_YEAR).any():
            site = sites.iloc[whole.after[backwards][0]]
            records = sides[site["campaign"]].records
            record = records[records["site"] == site["site"]].dropna(subset="day").iloc[0]
            raise InputError(
                f"{record['file']}, row {record['row']}: site {site['site']} is dated "
                f"{record['date']}, which is before its first visit. Correct the date."
            )


@dataclass(frozen=True)
class Calendar:
    days: FloatArray
    """Of each row of the resurvey. A site with no date has its stratum's, or its campaign's."""
    given_years: float | None
    tolerance_years: float
    is_staggered: bool
    """Whether some sites joined late or left early."""

    @classmethod
    def of(cls, sides: Sequence[Side], resurvey: Resurvey, given: float | None) -> "Calendar":
        sites, days = resurvey.sites, resurvey.sites["day"]
        for keys in ([sites["campaign"], sites["stratum"]], [sites["campaign"]]):
            days = days.fillna(sites["day"].groupby(keys).transform("median"))
        written = [date for side in sides for date in date_range(side) or ()]
        # A bare year is read as its middle.
        are_exact = not any(map(_BARE_YEAR.fullmatch, written))
        spans = sites.loc[resurvey.is_compared, ["first", "last"]].drop_duplicates()
        return cls(days.to_numpy(float), given, 0.5 if are_exact else 1.0, len(spans) > 1)

    def years(self, weights: FloatArray, is_whole: bool) -> float | None:
        """The mean of each site's own years, weighted as its change is."""
        dated, given = self._dated(weights), self.given_years if is_whole else None
        if dated is None:
            return None if self.is_staggered else given
        agrees = given and abs(given - dated) <= self.tolerance_years
        return given if agrees and not self.is_staggered else dated

    def check(self, sides: Sequence[Side], weights: FloatArray) -> list[Notice]:
        """`weights` are those of the whole period. --years may be its mean or its longest span."""
        dated, given = self._dated(weights), self.given_years
        if given and dated is None and self.is_staggered:
            problem = "--years is unused: fields joined or left, and their own years are not known."
            return [caution("years_unknown", problem, "Give every table a column `date`.")]
        if dated is None and np.isfinite(self.days[weights != 0]).all() and weights.any():
            problem = f"Both surveys are dated {dates_text(sides[0])}, so the dates give no years."
            return [caution("same_dates", problem, "Check that each has its own table and dates.")]
        if given and dated:
            longest = np.ptp(self.days[weights != 0]) / DAYS_PER_YEAR
            if min(abs(given - dated), abs(given - longest)) > self.tolerance_years:
                raise InputError(
                    f"--years {given:g} contradicts the dates: {sides[0].path.name} is dated "
                    f"{dates_text(sides[0])} and {sides[-1].path.name} {dates_text(sides[-1])}, "
                    f"which is {dated:.1f} years. Leave out --years, or correct the dates."
                )
        return []

    def _dated(self, weights: FloatArray) -> float | None:
        used = weights != 0
        years = float(weights[used] @ self.days[used]) / DAYS_PER_YEAR
        return years if years >= _LEAST_YEARS else None


def ambiguous_dates(sides: Sequence[Side]) -> list[Notice]:
    """Where no day is above 12, nothing shows whether the day or the month comes first."""
    return [
        caution(
            "dates_ambiguous",
            f"{side.table.name}: dates such as {dates.iloc[0]} are read with the day first.",
            "Write them with the year first, as in 2025-04-30.",
        )
        for side in sides
        if len(dates := side.records["date"].dropna())
        and dates.str.fullmatch(_EITHER_WAY_ROUND).all()
    ]


def controls_out_of_step(project: Sequence[Side], controls: Sequence[Side]) -> list[Notice]:
    """Controls that span other years have seen other weather."""
    found = []
    for own, control in zip(project, controls, strict=True):
        gap_days = abs(own.survey.sites["day"].median() - control.survey.sites["day"].median())
        if gap_days > DAYS_PER_YEAR:
            problem = (
                f"{control.path.name} is dated {dates_text(control)}, but {own.path.name} "
                f"{dates_text(own)}, so the controls do not show the same years."
            )
            remedy = "Sample the controls with the project."
            found.append(caution("controls_out_of_step", problem, remedy))
    return found


def rate_warning(found: Mapping[str, Any], t_ha_per_unit: float) -> list[Notice]:
    """It is serious if the whole interval is beyond belief."""
    if not found["years"] or found["mean_change"] is None:
        return []
    per_year = t_ha_per_unit / found["years"]
    rate = found["mean_change"] * per_year
    if abs(rate) <= MOST_T_HA_PER_YEAR:
        return []
    margin = np.inf if found["se"] is None else (found["ci_upper"] * per_year - rate)
    level = serious if abs(rate) - margin > MOST_T_HA_PER_YEAR else caution
    return [
        level(
            "implausible_rate",
            f"the change is {rate:+.1f} t C/ha a year. Mineral soils seldom change by more than "
            f"{MOST_T_HA_PER_YEAR}, unless carbon is carted in or soil is moved.",
            "Check the units, depths, dates and laboratory of both surveys.",
        )
    ]

"""One layer's figures: for the whole time and each period, at the sites and over the ground."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from socmap.jobs.change.dates import Calendar, rate_warning
from socmap.jobs.change.doubts import increments_warning, leading_basis
from socmap.jobs.change.groups import EVERY_SITE, Groups, Statistics, nest, too_few
from socmap.jobs.change.pairing import Comparison
from socmap.jobs.change.stratified import StratifiedChange
from socmap.jobs.change.zones import Zone
from socmap.monitoring.accounting import (
    CO2_PER_CARBON,
    T_HA_PER_KG_M2,
    Account,
    Accounting,
    LabError,
    shared_variances,
    terms_of,
)
from socmap.monitoring.change import Detection, estimate_change, main_figures, on_basis
from socmap.monitoring.layer_stocks import BASES, LayerStocks
from socmap.monitoring.resurvey import WHEN, Period, Resurvey
from socmap.notices import Notice
from socmap.report.monitoring.workbook import Entry


@dataclass(frozen=True)
class Study:
    """What every layer shares."""

    comparisons: Sequence[Comparison]
    groups: Groups
    stratified: StratifiedChange | None
    zones: Mapping[str, Zone]
    calendar: Calendar
    detection: Detection
    probability: float
    lab_error: LabError
    per_kg_m2: float
    """1 kg/m² in the unit of the results."""

    @property
    def resurvey(self) -> Resurvey:
        return self.comparisons[0].resurvey

    @property
    def t_ha_per_unit(self) -> float:
        return T_HA_PER_KG_M2 / self.per_kg_m2


@dataclass
class LayerChange:
    study: Study
    name: str
    stocks: Mapping[str, LayerStocks]
    """By role, in the unit of the results."""
    rows: list[dict[str, Any]] = field(default_factory=list)
    """Of change.csv."""
    entries: list[Entry] = field(default_factory=list)
    """For the workbook."""
    warnings: list[Notice] = field(default_factory=list)

    def work_out(self) -> dict[str, Any]:
        """The layer's record in change.json. The other fields are filled on the way."""
        study, resurvey = self.study, self.study.resurvey
        last = resurvey.campaigns - 1
        record = self._period(0, last, study.groups)
        record["equivalent_mass"]["reference_mass_kg_m2"] = self.stocks[
            "project"
        ].mean_reference_kg_m2
        fixed, equivalent = (on_basis(record, basis) for basis in BASES)
        has_result = equivalent["n"] and (
            equivalent.get("stratified") or not fixed.get("stratified")
        )
        basis = record["leading_basis"] = leading_basis(
            study.comparisons, self.stocks, bool(has_result)
        )
        self.warnings += increments_warning(main_figures(record, basis), study.t_ha_per_unit)
        self.warnings += rate_warning(on_basis(record, basis), study.t_ha_per_unit)
        if last == 1:
            return record
        whole_survey = {EVERY_SITE: study.groups[EVERY_SITE]}
        periods = [self._period(*ends, whole_survey) for ends in pairwise(range(last + 1))]
        for period in periods:
            too_fast = rate_warning(on_basis(period, basis), study.t_ha_per_unit)
            # A faulty campaign in the middle cancels in the whole, which is judged by itself.
            title = _title(period["from"], period["to"])
            self.warnings += [replace(one, level="caution").about(title) for one in too_fast]
        between = [self._period(0, end, whole_survey) for end in range(2, last)]
        return record | {"periods": periods, "since_first": [periods[0], *between]}

    def _period(self, first: int, last: int, groups: Groups) -> dict[str, Any]:
        study, resurvey = self.study, self.study.resurvey
        period, is_whole = resurvey.period(first, last), last - first == resurvey.campaigns - 1
        title = _title(first + 1, last + 1)
        found: Statistics = {
            (*group, basis): self._at_sites(period.among(members), basis, is_whole)
            for group, members in groups.items()
            for basis in BASES
        }
        record = {"from": first + 1, "to": last + 1, **nest(found)}
        for basis in BASES:
            stocks = {"project": self.stocks["project"].by_basis[basis]}
            one_stratum = np.zeros(len(resurvey.sites), int)
            terms = terms_of("project", period, stocks["project"], one_stratum, resurvey.sizes)
            account = Account(terms, ["all sites"], np.ones(1), stocks, study.lab_error)
            if (figures := found[(*EVERY_SITE, basis)])["se"] is not None:
                self.entries.append(
                    Entry(self.name, basis, f"{title}, at the sites", account, figures)
                )
        if is_whole:
            self.warnings += too_few(found, BASES if resurvey.has_masses else BASES[:1])
            self.rows = [
                {"layer": self.name, "grouping": grouping, "group": group, "basis": basis, **one}
                for (grouping, group, basis), one in found.items()
            ]
        if study.stratified:
            fixed, equivalent = (self._over_ground(first, last, basis, is_whole) for basis in BASES)
            # Like a group, `stratified` holds both bases; and like any statistic, it is under each.
            record["stratified"] = fixed and fixed | {"equivalent_mass": equivalent}
            record["equivalent_mass"]["stratified"] = equivalent
        return record

    def _at_sites(self, period: Period, basis: str, is_whole: bool) -> dict[str, Any]:
        study, stocks = self.study, self.stocks["project"].by_basis[basis]
        period, sizes = period.among(stocks.counts), study.resurvey.sizes
        weights = period.weights(sizes)
        shared = shared_variances({"project": stocks}, {"project": weights}, study.lab_error)
        before, after = stocks.values[period.before], stocks.values[period.after]
        own_sizes = sizes[period.before], sizes[period.after]
        found = estimate_change(before, after, period.paired, study.detection, shared, own_sizes)
        return found | {"years": study.calendar.years(weights, is_whole) if found["n"] else None}

    def _over_ground(
        self, first: int, last: int, basis: str, is_whole: bool
    ) -> dict[str, Any] | None:
        study, stratified = self.study, self.study.stratified
        assert stratified
        if basis == "equivalent_mass" and not all(c.resurvey.has_masses for c in study.comparisons):
            return None
        stocks = {role: one.by_basis[basis] for role, one in self.stocks.items()}
        account = stratified.account(stocks, first, last, study.lab_error)
        title, record = _title(first + 1, last + 1), None
        if account.can_estimate:
            record = self._tonnes(account, basis, f"{title}, over the ground", is_whole)
            record |= stratified.parts(account)
            weights, numbers = account.weights("project"), stratified.stratum["project"]
            for part in record["strata"]:
                own = weights * (numbers == stratified.strata.names.index(part["stratum"]))
                part["years"] = study.calendar.years(own / own.clip(min=0).sum(), is_whole)
            parts = {
                n: zone.account(account, stratified.is_declared) for n, zone in study.zones.items()
            }
            record["zones"] = {
                name: self._tonnes(part, basis, f"{title}, zone {name}", is_whole)
                for name, part in parts.items()
                if part
            }
        if is_whole:
            self._add_doubts(stratified.doubts(account, record), basis)
        return record

    def _add_doubts(self, doubts: list[Notice], basis: str) -> None:
        if basis == "fixed_depth":
            self.warnings += doubts
            return
        # Cores that are lost to the equivalent mass alone are named elsewhere.
        new = [one for one in doubts if one not in self.warnings and one.code != "sites_lost"]
        self.warnings += [one.about("equivalent mass") for one in new]

    def _tonnes(self, account: Account, basis: str, title: str, is_whole: bool) -> dict[str, Any]:
        study, area_ha = self.study, float(account.areas.sum())
        years = study.calendar.years(account.weights("project"), is_whole)
        sites = len(account.terms[0].values)
        record: dict[str, Any] = {"area_ha": area_ha, "years": years, "n": sites}
        if not account.can_estimate:
            # A zone of one site has a change, but nothing to measure its error by.
            change_t = account.mean_change * study.t_ha_per_unit * area_ha
            totals = {"change_t": change_t, "co2e_t": CO2_PER_CARBON * change_t}
            unknown = dict.fromkeys(("se", "ci_lower", "ci_upper", "co2e_se_t"))
            return record | {"mean_change": account.mean_change, **totals, **unknown}
        estimate, shares = account.estimate()
        margin = estimate.margin(1 - study.detection.alpha)
        accounting = Accounting(study.probability, years)
        record |= accounting.figures(estimate, study.t_ha_per_unit * area_ha)
        record |= {"ci_lower": estimate.mean - margin, "ci_upper": estimate.mean + margin}
        record["variance_shares"] = shares
        self.entries.append(Entry(self.name, basis, title, account, dict(record)))
        return record

    def site_table(self) -> pd.DataFrame:
        """A row for each revisited site, or for each site of unpaired surveys.

        `before` and `after` are a site's own first and last campaign.
        """
        resurvey, stocks = self.study.resurvey, self.stocks["project"].by_basis
        whole = resurvey.whole
        chosen = dict(zip(WHEN, (whole.before, whole.after), strict=True))
        for campaign in range(resurvey.campaigns) if resurvey.campaigns > 2 else ():
            is_own = resurvey.is_compared & (resurvey.campaign == campaign)
            chosen[f"campaign_{campaign + 1}"] = np.flatnonzero(is_own)
        table = resurvey.sites[resurvey.is_compared].drop_duplicates("place").set_index("place")
        table = pd.DataFrame({"layer": self.name, "site": table["site"]})
        for when, rows in chosen.items():
            for basis, column in zip(BASES, (when, f"{when}_equivalent_mass"), strict=True):
                table[column] = pd.Series(stocks[basis].values[rows], resurvey.place[rows])
        return table


def _title(first: int, last: int) -> str:
    return f"campaign {first} to {last}"

"""The change over a project's ground: a declared design's strata, or composites' polygons."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray, IntArray
from socmap.exceptions import InputError
from socmap.jobs.change.pairing import Comparison
from socmap.messages import counted, some_of
from socmap.monitoring.accounting import Account, LabError, Term, net_change, terms_of
from socmap.monitoring.layer_stocks import Stocks
from socmap.monitoring.resurvey import Period
from socmap.names import name_key
from socmap.notices import Notice, caution, note
from socmap.pipeline.estimates.sample import loss_warning, lost_sites, weaknesses
from socmap.pipeline.estimates.strata import Strata, composite_strata, declared_strata

LEAST_CONTROLS = 3
_DECLARE = "Declare the stratified random sample with `design: {strata: strata.csv}`"


@dataclass(frozen=True)
class StratifiedChange:
    strata: Strata
    """Those of every campaign."""
    maps: Sequence[Strata]
    """The campaigns' own, if each has a raster."""
    comparisons: Sequence[Comparison]
    stratum: Mapping[str, IntArray]
    """By role, that of each row of the resurvey; -1 for a row that is not compared."""
    is_declared: bool
    """If not, the ground is that of the composites which give a value."""

    def account(
        self, stocks: Mapping[str, Stocks], first: int, last: int, lab_error: LabError
    ) -> Account:
        """Of the strata that were in the project between these campaigns, each for its own part."""
        project = self.comparisons[0].resurvey
        period = project.period(first, last)
        areas = self._areas_ha(period, stocks["project"])
        renumbered = np.append(np.where(areas > 0, np.cumsum(areas > 0) - 1, -1), -1)
        terms = []
        for one in self.comparisons:
            stratum = self.stratum[one.role]
            if one.role == "control":
                spans = self.spans()[stratum]
                starts, ends = np.maximum(spans[:, 0], first), np.minimum(spans[:, 1], last)
                period = one.resurvey.period(starts, ends)
            sizes = one.resurvey.sizes
            terms += terms_of(one.role, period, stocks[one.role], renumbered[stratum], sizes)
        names = self.strata.table["stratum"][areas > 0].tolist()
        return Account(terms, names, areas[areas > 0], stocks, lab_error)

    def spans(self, role: str = "project") -> IntArray:
        """Each stratum's first and last campaign; 0 and 0 if it has no sites to compare."""
        sites = next(one for one in self.comparisons if one.role == role).resurvey.sites
        spans = sites.groupby(self.stratum[role]).agg({"first": "min", "last": "max"})
        return spans.reindex(range(len(self.strata.names)), fill_value=0).to_numpy()

    def _areas_ha(self, period: Period, stocks: Stocks) -> FloatArray:
        stratum, count = self.stratum["project"], len(self.strata.names)
        if self.is_declared:
            return self.strata.areas_ha * (np.bincount(stratum[period.before], minlength=count) > 0)
        period, sizes = period.among(stocks.counts), self.comparisons[0].resurvey.sizes
        ends = period.before, period.after
        return np.min([np.bincount(stratum[rows], sizes[rows], count) for rows in ends], axis=0)

    def doubts(self, account: Account, record: Mapping[str, Any] | None) -> list[Notice]:
        strata = self._strata_of(account)
        found = [
            doubt.about(term.name)
            for term in account.terms
            if account.strata
            for doubt in weaknesses(strata, term.values, term.stratum)
        ]
        return found + (_doubts_about(record) if record else [])

    def parts(self, account: Account) -> dict[str, Any]:
        """Each role's and each stratum's own figures."""
        roles = {one.role: self._of_role(one, account) for one in self.comparisons}
        return {"control": None, "strata": _by_stratum(account), **roles}

    def _strata_of(self, account: Account) -> Strata:
        table = self.strata.table[self.strata.table["stratum"].isin(account.strata)]
        return replace(
            self.strata, table=table.assign(area_ha=account.areas).reset_index(drop=True)
        )

    def _of_role(self, comparison: Comparison, account: Account) -> dict[str, Any]:
        role, resurvey = comparison.role, comparison.resurvey
        own = [term for term in account.terms if term.role == role]
        change = asdict(net_change(own, account.areas))
        strata, is_project = self._strata_of(account), role == "project"
        lost = sum(
            lost_sites(
                strata, t.values, t.stratum, self._sites_read(comparison, t, strata), is_project
            )
            for t in own
        )
        return {
            "mean_change": change.pop("mean") * (1 if is_project else -1),
            **change,
            "paired": resurvey.paired,
            "lost": lost,
            "unpaired": int((~resurvey.is_compared).sum()),
        }

    def _sites_read(self, comparison: Comparison, term: Term, strata: Strata) -> int:
        """In the campaigns where the term's strata begin, with those that the reader dropped."""
        sites, rows = comparison.resurvey.sites, next(iter(term.rows.values()))
        labels = sites["stratum"].where(
            sites["stratum"].notna(), comparison.resurvey.first_of("stratum")
        )
        stratum, campaign = strata.numbers(labels), comparison.resurvey.campaign
        begins = set(zip(term.stratum.tolist(), campaign[rows].tolist(), strict=True))
        first = int(campaign[rows].min())
        unlabelled = labels.isna().to_numpy() & (campaign == first)
        listed = sum(
            pair in begins for pair in zip(stratum.tolist(), campaign.tolist(), strict=True)
        )
        facts = comparison.sides[first].survey.facts
        dropped = facts["sites_read"] - facts["sites_used"]
        return max(int(listed + unlabelled.sum()), len(rows)) + dropped


def _by_stratum(account: Account) -> list[dict[str, Any]]:
    table = pd.DataFrame({"stratum": account.strata, "area_ha": account.areas})
    table = table.assign(n=0, n_control=0, mean_change=0.0, se=0.0)
    for term in account.terms:
        part = term.mean(account.areas)
        table["n" if term.role == "project" else "n_control"] += part.counts
        table["mean_change"] += term.sign * part.means
        table["se"] = np.sqrt(table["se"] ** 2 + part.variances / part.effective_counts)
    return table.to_dict("records")


def _doubts_about(record: Mapping[str, Any]) -> list[Notice]:
    found = loss_warning(record["project"]["lost"])
    if control := record["control"]:
        sites = control["n"] // (1 if control["paired"] else 2)
        if sites < LEAST_CONTROLS:
            problem = f"the net change rests on only {counted(sites, 'control site')}."
            found.append(caution("few_controls", problem, f"Use at least {LEAST_CONTROLS}."))
    if record["mean_change"] > 0 > record["co2e_after_deduction_t"]:
        problem = "the deduction is larger than the gain, so a loss is left after it."
        found.append(note("deduction_exceeds_gain", problem, "Add sites, or wait longer."))
    return found


def stratified_change(
    comparisons: Sequence[Comparison], warnings: list[Notice]
) -> StratifiedChange | None:
    """None unless the project's sites are a declared random sample, or composites."""
    project, *controls = comparisons
    resurvey = project.resurvey
    own = {n: declared_strata(s.config) for n, s in enumerate(project.sides) if s.config.design}
    # Revisited sites are the same sample, so any campaign can declare it.
    is_declared = len(own) >= (1 if resurvey.paired else resurvey.campaigns)
    if is_declared:
        strata = _joined(list(own.values()))
    elif resurvey.is_composite and not own:
        sites = resurvey.sites.assign(stratum=resurvey.first_of("stratum"))
        strata = composite_strata(sites[resurvey.is_compared], project.sides[0].table)
    else:
        remedy = f"{_DECLARE}{'' if resurvey.paired else ' in every survey'}."
        if controls:
            raise InputError(f"--control needs the project's strata and their areas. {remedy}")
        if own:
            problem = "The surveys have different sites, and not all of them declare a design."
            warnings.append(caution("no_stratified_estimate", problem, remedy))
        return None
    warnings += dict.fromkeys(one for declared in own.values() for one in declared.warnings)
    stratum = {one.role: _strata_of_sites(strata, own, one) for one in comparisons}
    maps = list(own.values()) if all(one.map for one in own.values()) else []
    found = StratifiedChange(strata, maps, comparisons, stratum, is_declared)
    if is_declared:
        warnings += _check_project(found, own)
    if controls:
        _check_controls(found)
    return found


def _joined(tables: Sequence[Strata]) -> Strata:
    """Fields may join or leave, but a stratum that stays must keep its area."""
    joined = tables[0]
    for other in tables[1:]:
        rows = joined.numbers(other.table["stratum"])
        stays = rows >= 0
        changed = ~np.isclose(joined.areas_ha[rows], other.areas_ha, rtol=0.001) & stays
        if changed.any() or not stays.any():
            which = f" ({some_of(other.table['stratum'][changed])})" if changed.any() else ""
            raise InputError(
                f"{joined.path} and {other.path} differ in their strata or areas{which}, so they "
                "do not describe one project. Keep each stratum's area, and make ground that "
                "joins or leaves a stratum of its own."
            )
        table = pd.concat([joined.table, other.table[~stays]], ignore_index=True)
        joined = replace(joined, table=table)
    return replace(joined, map=None)


def _strata_of_sites(strata: Strata, own: Mapping[int, Strata], comparison: Comparison) -> IntArray:
    resurvey = comparison.resurvey
    sites = resurvey.sites.assign(stratum=resurvey.first_of("stratum"))
    written = resurvey.sites["stratum"]
    moved = written.notna() & (written.map(name_key) != sites["stratum"].map(name_key))
    if moved.any():
        site = sites[moved].iloc[0]
        raise InputError(
            f"{comparison.sides[site['campaign']].table}: site {site['site']} is in the stratum "
            f"{written[moved].iloc[0]!r}, but was in {site['stratum']!r}. A revisited site keeps "
            "the stratum it was drawn in. If the later survey visited other places, add --unpaired."
        )
    # A revisited site is checked where it was first sampled.
    is_start = resurvey.is_compared & (
        (sites["campaign"] == sites["first"]) | (not resurvey.paired)
    )
    stratum = pd.Series(np.nan, sites.index)
    for campaign in np.unique(resurvey.campaign[is_start]).tolist():
        side = comparison.sides[campaign]
        starting = sites[is_start & (sites["campaign"] == campaign)]
        table = starting.reset_index(drop=True)
        if comparison.role == "project" and own:
            declared = own[min(own, key=lambda number: (number < campaign, abs(number - campaign)))]
            numbers = declared.of_sites(table, side.survey.crs, side.table)
            stratum[starting.index] = strata.numbers(declared.table["stratum"][numbers])
        else:
            stratum[starting.index] = strata.of_labels(table, side.table)
    stratum = stratum.groupby(resurvey.place).transform("first").where(resurvey.is_compared)
    return stratum.fillna(-1).to_numpy(int)


def _check_project(change: StratifiedChange, own: Mapping[int, Strata]) -> list[Notice]:
    """Refuse a stratum that stayed but has no sites, and name those that joined or left."""
    project, strata, spans = change.comparisons[0], change.strata, change.spans()
    resurvey, names = project.resurvey, strata.table["stratum"]
    listed = np.array([one.numbers(names) >= 0 for one in own.values()])
    stayed = listed.all(axis=0) if resurvey.campaigns == 2 else listed.sum(axis=0) > 1
    is_absent = spans[:, 1] == 0
    needed = replace(strata, table=strata.table[stayed].reset_index(drop=True))
    for campaign in [0] if resurvey.paired or resurvey.campaigns > 2 else [0, 1]:
        rows = resurvey.is_compared & ((resurvey.campaign == campaign) | (resurvey.campaigns > 2))
        present = needed.numbers(names[change.stratum["project"][rows]])
        kind = "revisited site" if resurvey.paired else "site"
        needed.refuse_empty(
            present[present >= 0], f"{kind} of {project.sides[campaign].table.name}"
        )
    found = []
    if is_absent.any():
        problem = (
            f"The strata {some_of(names[is_absent])} are in one campaign only, so their "
            f"{strata.areas_ha[is_absent].sum():,.1f} ha have no change and are not counted."
        )
        found.append(caution("strata_not_counted", problem, "They count from their next survey."))
    partial = ~is_absent & (spans[:, 1] - spans[:, 0] < resurvey.campaigns - 1)
    if partial.any():
        own_spans = (
            f"{name} in campaigns {first + 1} to {last + 1}"
            for name, (first, last) in zip(names[partial], spans[partial], strict=True)
        )
        problem = f"Some strata joined or left, and count only {some_of(own_spans)}."
        found.append(caution("strata_joined_or_left", problem, "Check that none was missed."))
    return found


def _check_controls(change: StratifiedChange) -> None:
    project, control = change.comparisons
    strata, wanted, covered = change.strata, change.spans(), change.spans("control")
    is_counted = wanted[:, 1] > 0
    is_covered = (covered[:, 0] <= wanted[:, 0]) & (covered[:, 1] >= wanted[:, 1])
    kind = "revisited control" if control.resurvey.paired else "control"
    strata.refuse_empty(
        np.flatnonzero(is_covered | ~is_counted), f"{kind} of {control.sides[0].table.name}"
    )
    compared = project.resurvey.is_compared
    spans = project.resurvey.sites[["first", "last"]].to_numpy()[compared]
    if (spans != wanted[change.stratum["project"][compared]]).any():
        raise InputError(
            f"{project.sides[-1].table}: composites of one stratum joined or left in different "
            "campaigns, so no one change of the controls fits them. Give each group that joined "
            "together a `stratum` of its own, with its controls."
        )

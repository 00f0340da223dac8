"""What weakens a layer's change, which sites it leaves out, and which basis may lead."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from socmap.arrays import BoolArray
from socmap.jobs.change.pairing import Comparison
from socmap.jobs.outcome import without_borrowed_spread
from socmap.messages import counted, some_of
from socmap.monitoring.densities import is_estimated
from socmap.monitoring.layer_stocks import BASES, LayerStocks
from socmap.monitoring.profile_ends import unknown_ends_warning
from socmap.monitoring.resurvey import Resurvey
from socmap.notices import Notice, caution, note, serious
from socmap.report.wording import sentence_case

_MOST_LEFT_OUT = 0.1
_MOST_ESTIMATED = 0.5
_ERROR_THAT_MATTERS_T_HA = 0.5


def survey_warnings(comparison: Comparison) -> list[Notice]:
    warnings = []
    for campaign, side in enumerate(comparison.sides):
        when = sentence_case(comparison.resurvey.name(campaign))
        warnings += [one.about(when) for one in without_borrowed_spread(side.survey.warnings)]
        if (estimated := is_estimated(side.survey.samples).mean()) > 0:
            warnings.append(
                caution(
                    "density_estimated",
                    f"{when}: {estimated:.1%} of the densities are estimated from carbon. They "
                    "cannot show compaction, and the intervals leave out their bias.",
                    "Measure density in every survey.",
                )
            )
    shares = [is_estimated(side.survey.samples).mean() for side in comparison.sides]
    if np.ptp(shares) > _MOST_ESTIMATED:
        problem = (
            "Density was measured in one survey and estimated in another, so the bias of the "
            "estimates looks like a change in the soil."
        )
        warnings.append(serious("density_not_comparable", problem, "Measure it in every survey."))
    if not comparison.resurvey.has_masses:
        problem = "Ready-made stocks have no soil mass, so the change is at fixed depth only."
        warnings.append(note("no_equivalent_mass", problem, "Add bulk densities."))
    return [*warnings, *comparison.warnings]


def _not_sampled(resurvey: Resurvey, stocks: LayerStocks) -> BoolArray:
    return resurvey.is_compared & np.isnan(stocks.by_basis["fixed_depth"].values)


def _too_light(resurvey: Resurvey, stocks: LayerStocks) -> BoolArray:
    fixed, equivalent = (stocks.by_basis[basis] for basis in BASES)
    return fixed.counts & np.isnan(equivalent.values) & resurvey.has_masses


def _share_too_light(stocks: LayerStocks) -> float:
    fixed, equivalent = (stocks.by_basis[basis].counts.sum() for basis in BASES)
    return float(1 - equivalent / fixed) if fixed else 0


def layer_warnings(resurvey: Resurvey, stocks: LayerStocks) -> Iterator[Notice]:
    not_sampled, too_light = _not_sampled(resurvey, stocks), _too_light(resurvey, stocks)
    for campaign in range(resurvey.campaigns):
        when = resurvey.name(campaign)
        during = when if resurvey.campaigns == 2 else f"in {when}"
        own = resurvey.is_compared & (resurvey.campaign == campaign)
        for one in unknown_ends_warning(resurvey.sites[own], stocks.interval_m[1]):
            yield one.about(when)
        if len(names := resurvey.sites["site"][own & not_sampled]):
            yield caution(
                "layer_not_sampled",
                f"{len(names)} sites were not sampled through the whole layer {during}, and are "
                f"left out: {some_of(names)}.",
                "Choose stock.intervals that the cores cover.",
            )
        if len(names := resurvey.sites["site"][own & too_light]):
            yield caution(
                "cores_too_shallow",
                f"{len(names)} cores taken {during} are too shallow for the reference mass, or "
                "lack soil above the layer, and are left out of the equivalent-mass change: "
                f"{some_of(names)}.",
                "Leaving out the looser soils can bias it, so sample an increment below the layer.",
            )
    if resurvey.has_masses and (share := _share_too_light(stocks)) > _MOST_LEFT_OUT:
        yield serious(
            "equivalent_mass_selective",
            f"the equivalent-mass change leaves out {share:.0%} of a sample, whose cores are too "
            "light for the reference mass. What remains is no longer a random sample.",
            "Sample below the layer, or use --reference-mass lighter.",
        )
    lowered = stocks.is_lowered & stocks.by_basis["equivalent_mass"].counts
    if lowered.any():
        sites = (
            counted(len(set(resurvey.place[lowered])), "site") if resurvey.paired else "all sites"
        )
        yield note(
            "reference_mass_lowered",
            f"some cores hold less soil than the first survey had in this layer, so at {sites} "
            "the reference mass is what the lighter cores hold.",
            "Sample an increment below the layer.",
        )
    if any(one.on_common_increments for one in stocks.by_basis.values()):
        yield note(
            "common_increments",
            "the surveys were cut at different depths, and are compared on the boundaries that "
            "they share.",
            "Cut every campaign at the same depths, with one at the layer's bottom.",
        )


def increments_warning(found: Mapping[str, Any], t_ha_per_unit: float) -> list[Notice]:
    share = (found["variance_shares"] or {}).get("increments", 0)
    error_t_ha = (found["se"] or 0) * share**0.5 * t_ha_per_unit
    if share < 0.5 or error_t_ha < _ERROR_THAT_MATTERS_T_HA:
        return []
    problem = (
        f"the layer ends inside a depth increment, which adds an error of {error_t_ha:.1f} t C/ha "
        f"that all sites share. It is {share:.0%} of the variance, and more sites would not cut it."
    )
    remedy = "Take thin increments just above and below the layer's bottom."
    return [caution("increments_hold_the_error", problem, remedy)]


def leading_basis(
    comparisons: Sequence[Comparison], stocks: Mapping[str, LayerStocks], has_result: bool
) -> str:
    """Equivalent mass, unless it has no result, or rests on a selection or on guessed masses."""
    estimated = (is_estimated(s.survey.samples).mean() for c in comparisons for s in c.sides)
    is_selective = max(map(_share_too_light, stocks.values())) > _MOST_LEFT_OUT
    is_sound = has_result and not is_selective and max(estimated) <= _MOST_ESTIMATED
    return "equivalent_mass" if is_sound else "fixed_depth"


def puts_all_in_doubt(notice: Notice) -> bool:
    return notice.level == "serious" and notice.code != "equivalent_mass_selective"


def left_out(comparison: Comparison, layers: Mapping[str, LayerStocks]) -> list[dict[str, Any]]:
    """Every row and site that was read but is not in a result, with the reason."""
    resurvey, entries = comparison.resurvey, []

    def add(campaign: int, site: str, reason: str, **place: Any) -> None:
        survey = f"{comparison.role} {resurvey.name(campaign)}"
        blank = dict.fromkeys(("file", "row", "layer"))
        entries.append({"survey": survey, "site": site, "reason": reason, **blank, **place})

    def add_sites(chosen: BoolArray, reason: str, layer: str | None = None) -> None:
        for campaign, site in resurvey.sites.loc[chosen, ["campaign", "site"]].to_numpy():
            add(campaign, site, reason, layer=layer)

    for campaign, side in enumerate(comparison.sides):
        for entry in side.survey.dropped:
            add(
                campaign,
                entry["site"],
                entry["reason"],
                file=entry.get("file"),
                row=entry.get("row"),
            )
    add_sites(~resurvey.is_compared, "it is not in the other campaigns")
    for layer, stocks in layers.items():
        fixed, equivalent = (stocks.by_basis[basis].counts for basis in BASES)
        not_sampled, too_light = _not_sampled(resurvey, stocks), _too_light(resurvey, stocks)
        add_sites(not_sampled, "it was not sampled through the whole layer", layer)
        partners = resurvey.is_compared & ~fixed & ~not_sampled
        add_sites(partners, "another visit to it was not sampled through the whole layer", layer)
        reason = "short of the reference mass, so it counts at fixed depth only"
        add_sites(too_light, f"its core is {reason}", layer)
        partners = fixed & ~equivalent & ~too_light & resurvey.has_masses
        add_sites(partners, f"another visit's core is {reason}", layer)
    return entries

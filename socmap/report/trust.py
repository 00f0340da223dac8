"""How far to trust a run, in sentences that follow from its scores by docs/report.md's rules."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from scipy.special import bdtr, bdtrc

from socmap.messages import listed
from socmap.notices import EFFECT_THAT_MATTERS
from socmap.report.run_view import RunView
from socmap.report.wording import depths, large, name_of, number, percent, unit
from socmap.uncertainty.extrapolation import SHARE_THAT_MATTERS
from socmap.uncertainty.intervals import SITES_FOR_FULL_TRUST
from socmap.uncertainty.rock import LOSS_THAT_MATTERS

NOMINAL_COVERAGE = 0.9
# Thousands of sites can prove a gap that is too small to matter to anyone.
_COVERAGE_GAP_THAT_MATTERS = 0.03
_RELATIVE_BIAS_THAT_MATTERS = 0.02
_PATTERNS = (
    (0.6, "good", "Strong pattern", "It tells high values from low ones well."),
    (0.3, "fair", "Moderate pattern", "Use it for broad patterns, not for single cells."),
    (0.1, "poor", "Weak pattern", "It says little about any one place."),
    (-math.inf, "poor", "No useful pattern", "Do not use it to compare places."),
)
_LARGEST_SOURCES = {
    "interpolation": "the gaps between the sites; more sites would narrow it",
    "class_means": "classes with few sites; more sites in them would narrow it",
    "bias": "the bias found at held-out sites",
    "depth_coefficients": "the depth function; deep profiles from this area would narrow it",
    "pedotransfer": "estimated bulk density; measuring it would help more than adding sites",
    "extrapolation": "ground unlike or far from the sites; sample it, or set grid.boundary: sites",
    "soil_depth": "not knowing why profiles stop early; set samples.profile_end",
}
_WORST_FIRST = ("poor", "fair", "note", "good")
_IN_THE_LAYERS_VERDICTS = ("extrapolation", "profile_end_unknown", "borrowed_model")


@dataclass(frozen=True)
class Judgement:
    grade: str
    """`poor`, `fair`, `note`, or `good` for what was checked and passed."""
    label: str
    text: str


def pattern_verdict(scores: Mapping[str, Any], unit_name: str) -> Judgement:
    if not scores:
        text = "No held-out site has a measurement for these depths, so the map has no score."
        return Judgement("poor", "Not tested", text)
    count, r2 = scores["n"], scores["r2"]
    miss = f"typically misses by {number(scores['rmse'], 2)} {unit(unit_name)}".strip()
    if count < SITES_FOR_FULL_TRUST or r2 is None:
        why = "they are too few" if count < SITES_FOR_FULL_TRUST else "they vary too little"
        text = f"At held-out sites ({count:,}) the map {miss}, but {why} to judge it by."
        return Judgement("poor", "Barely tested", text)
    _, grade, label, advice = next(row for row in _PATTERNS if round(r2, 2) >= row[0])
    skill = f"explains {percent(r2)} of the variation" if r2 > 0 else "does no better than the mean"
    text = f"At {count:,} sites that it had not seen, the map {skill} and {miss}. {advice}"
    return Judgement(grade, label, text)


def coverage_verdict(coverage: float, count: int) -> Judgement:
    """Off only if chance, by a binomial test at 5 %, cannot explain the gap from 90 %."""
    inside = round(coverage * count)
    held = f"The cells' 90 % intervals held {percent(coverage)} of the held-out values"
    if abs(coverage - NOMINAL_COVERAGE) > _COVERAGE_GAP_THAT_MATTERS:
        if bdtr(inside, count, NOMINAL_COVERAGE) < 0.025:
            return Judgement(
                "poor", "Intervals too narrow", f"{held}, so errors exceed those stated."
            )
        if bdtrc(inside - 1, count, NOMINAL_COVERAGE) < 0.025:
            return Judgement(
                "fair", "Intervals cautious", f"{held}, so they are wider than needed."
            )
    if count < SITES_FOR_FULL_TRUST:
        return Judgement("poor", "Intervals barely tested", f"{held}, which are too few to tell.")
    return Judgement("good", "Intervals hold", f"{held}, in line with what they claim.")


def bias_verdict(scores: Mapping[str, Any], mean: float, unit_name: str) -> Judgement | None:
    bias = scores["bias"]
    standard_error = math.sqrt(max(scores["rmse"] ** 2 - bias**2, 0) / max(scores["n"] - 1, 1))
    if scores["n"] < 3 or abs(bias) <= max(2 * standard_error, _RELATIVE_BIAS_THAT_MATTERS * mean):
        return None
    side, size = "high" if bias > 0 else "low", f"{number(abs(bias), 2)} {unit(unit_name)}".strip()
    return Judgement(
        "poor", f"Too {side}", f"At held-out sites the map averages {size} too {side}."
    )


def layer_verdicts(run: RunView, layer: str) -> list[Judgement]:
    """Worst first, and those on the total before those on single cells."""
    scores, facts = run.of_layer("validation", layer), run.summary["maps"][layer]
    total, count = run.of_layer("totals", layer), scores.get("n", 0)
    reach = run.summary.get("applicability", {}).get("layers", {}).get(layer)
    limits = [rock_verdict(total), reach and reach_verdict(reach["share_outside"], count)]
    verdicts = [*limits, agreement_verdict(total)]
    if scores:
        verdicts.append(bias_verdict(scores, abs(facts["mean"]), facts["unit"]))
    if run.of_layer("intervals", layer).get("calibrated_weight", 1) < 1:
        text = "Too few stocks were measured, so the interval rests on the errors stated or assumed"
        verdicts.append(Judgement("fair", "Interval not calibrated", f"{text} for the model."))
    if scores.get("coverage_90") is not None:
        coverage = coverage_verdict(scores["coverage_90"], count)
        if coverage.grade == "good" and any(one and one.grade == "poor" for one in limits):
            text = f"{coverage.text} That tests them only on ground like that of the sites."
            coverage = Judgement("fair", "Intervals tested in part", text)
        if mapped := run.of_layer("intervals", layer).get("as_mapped"):
            widths = [number(one["interval_width"], 2) for one in (scores, mapped)]
            if widths[0] != widths[1]:
                text = (
                    f"{coverage.text} They average {widths[0]} {unit(facts['unit'])} wide. The "
                    f"mapped limits add errors that no site can show: they average {widths[1]}, "
                    f"and held {percent(mapped['coverage_90'])}."
                )
                coverage = replace(coverage, text=text)
        verdicts.append(coverage)
    verdicts.append(pattern_verdict(scores, facts["unit"]))
    return _worst_first(verdict for verdict in verdicts if verdict)


def _worst_first(verdicts: Iterable[Judgement]) -> list[Judgement]:
    return sorted(verdicts, key=lambda verdict: _WORST_FIRST.index(verdict.grade))


def rock_verdict(total: Mapping[str, Any]) -> Judgement | None:
    if (if_rock_t := total.get("total_if_rock_t")) is None:
        return None
    # In the first releases the total itself was that of soil that goes on.
    if_soil_t = total.get("total_if_soil_t") or total["total_t"]
    if large(if_soil_t) == large(if_rock_t):
        return None
    matters = if_rock_t < (1 - LOSS_THAT_MATTERS) * if_soil_t
    return Judgement(
        "poor" if matters else "note",
        "Total depends on why profiles stop",
        f"The total is {large(if_soil_t)} t if the soil goes on, and {large(if_rock_t)} t "
        "if they end on rock. The interval spans both. Set samples.profile_end to rock or soil.",
    )


def reach_verdict(outside: float, measured: int) -> Judgement | None:
    """With few measured values, only what is known to be outside can be said."""
    text = f"{percent(1 - outside)} of the area is near the sampled places and resembles them."
    if outside > SHARE_THAT_MATTERS:
        rest = "The scores do not speak for the rest, which grid.boundary: sites may leave out."
        return Judgement("poor", "Partly extrapolated", f"Only {text} {rest}")
    return (
        Judgement("good", "Ground well sampled", text) if measured >= SITES_FOR_FULL_TRUST else None
    )


def agreement_verdict(total: Mapping[str, Any]) -> Judgement | None:
    if total.get("measured", {}).get("agrees", True):
        return None
    side = "more" if total["mean"] > total["measured"]["mean"] else "less"
    return Judgement(
        "poor",
        "Map and sites disagree",
        f"The map holds {side} than the plain mean of the measured values, beyond the errors of "
        "both. Either the sites are not typical of the area, or the map is off.",
    )


def run_verdicts(run: RunView) -> list[Judgement]:
    """What holds for all the layers, worst first."""
    return _worst_first(_about_the_run(run))


def _about_the_run(run: RunView) -> Iterator[Judgement]:
    summary = run.summary
    for notice in summary["notices"]:
        # One with an effect that matters leads the page already.
        if abs(notice.get("effect") or 0) > EFFECT_THAT_MATTERS:
            continue
        if notice["level"] == "serious" and notice["code"] not in _IN_THE_LAYERS_VERDICTS:
            yield Judgement("poor", "Check this first", notice["text"])
    yield from _about_totals(run)
    if summary.get("sites", {}).get("outside"):
        inside, outside = summary["sites"]["inside"], summary["sites"]["outside"]
        text = (
            f"{inside:,} of the {inside + outside:,} sites lie inside the mapped area. All of them "
            "teach the models, and the scores are those of the sites in or nearest to the area."
        )
        yield Judgement(
            "note" if inside >= SITES_FOR_FULL_TRUST else "fair", "Regional survey", text
        )
    if run.route == "pedotransfer":
        yield Judgement(
            "poor",
            "Borrowed model",
            "The stocks come from a function fitted to Flanders as it was in 1947–1974, and "
            "not from samples of this area.",
        )
    yield from _about_bulk_density(summary.get("survey", {}))


def _about_bulk_density(survey: Mapping[str, Any]) -> Iterator[Judgement]:
    fills = [fill for table in survey.get("tables", ()) if (fill := table.get("pedotransfer"))]
    if not fills:
        return
    text = (
        f"It was estimated from carbon for {sum(fill['estimated'] for fill in fills):,} of "
        f"{survey['rows_used']:,} samples. The scores cannot reveal an error in that estimate, "
        "because the measured stocks share it."
    )
    if factor := max(fills, key=lambda fill: fill["estimated"]).get("corrected_by"):
        text += f" The estimates were multiplied by {factor:.2f}, to match the measured densities."
    yield Judgement("fair", "Bulk density estimated", text)


def _about_totals(run: RunView) -> Iterator[Judgement]:
    totals = {name: total for name in run.stocks if (total := run.of_layer("totals", name))}
    if "totals" not in run.summary:
        text = "This run has no prediction intervals (errors.intervals), and so gives no totals."
        yield Judgement("poor", "No intervals", text)
        return
    layers_by_source: dict[str, list[str]] = {}
    for name, total in totals.items():
        shares = total["variance_shares"]
        if any(shares.values()):
            layers_by_source.setdefault(max(shares, key=shares.get), []).append(depths(name))
    causes = dict(_LARGEST_SOURCES)
    if run.route == "pedotransfer":
        causes["depth_coefficients"] = "the borrowed model; profiles from this area would test it"
    sentences = [
        f"{f'For {listed(layers)} the' if len(layers_by_source) > 1 else 'The'} total's error "
        f"comes chiefly from {causes.get(source, name_of(source))}."
        for source, layers in layers_by_source.items()
    ]
    if sentences:
        yield Judgement("note", "Main source of error", " ".join(sentences))

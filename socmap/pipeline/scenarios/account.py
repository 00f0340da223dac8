"""The rows of transitions.csv, and the warnings about what a scenario leaves out."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from socmap.config import Config
from socmap.exceptions import InputError
from socmap.messages import listed, some_of
from socmap.notices import Notice, caution, note
from socmap.pipeline.scenarios.inputs import ScenarioInputs
from socmap.pipeline.scenarios.ratios import LayerRatios
from socmap.pipeline.scenarios.transitions import Transition

TRANSITIONS = [
    *("scenario", "layer", "from", "to", "area_ha", "total_t", "total_sd_t"),
    *("total_q05_t", "total_q95_t", "ratio", "ratio_sd"),
    *("survey_ratio", "survey_ratio_sd", "survey_sites", "left_out"),
]
Row = dict[str, Any]


def transition_rows(
    scenario: str,
    layer: str,
    transitions: Sequence[Transition],
    ratios: LayerRatios,
    totals: pd.DataFrame,
) -> Iterator[Row]:
    """`totals` is indexed by the transitions' numbers, and lacks those that are left out."""
    for position, one in enumerate(transitions):
        row: Row = dict.fromkeys(TRANSITIONS)
        row |= {"scenario": scenario, "layer": layer, "from": one.old, "to": one.new}
        row |= {"area_ha": one.area_m2 / 10_000, "left_out": ratios.left_out[position]}
        if position + 1 in totals.index:
            tonnes = totals.loc[position + 1] / 1000
            row |= {"total_t": tonnes["total_kg"], "total_sd_t": tonnes["total_sd_kg"]}
            row |= {"total_q05_t": tonnes["q05_kg"], "total_q95_t": tonnes["q95_kg"]}
        # Where the factors change with depth, no one ratio stands for the layer.
        if len(ratios.slices) == 1 and (ratio := ratios.slices[0].ratios[position]):
            row |= {"ratio": ratio.value, "ratio_sd": ratio.sd}
        if own := ratios.contrasts[position]:
            row |= {"survey_ratio": own.ratio.value, "survey_ratio_sd": own.ratio.sd}
            row["survey_sites"] = own.sites
        yield row


def scenario_notices(
    config: Config, scenario: ScenarioInputs, record: Mapping[str, Any]
) -> list[Notice]:
    """A scenario of which nothing at all can be worked out is refused."""
    rows, layers = record["transitions"], record["layers"]
    remedy = "Give factors for them in a table, or name their kind in `treat_as`."
    if scenario.factors is None:
        remedy = "Sample both uses side by side, or borrow factors from a table or the IPCC."
    if not layers:
        why = _left_out(rows) or "no factor covers a mapped stock"
        raise InputError(f"Nothing can be worked out ({why}). {remedy}")
    found = []
    if not rows:
        problem = "No mapped cell changes its land use, so the change is 0."
        found.append(caution("scenario_changes_nothing", problem, "Check its classes and files."))
    for layer in layers:
        if parts := _left_out([row for row in rows if row["layer"] == layer]):
            problem = f"{layer} leaves out {parts}."
            fix = "Those cells are empty in its maps, and transitions.csv lists them."
            found.append(caution("scenario_ground_left_out", problem, fix))
    if stocks := record["stocks_left_out"]:
        reasons = {row["left_out"] for row in rows if row["layer"] not in layers}
        why = some_of(sorted(reasons)) if len(reasons) > 3 else "; ".join(sorted(reasons))
        problem = f"No change is given for {listed(stocks)}: {why or 'no factor covers it'}."
        found.append(note("scenario_depths_left_out", problem, "No factor is extended in depth."))
    if scenario.factors is None:
        found += _layers_not_compared(config, record["compared_by"])
    else:
        found += [_disagreement(row) for row in rows if _disagrees(row)]
    return [one.about(f"Scenario {scenario.name}") for one in found]


def _left_out(rows: Sequence[Row]) -> str:
    parts = [
        f"{row['area_ha']:,.1f} ha of {_title(row)}, as {row['left_out']}"
        for row in sorted(rows, key=lambda row: -row["area_ha"])
        if row["left_out"]
    ]
    distinct = list(dict.fromkeys(parts))
    more = f"; and {len(distinct) - 5:,} more" if len(distinct) > 5 else ""
    return "; ".join(distinct[:5]) + more


def _title(row: Row) -> str:
    return f"{row['from']} to {row['to']}" if row["to"] else row["from"]


def _layers_not_compared(config: Config, compared: Sequence[str]) -> list[Notice]:
    others = [name for name in config.covariates.rasters if name not in compared]
    if not others:
        return []
    problem = f"Like ground is judged by {listed([*compared, 'position'])}, not {some_of(others)}."
    remedy = "Add to `compare_by` any that describes soil or climate."
    return [caution("scenario_layers_not_compared", problem, remedy)]


def _disagrees(row: Row) -> bool:
    if row["ratio"] is None or row["survey_ratio"] is None:
        return False
    gap = abs(row["ratio"] - row["survey_ratio"])
    return bool(gap > 2 * math.hypot(row["ratio_sd"], row["survey_ratio_sd"]))


def _disagreement(row: Row) -> Notice:
    problem = (
        f"For {_title(row)} in {row['layer']}, the factors give a ratio of {row['ratio']:.2f}, and "
        f"the survey {row['survey_ratio']:.2f} (sd {row['survey_ratio_sd']:.2f}) on like ground."
    )
    remedy = "The factors may not suit this land: compare with `factors: survey`."
    return caution("scenario_unlike_survey", problem, remedy)

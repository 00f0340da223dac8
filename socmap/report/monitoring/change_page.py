"""change.html: the result of `socmap change` on one page."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from socmap.monitoring.accounting import CO2_PER_CARBON, T_HA_PER_KG_M2
from socmap.monitoring.change import main_figures, on_basis
from socmap.monitoring.layer_stocks import BASES
from socmap.names import PER_KG_M2
from socmap.notices import LEVELS, Notice
from socmap.report import wording
from socmap.report.figures.drawing import Drawing, report_style
from socmap.report.monitoring.figures import campaigns_figure
from socmap.report.page import template

MOST_ROWS_LISTED = 30
MOST_WARNINGS_LISTED = 12


def save_change_page(
    path: Path, summary: Mapping[str, Any], warnings: Sequence[Notice], title: str | None
) -> None:
    """`summary` as in change.json. The details are those of the first layer with a result."""
    layers = summary["layers"]
    rows: list[dict[str, Any]] = [
        {"layer": layer, "basis": basis, "sites": one, "stratified": one.get("stratified")}
        | {"is_unsound": basis == "equivalent_mass" != found["leading_basis"]}
        for layer, found in layers.items()
        for basis in _in_order(found)
        if (one := on_basis(found, basis))["n"] or basis == "fixed_depth"
    ]
    lead = next((row for row in rows if row["sites"]["n"]), rows[0])
    record, basis, main = layers[lead["layer"]], lead["basis"], lead["stratified"]
    groups = [
        (f"{wording.sentence_case(wording.name_of(grouping))}: {name}", on_basis(one, basis))
        for grouping, members in record["groups"].items()
        for name, one in members.items()
        if not (main and grouping == "zone")
    ]
    ordered = sorted(dict.fromkeys(warnings), key=lambda one: LEVELS.index(one.level))
    with report_style():
        chart = _chart(summary, lead["layer"]) if lead["sites"]["n"] else None
    page = template("change.html").render(
        title=title,
        summary=summary,
        rows=rows,
        lead=lead,
        in_doubt=record["in_doubt"],
        chart=chart,
        periods=[(one, main_figures(one, basis)) for one in record.get("periods", ())],
        strata=sorted(main["strata"], key=lambda one: -one["area_ha"]) if main else [],
        zones=sorted(main["zones"].items(), key=lambda one: -one[1]["area_ha"]) if main else [],
        groups=groups,
        serious=[one for one in ordered if one.level == "serious"],
        warnings=[one for one in ordered if one.level != "serious"],
        most_rows=MOST_ROWS_LISTED,
        most_warnings=MOST_WARNINGS_LISTED,
    )
    path.write_bytes(page.encode(errors="replace"))


def _in_order(record: Mapping[str, Any]) -> list[str]:
    return sorted(BASES, key=lambda basis: basis != record["leading_basis"])


def _chart(summary: Mapping[str, Any], layer: str) -> Drawing:
    """In tonnes if there are any, since those add up even when fields join or leave."""
    record = summary["layers"][layer]
    steps = [*record.get("since_first", ()), record]
    leading = record["leading_basis"]
    in_tonnes = all(on_basis(step, leading).get("stratified") for step in steps)
    co2e_per_unit = CO2_PER_CARBON * T_HA_PER_KG_M2 / PER_KG_M2[summary["unit"]]

    def point(step: Mapping[str, Any], basis: str) -> list[float]:
        one = on_basis(step, basis)["stratified"] if in_tonnes else on_basis(step, basis)
        if not one or one["mean_change"] is None:
            return [np.nan, np.nan]
        factor = co2e_per_unit * one["area_ha"] if in_tonnes else 1
        margin = 0 if one["se"] is None else one["ci_upper"] - one["mean_change"]
        return [factor * one["mean_change"], factor * margin]

    series = {
        wording.name_of(basis): np.array([[0, 0], *(point(step, basis) for step in steps)])
        for basis in dict.fromkeys([leading, "fixed_depth"])
    }
    years = [one["year"] for one in summary["campaigns"] if one["role"] == "project"]
    labels = [f"Campaign {number + 1}" for number in range(len(years))]
    if (np.diff(years) > 0).all():
        labels = [f"{label}\n{int(year)}" for label, year in zip(labels, years, strict=True)]
    else:
        years = list(range(len(years)))
    unit = "t CO₂e" if in_tonnes else wording.unit(summary["unit"])
    level = f"{100 * (1 - summary['alpha']):g} % intervals"
    title = f"Change at {wording.depths(layer)} since the first campaign ({unit}), with {level}"
    return Drawing(campaigns_figure(labels, years, series, title))

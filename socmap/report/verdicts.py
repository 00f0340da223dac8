"""The report's verdicts as data, which summary.json, map.html and the QGIS project repeat."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

from socmap.map_roles import targets_in
from socmap.report.run_view import RunView
from socmap.report.trust import (
    Judgement,
    coverage_verdict,
    layer_verdicts,
    pattern_verdict,
    run_verdicts,
)


def recorded_verdicts(run: RunView) -> dict[str, Any]:
    layers = {layer: _as_json(layer_verdicts(run, layer)) for layer in run.results}
    return {"layers": layers, "run": _as_json(run_verdicts(run))}


def verdicts_for_a_part(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Only those on the scores. The others may quote the whole's totals, or name any site."""
    layers = {}
    for target in targets_in(summary):
        scores = summary.get("validation", {}).get(target.name) or {}
        found = [pattern_verdict(scores, summary["maps"][target.name].get("unit", ""))]
        if scores.get("coverage_90") is not None:
            found.append(coverage_verdict(scores["coverage_90"], scores["n"]))
        layers[target.name] = _as_json(
            replace(one, label=f"{one.label}, over the whole survey") for one in found
        )
    recorded = summary.get("verdicts", {})
    lists = [*recorded.get("layers", {}).values(), recorded.get("run", [])]
    if not any(one["grade"] == "poor" for verdicts in lists for one in verdicts):
        return {"layers": layers, "run": []}
    text = "The report of the whole run has warnings that may bear on this part. Ask for it."
    return {"layers": layers, "run": _as_json([Judgement("poor", "Read the report", text)])}


def _as_json(verdicts: Iterable[Judgement]) -> list[dict[str, str]]:
    return [asdict(verdict) for verdict in verdicts]

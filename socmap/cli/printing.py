"""Showing a job's outcome, and the short table that ends a run."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import typer

from socmap.map_roles import targets_in
from socmap.messages import estimate_lines, padded

if TYPE_CHECKING:
    from socmap.jobs.outcome import Outcome

_HEADINGS = ("layer", "mean", "unit", "total t C", "± sd", "held out", "R²", "RMSE", "in 90 %")


def show(outcome: "Outcome") -> None:
    for warning in outcome.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    typer.echo("\n".join(outcome.lines))


def show_run(summary: Mapping[str, Any]) -> None:
    for warning in summary["warnings"]:
        typer.echo(f"Warning: {warning}", err=True)
    targets = targets_in(summary)
    if targets:
        rows = [_HEADINGS, *(_row(target.name, summary) for target in targets)]
        if "properties" in summary and "stock" not in summary:
            rows = [row[:3] + row[5:] for row in rows]
        typer.echo("\n".join(padded(rows)))
    for line in estimate_lines(summary["design"]) if "design" in summary else ():
        typer.echo(line)
    typer.echo(f"Results are in {summary['config']['output']}")


def _row(name: str, summary: Mapping[str, Any]) -> tuple[str, ...]:
    facts = summary["maps"][name] | summary.get("validation", {}).get(name, {})
    facts |= summary.get("totals", {}).get(name, {})
    formats = {"mean": ".2f", "unit": "", "total_t": ",.0f", "total_sd_t": ",.0f"}
    formats |= {"n": "d", "r2": ".2f", "rmse": ".2f", "coverage_90": ".0%"}
    cells = (
        "-" if facts.get(key) is None else format(facts[key], how) for key, how in formats.items()
    )
    return name, *cells

"""Showing a job's outcome, and the short table that ends a run."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import typer

from socmap.map_roles import targets_in
from socmap.messages import counted, estimate_lines, listed, padded
from socmap.notices import LEVELS, Notice, read_notices, weightiest_first

if TYPE_CHECKING:
    from socmap.jobs.outcome import Outcome

_FEW = 5
_HEADINGS = ("layer", "mean", "unit", "total t C", "± sd", "held out", "R²", "RMSE", "in 90 %")


def show_warnings(notices: Iterable[Notice]) -> None:
    for notice in weightiest_first(notices):
        mark = "[serious] " if notice.level == "serious" else ""
        typer.echo(f"Warning: {mark}{notice}", err=True)


def show(outcome: "Outcome") -> None:
    show_warnings(outcome.warnings)
    typer.echo("\n".join(outcome.lines))


def worth_printing(notices: Sequence[Notice]) -> list[Notice]:
    """The serious ones and the few with the largest effect, and the cautions if all are few."""
    ordered = weightiest_first(notices)
    if len(cautions := [one for one in ordered if one.level != "note"]) <= _FEW:
        return cautions
    largest = [one for one in ordered if one.weight][:_FEW]
    return [one for one in ordered if one in largest or one.level == "serious"]


def _show_warnings_of_run(notices: Sequence[Notice], verbose: bool) -> None:
    shown = notices if verbose else worth_printing(notices)
    show_warnings(shown)
    if rest := Counter(one.level for one in notices if one not in shown):
        counts = listed(counted(rest[level], level) for level in LEVELS if rest[level])
        typer.echo(f"Not shown: {counts}. See the report, or add --verbose.", err=True)


def show_run(summary: Mapping[str, Any], verbose: bool = False) -> None:
    _show_warnings_of_run(read_notices(summary["notices"]), verbose)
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

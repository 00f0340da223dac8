"""report.html: one file, with no script and nothing to fetch."""

from collections.abc import Iterator
from typing import Any

import jinja2
import pandas as pd

from socmap.messages import counted
from socmap.report import model_parts, wording
from socmap.report.figures.depth import depth_figure
from socmap.report.figures.drawing import Drawing, report_style, templates
from socmap.report.figures.drivers import drivers_view
from socmap.report.figures.models import validation_figure, variogram_figure
from socmap.report.map_panels import map_panels, next_sites_panel, zones_panel
from socmap.report.methods_text import cell_size, crs_name, methods_paragraphs
from socmap.report.notice_groups import by_level_and_kind, weighty
from socmap.report.run_view import RunView
from socmap.report.site_account import account_for_rows, account_for_sites
from socmap.report.trust import layer_verdicts, run_verdicts

MOST_ZONES_LISTED = 30
MOST_NAMES_LISTED = 20_000
_ZONE_KINDS = {"zone": "Zones", "land_use": "Land use", "soil": "Soil"}
_FILTERS = (
    *(wording.number, wording.fixed, wording.large, wording.percent, wording.unit),
    *(wording.name_of, wording.sentence_case, wording.depths, wording.layer_title, counted),
    *(weighty, by_level_and_kind),
)


def template(name: str) -> jinja2.Template:
    environment = templates()
    environment.filters |= {function.__name__: function for function in _FILTERS}
    return environment.get_template(name)


def render_report(run: RunView) -> dict[str, str]:
    """The page, and each of its figures for print, by file name."""
    zones = _listed_zones(run)
    with report_style():
        figures = _figures(run, zones)
    page = template("report.html").render(
        run=run,
        summary=run.summary,
        cell_size=cell_size(run.summary["grid"]),
        crs_name=crs_name(run.summary["grid"]["crs"]),
        verdicts={layer: layer_verdicts(run, layer) for layer in run.results},
        run_verdicts=run_verdicts(run),
        zones=zones,
        forests=model_parts.forests(run),
        variance_shares=model_parts.variance_shares(run),
        site_groups=account_for_sites(run),
        row_groups=account_for_rows(run),
        methods=methods_paragraphs(run),
        most_names=MOST_NAMES_LISTED,
        **figures,
    )
    prints = {f"{name}.svg": text for name, text in _for_print(run, figures)}
    return {"report.html": page, **prints}


def _for_print(run: RunView, figures: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for panel in filter(None, [*figures["maps"], figures["zones_map"], figures["next_sites_map"]]):
        yield panel.name, panel.for_print()
    for layer, drawing in figures["tested"].items():
        yield f"validation_{layer}", drawing.for_print(f"{run.title(layer)}: held-out sites")
    if drivers := figures["drivers"]:
        yield "drivers", drivers["image"].for_print(f"{drivers['title']}: what drives the map")
    if variograms := figures["variograms"]:
        yield "variograms", variograms.for_print("Variograms")
    if curves := figures["depth_curves"]:
        yield "depth_functions", curves.for_print("Carbon with depth")


def _figures(run: RunView, zones: list[dict[str, Any]]) -> dict[str, Any]:
    tested = {
        layer: Drawing(validation_figure(sites, wording.unit(run.summary["maps"][layer]["unit"])))
        for layer in run.layers
        if layer in (*run.drawn, run.surface) and len(sites := run.held_out(layer))
    }
    variograms = model_parts.variograms(run)
    outlined = next((kind["layers"][run.results[0]] for kind in zones if kind["is_numbered"]), None)
    return {
        "maps": list(map_panels(run)),
        "tested": tested,
        "drivers": drivers_view(run),
        "variograms": Drawing(variogram_figure(variograms)) if variograms else None,
        "depth_curves": _depth_curves(run),
        "zones_map": None if outlined is None else zones_panel(run, outlined),
        "next_sites_map": next_sites_panel(run) if len(run.next_sites) else None,
    }


def _depth_curves(run: RunView) -> Drawing | None:
    if run.survey is None or run.lookup is None or run.route == "class_mean":
        return None
    profiles = run.survey.sites[run.survey.sites["sampled_to_m"] > run.survey.surface_m[1]]
    return Drawing(depth_figure(run.survey.horizons, profiles, run.lookup))


def _listed_zones(run: RunView) -> list[dict[str, Any]]:
    """For each kind of zone, each layer's rows: the largest zones only, in their own order."""
    kinds = []
    for kind, title in _ZONE_KINDS.items() if len(run.totals) else ():
        rows = run.totals[run.totals["kind"] == kind]
        first = rows[rows["layer"] == run.results[0]]
        shown = rows[rows["zone"].isin(first.nlargest(MOST_ZONES_LISTED, "area_ha")["zone"])]
        shown = shown.assign(name=shown["zone"].str.removeprefix(f"{kind}:"))
        if len(first):
            layers: dict[Any, pd.DataFrame] = dict(list(shown.groupby("layer")))
            kinds.append(
                {
                    "title": title,
                    "count": len(first),
                    "is_numbered": kind == "zone",
                    "layers": layers,
                }
            )
    return kinds

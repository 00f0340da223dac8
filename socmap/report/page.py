"""report.html: one file, with no script and nothing to fetch."""

from collections.abc import Iterator
from typing import Any

import jinja2

from socmap.messages import counted
from socmap.report import model_parts, wording
from socmap.report.figures.depth import depth_figure
from socmap.report.figures.drawing import Drawing, report_style, templates
from socmap.report.figures.drivers import drivers_view
from socmap.report.figures.models import validation_figure, variogram_figure
from socmap.report.map_panels import map_panels, next_sites_panel, scenario_panels, zones_panel
from socmap.report.methods_text import cell_size, crs_name, methods_paragraphs
from socmap.report.notice_groups import by_level_and_kind, weighty
from socmap.report.references import references_for
from socmap.report.run_view import RunView
from socmap.report.site_account import account_for_rows, account_for_sites
from socmap.report.trust import layer_verdicts, run_verdicts
from socmap.report.zone_lists import listed_zones

MOST_NAMES_LISTED = 20_000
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
    zones = listed_zones(run)
    methods = methods_paragraphs(run)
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
        methods=methods,
        references=references_for(methods),
        most_names=MOST_NAMES_LISTED,
        **figures,
    )
    prints = list(_for_print(run, figures))
    captions = [f"{name}.svg\n{caption}\n" for name, caption, _ in prints]
    files = {f"{name}.svg": text for name, _, text in prints}
    return {"report.html": page, **files, "captions.txt": "\n".join(captions)}


def _for_print(run: RunView, figures: dict[str, Any]) -> Iterator[tuple[str, str, str]]:
    """Each figure's name, its caption, and the figure. A journal sets the caption itself."""
    maps = [*figures["maps"], *figures["scenario_maps"].values()]
    for panel in filter(None, [*maps, figures["zones_map"], figures["next_sites_map"]]):
        yield panel.name, f"{panel.title}. {panel.caption}".strip(), panel.for_print()
    drawings = [
        (f"validation_{layer}", f"{run.title(layer)}: held-out sites", drawing)
        for layer, drawing in figures["tested"].items()
    ]
    if drivers := figures["drivers"]:
        drawings.append(("drivers", f"{drivers['title']}: what drives the map", drivers["image"]))
    drawings.append(("variograms", "Variograms", figures["variograms"]))
    drawings.append(("depth_functions", "Carbon with depth", figures["depth_curves"]))
    for name, title, drawing in drawings:
        if drawing:
            yield name, f"{title}.", drawing.for_print(title)


def _figures(run: RunView, zones: list[dict[str, Any]]) -> dict[str, Any]:
    tested = {
        layer: Drawing(validation_figure(sites, wording.unit(run.summary["maps"][layer]["unit"])))
        for layer in run.layers
        if layer in (*run.drawn, run.surface) and len(sites := run.held_out(layer))
    }
    variograms = model_parts.variograms(run)
    outlined = next((kind["layers"][run.results[0]] for kind in zones if kind["is_users"]), None)
    return {
        "maps": list(map_panels(run)),
        "scenario_maps": scenario_panels(run),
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

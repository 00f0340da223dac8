"""Which maps the report shows, each with its title and caption."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from socmap.report.colours import class_colours, scale_name, stretch
from socmap.report.figures.drawing import Drawing
from socmap.report.figures.maps import MapFigure
from socmap.report.run_view import MOST_DRAWN, RunView
from socmap.report.wording import number, percent, unit

_MOST_CLASSES_IN_A_LEGEND = 30
_MOST_NAMED, _LONGEST_NAME = 12, 14
_CLASS_MAPS = {"covariates/land_use": "Land use", "covariates/soil": "Soil"}


@dataclass(frozen=True)
class Panel:
    name: str
    """Of its file for print."""
    title: str
    image: Drawing
    caption: str = ""
    legend: dict[str, str] = field(default_factory=dict)
    """The colour of each class."""
    numbered: Sequence[str] = ()
    """What the numbers on it stand for, which the page's tables give."""

    def for_print(self) -> str:
        return self.image.for_print(self.title, self.legend, self.numbered)


def map_panels(run: RunView) -> Iterator[Panel]:
    """In pairs where the run has both: a map, then what qualifies it."""
    for layer in run.drawn:
        yield _mean_panel(run, layer)
        yield from _error_panel(run, layer)
        if layer == run.results[0] and run.has_map(f"{layer}_q05"):
            yield from _limit_panels(run, layer)
    if run.surface:
        yield _mean_panel(run, run.surface)
    if reach := run.summary.get("applicability", {}).get("layers"):
        layer = max(reach, key=lambda name: reach[name]["share_outside"])
        caption = (
            f"Outside ({percent(reach[layer]['share_outside'])} of the area), the ground is unlike "
            f"that of the sites, or far from them. Shown for: {run.title(layer)}."
        )
        name = replace(run.roles[layer], part="applicability").raster
        yield _class_panel(run, name, "Where the scores apply", caption)
    for name, title in _CLASS_MAPS.items():
        if run.has_map(name):
            yield _class_panel(run, name, title)


def value_map(run: RunView, name: str, limits: tuple[float, float] | None = None) -> MapFigure:
    overview = run.overview(name)
    drawn = MapFigure(overview)
    label = unit(run.summary["maps"][name]["unit"])
    drawn.draw_values(
        scale_name(name, run.roles.get(name)), limits or stretch(overview.values), label
    )
    return drawn


def zones_panel(run: RunView, zones: pd.DataFrame) -> Panel:
    drawn = value_map(run, run.results[0])
    shapes, names = list(zones["geometry"]), list(zones["name"])
    caption = f"{run.title(run.results[0])}."
    # A zone's label would fall on one of its parts, so the largest zones alone are named.
    tops = [name if depth == 0 else "" for name, depth in zip(names, zones["depth"], strict=True)]
    if sum(map(bool, tops)) <= _MOST_NAMED and max(map(len, tops)) <= _LONGEST_NAME:
        drawn.draw_zones(shapes, tops)
        return Panel("zones", "Zones", Drawing(drawn.figure), caption)
    drawn.draw_zones(shapes, [str(number) for number in range(1, len(names) + 1)])
    caption += " The numbers are those of the report's tables."
    return Panel("zones", "Zones", Drawing(drawn.figure), caption, numbered=names)


def scenario_panels(run: RunView) -> dict[str, Panel]:
    """Each scenario's first change, by layer."""
    panels = {}
    for scenario in list(run.summary.get("scenarios", {}).values())[:MOST_DRAWN]:
        layer = next(iter(scenario["layers"]))
        title = run.summary["maps"][layer]["description"]
        caption = f"{_range_of(run, layer)} Unchanged ground is 0, and ground left out is white."
        panels[layer] = Panel(f"map_{layer}", title, Drawing(value_map(run, layer).figure), caption)
    return panels


def next_sites_panel(run: RunView) -> Panel:
    layer = run.next_sites["layer"].iloc[0]
    drawn = value_map(run, f"{layer}_sd")
    drawn.draw_sites(run.sites)
    drawn.draw_proposed(run.next_sites)
    caption = "Proposed sites are blue and present ones white, on the map of the error."
    return Panel("next_sites", "Proposed sites", Drawing(drawn.figure), caption)


def _mean_panel(run: RunView, layer: str) -> Panel:
    drawn = value_map(run, layer)
    title, caption = run.title(layer), _range_of(run, layer)
    if layer == run.surface:
        title += ", {:g}–{:g} cm".format(*run.summary["survey"]["surface_cm"])
    column = run.measured_column(layer)
    if column in run.sites and len(sites := run.sites.dropna(subset=column)):
        drawn.draw_sites(sites)
        caption += f" Dots are the sites where it was measured ({len(sites):,})."
    elif len(run.sites):
        drawn.draw_sites(run.sites)
        caption += " Dots are the sites; none was sampled through these depths."
    return Panel(f"map_{layer}", title, Drawing(drawn.figure), caption)


def _error_panel(run: RunView, layer: str) -> Iterator[Panel]:
    for ending, title, meaning in (
        ("sd", "error of one cell", "The standard deviation of the map's error."),
        ("rmse", "propagated error", "From measurement and depth only, not from interpolation."),
    ):
        if run.has_map(name := f"{layer}_{ending}"):
            image = Drawing(value_map(run, name).figure)
            caption = f"{meaning} {_range_of(run, name)}"
            yield Panel(f"map_{name}", f"{run.title(layer)}: {title}", image, caption)
            return


def _limit_panels(run: RunView, layer: str) -> Iterator[Panel]:
    names = f"{layer}_q05", f"{layer}_q95"
    limits = stretch(np.array([run.overview(name).values for name in names]))
    for name, side, beyond in zip(names, ("lower", "upper"), ("less", "more"), strict=True):
        caption = f"One place in twenty is expected to hold {beyond}. Both limits share a scale."
        image = Drawing(value_map(run, name, limits).figure)
        yield Panel(f"map_{name}", f"{run.title(layer)}: {side} limit", image, caption)


def _class_panel(run: RunView, name: str, title: str, caption: str = "") -> Panel:
    overview, cells = run.overview(name), run.summary["maps"][name]["cells_by_code"]
    is_mapped = np.isfinite(run.overview(run.results[0]).values)
    colours = class_colours(overview.classes)
    drawn = MapFigure(replace(overview, values=np.where(is_mapped, overview.values, np.nan)))
    drawn.draw_classes(colours)
    sizes = pd.Series(list(cells.values()), [overview.classes[int(code)] for code in cells])
    largest = sizes.groupby(level=0).sum().nlargest(_MOST_CLASSES_IN_A_LEGEND).index
    if (count := sizes.index.nunique()) > len(largest):
        caption = f"The legend has the {len(largest)} largest of {count:,} classes."
    legend = {label: colour for label, colour in colours.items() if label in largest}
    return Panel(name.removeprefix("covariates/"), title, Drawing(drawn.figure), caption, legend)


def _range_of(run: RunView, name: str) -> str:
    facts = run.summary["maps"][name]
    low, high = number(facts["minimum"]), number(facts["maximum"])
    return f"Cells run from {low} to {high} {unit(facts['unit'])}."

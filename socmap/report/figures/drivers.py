"""What drives the map: the leading groups of layers, and the response to each."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from socmap.names import name_key
from socmap.report.colours import BLUE
from socmap.report.figures.drawing import Drawing
from socmap.report.figures.scales import draw_scale
from socmap.report.run_view import RunView
from socmap.report.wording import with_unit

_MOST_LISTED = 8
_MOST_DRAWN = 4
_LEAST_RISE = 0.005
_LONGEST_LABEL = 14


def drivers_view(run: RunView) -> dict[str, Any] | None:
    layer = run.surface or next(iter(run.properties), "")
    found = (run.summary.get("surface") or run.properties.get(layer, {})).get("drivers") or ()
    if not (leading := [one for one in found if one["rmse_rise"] >= _LEAST_RISE][:_MOST_LISTED]):
        return None
    drawn, known = leading[:_MOST_DRAWN], run.summary.get("covariate_classes", {})
    classes = {
        name: _as_numbered(
            [*known.get(name, ()), *run.overview(f"covariates/{name}").classes.values()]
        )
        for name in (one["layers"][0] for one in drawn if one["response"]["kind"] == "categorical")
        if run.has_map(f"covariates/{name}")
    }
    title = run.title(layer) if layer in run.properties else "Surface density"
    figure = response_figure(drawn, classes, with_unit(title, run.summary["maps"][layer]["unit"]))
    return {"title": title, "groups": leading, "image": Drawing(figure)}


def _as_numbered(classes: Sequence[str]) -> dict[int, str]:
    """Models number named classes in the order of their names, not by the raster's codes."""
    names = {name_key(name): name for name in classes}
    return dict(enumerate(names[key] for key in sorted(names)))


def response_figure(
    drivers: Sequence[Mapping[str, Any]], classes: Mapping[str, Mapping[int, str]], label: str
) -> Figure:
    figure = Figure(figsize=(8.6, 2.4))
    grid = figure.add_gridspec(1, _MOST_DRAWN, left=0.07, right=0.99, bottom=0.3, top=0.9)
    for position, driver in enumerate(drivers):
        axes = figure.add_subplot(grid[position])
        name, response = driver["layers"][0], driver["response"]
        if response["kind"] == "categorical":
            named = classes.get(name, {})
            labels = [named.get(int(code), f"{code:g}")[:_LONGEST_LABEL] for code in response["at"]]
            axes.plot(response["predicted"], "o", color=BLUE, markersize=4)
            axes.set_xticks(range(len(labels)), labels, rotation=40, ha="right", parse_math=False)
        else:
            axes.plot(response["at"], response["predicted"], "o-", color=BLUE, markersize=3)
            draw_scale(axes, "x", steps=4)
        axes.set_title(name[: 2 * _LONGEST_LABEL], parse_math=False)
    limits = [limit for axes in figure.axes for limit in axes.get_ylim()]
    for position, axes in enumerate(figure.axes):
        axes.set_ylim(min(limits), max(limits))
        draw_scale(axes, "y", "" if position else label, grid=True)
    return figure

"""The page's rasters: which are shown, in which colours, and thinned by how much."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from socmap.arrays import FloatArray
from socmap.grid import Grid
from socmap.io.rasters.cog import Band
from socmap.map_roles import MEAN, PARTS, MapRole
from socmap.report.colours import class_colours, round_steps, scale_colours, scale_name, stretch
from socmap.report.web_map.packing import decimals_for, packed_cells
from socmap.report.wording import sentence_case, unit

MOST_LETTERS = 11_000_000
_LETTERS_FOR_A_CELL = 1.2
# A phone holds each unpacked layer at four bytes a cell, mapped or not.
_MOST_CELLS = 4_000_000
_CELLS_FOR_A_STRETCH = 50_000
_LIMITS = ("q05", "q95")


@dataclass(frozen=True)
class PageLayer:
    name: str
    band: Band
    role: MapRole | None
    """None for a class map."""
    statistics: Mapping[str, Any]
    read: Callable[[int], FloatArray]
    """Given a step, the cells of `shown_cells` in the page's grid."""


def shown_cells(count: int, step: int) -> list[int]:
    """The row or column that stands for each run of `step` of them.

    >>> shown_cells(7, 3), shown_cells(3, 1)
    ([1, 4, 6], [0, 1, 2])
    """
    return [min(first + step // 2, count - 1) for first in range(0, count, step)]


def packed_layers(layers: list[PageLayer], grid: Grid) -> tuple[int, list[dict[str, Any]]]:
    """The smallest step at which they fit, and each layer as `map.js` reads it."""
    values = sum(one.statistics.get("cells", grid.cells) for one in layers if one.role)
    excess = max(values * _LETTERS_FOR_A_CELL / MOST_LETTERS, grid.cells / _MOST_CELLS)
    step = max(1, math.ceil(math.sqrt(excess)))
    while True:
        packed = _packed(layers, step)
        excess = sum(len(one["cells"]) for one in packed) / MOST_LETTERS
        if excess <= 1 or step >= max(grid.shape):
            return step, packed
        step = math.ceil(step * math.sqrt(excess))


def _packed(layers: list[PageLayer], step: int) -> list[dict[str, Any]]:
    packed, samples = [], {}
    for layer in layers:
        values = layer.read(step)
        if layer.band.kind == "categorical":
            packed.append(_labels(layer) | packed_cells(values, 0) | _classes(layer, values))
            continue
        known = values[np.isfinite(values)]
        samples[layer.name] = known[:: len(known) // _CELLS_FOR_A_STRETCH + 1].copy()
        packed.append(_labels(layer) | packed_cells(values, _decimals(layer, layers)))
    for layer, one in zip(layers, packed, strict=True):
        if layer.name in samples:
            shared = [samples[other.name] for other in _on_one_scale(layer, layers)]
            one["stops"] = round_steps(*stretch(np.concatenate(shared)))
            one["colours"] = scale_colours(scale_name(layer.name, layer.role), len(one["stops"]))
    return packed


def _labels(layer: PageLayer) -> dict[str, Any]:
    role, title = layer.role, layer.band.description or layer.name
    if role is None:
        title = sentence_case(title.replace("_", " "))
    elif role.part != MEAN:
        title = PARTS.get(role.part, title)
    return {
        "name": layer.name,
        "title": title,
        "target": role and role.name,
        "part": role and role.part,
        "unit": "" if layer.band.unit == "1" else unit(layer.band.unit),
    }


def _classes(layer: PageLayer, values: FloatArray) -> dict[str, Any]:
    colours = class_colours(layer.band.classes)
    present = set(np.unique(values).tolist())
    shown = {code: name for code, name in layer.band.classes.items() if code in present}
    return {"classes": {code: [name, colours[name]] for code, name in shown.items()}}


def _of_its_target(layer: PageLayer, layers: list[PageLayer], *parts: str) -> list[PageLayer]:
    name = layer.role and layer.role.name
    return [one for one in layers if one.role and one.role.name == name and one.role.part in parts]


def _decimals(layer: PageLayer, layers: list[PageLayer]) -> int:
    """A value and its limits are given to the same decimal."""
    mean = [*_of_its_target(layer, layers, MEAN), layer][0].statistics
    typical = math.hypot(mean.get("mean", 0), mean.get("sd", 0))
    largest = max(abs(layer.statistics.get(end, 0)) for end in ("minimum", "maximum"))
    return decimals_for(typical, largest)


def _on_one_scale(layer: PageLayer, layers: list[PageLayer]) -> list[PageLayer]:
    is_limit = layer.role and layer.role.part in _LIMITS
    return _of_its_target(layer, layers, *_LIMITS) if is_limit else [layer]

"""Each raster's colours and legend."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from socmap.engine.raster import Raster
from socmap.io.rasters.qgis_styles import (
    Stop,
    write_category_names,
    write_class_style,
    write_ramp_style,
)
from socmap.map_roles import MapRole
from socmap.report.colours import (
    class_colours,
    round_steps,
    scale_colours,
    scale_name,
    step_decimals,
    stretch,
)
from socmap.report.wording import fixed, unit

_CELLS_FOR_A_STRETCH = 256
_AFTER_A_NUMBER = {"1": "", "": "", "degree": "°", "1/m": " m⁻¹"}


def write_style(
    name: str, rasters: Mapping[str, Raster], roles: Mapping[str, MapRole], style: Path, names: Path
) -> None:
    """`names` is written for classes only, and neither file for a class map with no classes."""
    raster = rasters[name]
    if raster.kind == "categorical":
        codes = {int(code): str(code) for code in raster.statistics.get("cells_by_code", ())}
        if classes := codes | dict(raster.classes):
            write_class_style(style, classes, class_colours(classes))
            write_category_names(names, classes)
        return
    if raster.kind == "circular":
        values = [45.0 * step for step in range(9)]
    else:
        cells = [rasters[one].overview(_CELLS_FOR_A_STRETCH) for one in _on_one_scale(name, roles)]
        values = round_steps(*stretch(np.array(cells)))
    colours = scale_colours(scale_name(name, roles.get(name), raster.kind), len(values))
    write_ramp_style(style, list(map(Stop, values, colours, _labels(values, raster))))


def _on_one_scale(name: str, roles: Mapping[str, MapRole]) -> list[str]:
    """On scales of their own, the two limits of an interval would look alike."""
    limits = {file: role.name for file, role in roles.items() if role.part in ("q05", "q95")}
    return [file for file in limits if limits[file] == limits.get(name)] or [name]


def amounts(values: list[float], unit_name: str) -> list[str]:
    """Evenly spaced values, as a legend gives them."""
    suffix = _AFTER_A_NUMBER.get(unit_name, f" {unit(unit_name)}")
    return [fixed(value, step_decimals(values[1] - values[0])) + suffix for value in values]


def _labels(values: list[float], raster: Raster) -> list[str]:
    labels = amounts(values, raster.band.unit)
    if raster.statistics.get("minimum", math.inf) < values[0]:
        labels[0] = f"≤ {labels[0]}"
    if raster.statistics.get("maximum", -math.inf) > values[-1]:
        labels[-1] = f"≥ {labels[-1]}"
    return labels

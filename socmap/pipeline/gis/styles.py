"""Each raster's colours and legend."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator

from socmap.engine.raster import Raster
from socmap.io.rasters.qgis_styles import (
    Stop,
    write_category_names,
    write_class_style,
    write_ramp_style,
)
from socmap.map_roles import MapRole
from socmap.report.colours import class_colours, scale_colours, scale_name, stretch
from socmap.report.wording import fixed, unit

_CELLS_FOR_A_STRETCH = 256
_MOST_STEPS = 9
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


def round_steps(low: float, high: float) -> list[float]:
    """Steps of 1, 2 or 5 times a power of ten that span the range.

    >>> round_steps(22.319944, 61.7), round_steps(-0.013, 0.02)[:3]
    ([20.0, 25.0, 30.0, 35.0, 40.0, 45.0, 50.0, 55.0, 60.0, 65.0], [-0.015, -0.01, -0.005])
    """
    values = MaxNLocator(_MOST_STEPS, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [round(float(value), _decimals(values[1] - values[0])) + 0.0 for value in values]


def _decimals(step: float) -> int:
    return max(0, -math.floor(math.log10(1.001 * step)))


def _on_one_scale(name: str, roles: Mapping[str, MapRole]) -> list[str]:
    """On scales of their own, the two limits of an interval would look alike."""
    limits = {file: role.name for file, role in roles.items() if role.part in ("q05", "q95")}
    return [file for file in limits if limits[file] == limits.get(name)] or [name]


def _labels(values: list[float], raster: Raster) -> list[str]:
    suffix = _AFTER_A_NUMBER.get(raster.band.unit, f" {unit(raster.band.unit)}")
    labels = [fixed(value, _decimals(values[1] - values[0])) + suffix for value in values]
    if raster.statistics.get("minimum", math.inf) < values[0]:
        labels[0] = f"≤ {labels[0]}"
    if raster.statistics.get("maximum", -math.inf) > values[-1]:
        labels[-1] = f"≥ {labels[-1]}"
    return labels

"""The colours of each raster, which the report and the QGIS styles share."""

import math
from collections.abc import Mapping

import matplotlib
import numpy as np
from matplotlib.colors import hsv_to_rgb, to_hex
from matplotlib.ticker import MaxNLocator

from socmap.arrays import FloatArray
from socmap.map_roles import MapRole

INK, GREY, FAINT = "#1f2a30", "#66727a", "#e3e7e9"
BLUE, ORANGE = "#0072b2", "#d55e00"

_MOST_STEPS = 9
_ERROR_PARTS = ("sd", "rmse", "rmse_pct")
# Paul Tol's muted and light schemes, which stay distinct for colour-blind readers.
_LIKE_VEGETATION = ("#117733", "#ddcc77", "#999933", "#bbcc33")
_CLASS_COLOURS = (
    *("#cc6677", "#88ccee", "#332288", "#44aa99", "#882255", "#ee8866", "#ffaabb", "#aa4499"),
    *_LIKE_VEGETATION,
)
_BY_MEANING = {
    "inside": "#cfe3d4",
    "outside": ORANGE,
    "cropland": "#ecd9a0",
    "forest": "#117733",
    "grassland": "#8fbf6a",
}


def scale_name(raster_name: str, role: MapRole | None, kind: str = "continuous") -> str:
    """A perceptually uniform scale, on which more carbon and more error are darker."""
    if kind == "circular":
        return "twilight"
    if "/" in raster_name:
        return "cividis"
    return "magma_r" if role and role.part in _ERROR_PARTS else "viridis_r"


def scale_colours(name: str, count: int) -> list[str]:
    return [to_hex(colour) for colour in matplotlib.colormaps[name](np.linspace(0, 1, count))]


def stretch(values: FloatArray) -> tuple[float, float]:
    """The 1st and 99th percentiles, so that a few extreme cells do not take up the scale.

    >>> stretch(np.arange(101.0)), stretch(np.array([5.0, np.nan]))
    ((1.0, 99.0), (4.5, 5.5))
    """
    known = values[np.isfinite(values)].astype(np.float64)
    if not known.size:
        return 0.0, 1.0
    for low, high in (np.percentile(known, [1, 99]), (known.min(), known.max())):
        if high - low > 1e-5 * abs(high):
            return float(low), float(high)
    return (float(low - 0.1 * abs(low)), float(low + 0.1 * abs(low))) if low else (0.0, 1.0)


def round_steps(low: float, high: float) -> list[float]:
    """Steps of 1, 2 or 5 times a power of ten that span the range.

    >>> round_steps(22.319944, 61.7), round_steps(-0.013, 0.02)[:3]
    ([20.0, 25.0, 30.0, 35.0, 40.0, 45.0, 50.0, 55.0, 60.0, 65.0], [-0.015, -0.01, -0.005])
    """
    values = MaxNLocator(_MOST_STEPS, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [round(float(value), step_decimals(values[1] - values[0])) + 0.0 for value in values]


def step_decimals(step: float) -> int:
    return max(0, -math.floor(math.log10(1.001 * step)))


def class_colours(classes: Mapping[int, str]) -> dict[str, str]:
    """By name, since codes that share a name are one class."""
    names = list(dict.fromkeys(classes[code] for code in sorted(classes)))
    colours = {name: _BY_MEANING[name] for name in names if name in _BY_MEANING}
    free = _CLASS_COLOURS[: -len(_LIKE_VEGETATION)] if colours else _CLASS_COLOURS
    for position, name in enumerate(name for name in names if name not in _BY_MEANING):
        # Steps of the golden ratio keep any number of hues apart.
        hsv = (position * 0.618034 % 1, 0.35 + 0.2 * (position % 3), 0.9 - 0.25 * (position % 2))
        colours[name] = free[position] if position < len(free) else to_hex(tuple(hsv_to_rgb(hsv)))
    return {name: colours[name] for name in names}

"""The classes of the map that have no site."""

from collections import Counter
from functools import partial

import numpy as np

from socmap.engine.cache import Draft
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.grid import Window
from socmap.mapping.sites import Sites
from socmap.messages import some_of
from socmap.names import name_key
from socmap.notices import Notice, caution
from socmap.pipeline.covariates.stage import MapCells

_M2_PER_HA = 10_000
_MOST_LISTED = 10


def unsampled_class_warnings(workspace: Workspace, cells: MapCells, sites: Sites) -> list[Notice]:
    """One warning for each layer with such classes, giving their area."""
    mask, maps = cells.mask, cells.class_layers
    sampled = {}
    for name in maps:
        keys = cells.reader.cells.class_keys(name)
        sampled[name] = [keys[int(number)] for number in np.unique(sites.places.covariates[name])]

    def build(draft: Draft) -> None:
        found = (_warning(workspace, mask, name, maps[name], sampled[name]) for name in maps)
        draft.save_notices([warning for warning in found if warning])

    inputs = [mask, maps, sampled]
    return workspace.cache.entry("unsampled-classes", inputs, build).notices() if maps else []


def _warning(
    workspace: Workspace,
    mask: Raster,
    name: str,
    raster: Raster,
    sampled: list[str],
) -> Notice | None:
    unsampled = {c: label for c, label in raster.classes.items() if name_key(label) not in sampled}
    if not unsampled:
        return None
    windows = mask.grid.whole.split(workspace.chunk)
    area_by_code = sum(workspace.runner.each(name, partial(_area_m2, mask, raster), windows))
    area_m2: Counter[str] = Counter()
    for code, label in unsampled.items():
        area_m2[label] += area_by_code[code]  # type: ignore[index]
    if not area_m2.total():
        return None
    percent = 100 * area_m2.total() / np.sum(area_by_code)
    listed = [f"{label} ({_hectares(area)})" for label, area in (+area_m2).most_common()]
    return caution(
        "unsampled_classes",
        f"No site lies in these classes of {name}, {percent:.3g}% of the map: "
        f"{some_of(listed, _MOST_LISTED)}. The models count them as none of the sampled "
        "classes and predict there from the other covariates, untested.",
        "Sample them, merge them with a like class under `classes`, or leave them out "
        "with grid.exclude.",
    )


def _area_m2(mask: Raster, raster: Raster, window: Window) -> np.ndarray:
    """The mapped ground of each code."""
    mapped = np.isfinite(mask.read(window))
    codes = raster.read(window)[mapped].astype(np.intp)
    return np.bincount(codes, mask.grid.cell_area_m2(window)[mapped], max(raster.classes) + 1)


def _hectares(area_m2: float) -> str:
    hectares = area_m2 / _M2_PER_HA
    return f"{hectares:,.0f} ha" if hectares >= 100 else f"{hectares:.3g} ha"

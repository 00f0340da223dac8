"""Gathering what map.html shows, for a run or for one zone of it."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio

from socmap.arrays import FloatArray
from socmap.engine.cache import Draft
from socmap.engine.raster import Raster
from socmap.engine.workspace import RunRecord, Workspace
from socmap.grid import Window
from socmap.io.rasters.cog import BLOCK, read_cog
from socmap.map_roles import MEAN, PARTS
from socmap.pipeline.classes import CLASS_MAPS
from socmap.pipeline.gis.layer_tree import main_maps
from socmap.pipeline.overviews import mapped_frame

MAP_PAGE = "map.html"
# These are no prediction errors, and beside the interval they would be taken for one.
_NOT_SHOWN = ("rmse", "rmse_pct")


def add_map_page(workspace: Workspace, title: str | None) -> None:
    results = workspace.results
    rasters = {name: results.rasters[name] for name in _shown(results)}
    sites = results.sites if results.sites.empty else results.site_table()
    package, has_report = results.files.get("totals.gpkg"), "report.html" in results.files
    verdicts, credits = results.summary.get("verdicts", {}), results.summary.get("credits", [])

    def build(draft: Draft) -> None:
        # A run that finds its page in the cache never imports the drawing code.
        from socmap.report.web_map.layers import PageLayer, shown_cells
        from socmap.report.web_map.page import MapView, render_map_page

        def read(raster: Raster, step: int) -> FloatArray:
            return _cells(raster, frame, *(shown_cells(count, step) for count in frame.shape))

        frame = _frame(rasters, results)
        layers = [
            PageLayer(name, one.band, results.roles.get(name), one.statistics, partial(read, one))
            for name, one in rasters.items()
        ]
        grid = next(iter(rasters.values())).grid.part(frame)
        heading = title or layers[0].band.description
        view = MapView(
            heading, grid, layers, sites, read_totals(package), verdicts, credits, has_report
        )
        draft.path(MAP_PAGE).write_bytes(render_map_page(view).encode(errors="replace"))

    inputs = [title, rasters, results.roles, sites, package, verdicts, credits, has_report]
    results.files[MAP_PAGE] = workspace.cache.entry("map-page", inputs, build).path(MAP_PAGE)


def read_totals(package: Path | None) -> pd.DataFrame:
    """Every layer of totals.gpkg, with the zones' shapes."""
    if package is None:
        return pd.DataFrame()
    names = [name for name, _ in pyogrio.list_layers(package)]
    tables = [pd.DataFrame(pyogrio.read_dataframe(package, layer=name)) for name in names]
    return pd.concat(tables, ignore_index=True)


def _shown(results: RunRecord) -> list[str]:
    """Each target's mean with its other parts, and then the class maps."""
    raster_of = {(role.name, role.part): name for name, role in results.roles.items()}
    parts = [MEAN, *(part for part in PARTS if part not in _NOT_SHOWN)]
    targets = [
        results.roles[n].name
        for n in main_maps(results.rasters, results.roles)
        if n in results.roles
    ]
    names = [raster_of.get((target, part)) for target in targets for part in parts]
    names += [f"covariates/{kind}" for kind in CLASS_MAPS]
    return [name for name in names if name and name in results.rasters]


def _frame(rasters: dict[str, Raster], results: RunRecord) -> Window:
    """Around all that is mapped. Targets need not share their cells."""
    means = [name for name in rasters if name in results.roles and results.roles[name].part == MEAN]
    by_count = {rasters[name].statistics.get("cells"): rasters[name] for name in means}
    frames = [mapped_frame(raster) for raster in by_count.values()]
    top, left = min(one.row for one in frames), min(one.column for one in frames)
    bottom = max(one.row + one.height for one in frames)
    right = max(one.column + one.width for one in frames)
    return Window(top, left, bottom - top, right - left)


def _cells(raster: Raster, frame: Window, rows: list[int], columns: list[int]) -> FloatArray:
    """The file's own cells, read in strips. Its overviews hold averages, and so do not serve."""
    strips = [
        Window(frame.row + top, frame.column, min(BLOCK, frame.height - top), frame.width)
        for top in range(0, frame.height, BLOCK)
    ]
    strip_of_row, row_in_strip = np.divmod(rows, BLOCK)
    return np.concatenate(
        [
            cells[np.ix_(row_in_strip[strip_of_row == number], columns)]
            for number, cells in enumerate(read_cog(raster.path, strips))
        ]
    )

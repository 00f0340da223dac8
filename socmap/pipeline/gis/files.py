"""Writing the styles, the site layer and the project, for a run or any other folder of maps."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely

from socmap.engine.cache import Draft
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.grid import Grid
from socmap.io.qgis.layout import PrintLayout
from socmap.io.qgis.project import PROJECT, write_project
from socmap.io.zones import write_geopackage
from socmap.map_roles import MapRole
from socmap.pipeline.gis.layer_tree import layer_tree, main_maps
from socmap.pipeline.gis.styles import write_style
from socmap.pipeline.overviews import mapped_frame
from socmap.report.methods_text import crs_name
from socmap.report.wording import round_length

_PACKAGES = ("sites.gpkg", "totals.gpkg", "next_sites.gpkg")
_MARGIN = 0.03
_EARTH_RADIUS_M = 6_371_000


def _write(
    scratch: Path,
    rasters: Mapping[str, Raster],
    roles: Mapping[str, MapRole],
    files: Mapping[str, Path],
    title: str | None,
    summary: Mapping[str, Any],
) -> dict[str, Path]:
    """Write styles and a project into `scratch`, and return them by the names to publish.

    `rasters` are named as they will be published, without `.tif`. Of `files`, the other outputs,
    the project shows a run's GeoPackages. With no raster there is nothing to write.
    """
    written: dict[str, Path] = {}
    for number, name in enumerate(rasters):
        beside = {name + end: scratch / f"{number}{end}" for end in (".qml", ".tif.aux.xml")}
        write_style(name, rasters, roles, *beside.values())
        written |= {file: path for file, path in beside.items() if path.is_file()}
    if rasters:
        name = [*main_maps(rasters, roles), *rasters][0]
        first = rasters[name]
        west, south, east, north = first.grid.part(mapped_frame(first)).bounds
        margin = _MARGIN * max(east - west, north - south)
        view = west - margin, south - margin, east + margin, north + margin
        groups = layer_tree(rasters, roles, {**files, **written})
        notes = _verdict(summary, name, first)
        layout = print_layout(title or "socmap", first, notes, summary["credits"] or ())
        write_project(scratch / PROJECT, layout, groups, first.grid.crs, view)
        written[PROJECT] = scratch / PROJECT
    return written


def print_layout(
    title: str, shown: Raster, notes: Sequence[str] = (), credits: Iterable[Mapping[str, Any]] = ()
) -> PrintLayout:
    """The page of a project that opens on this raster."""
    grid = shown.grid
    west, south, east, north = grid.part(mapped_frame(shown)).bounds
    width_m = max(east - west, north - south) * _metres_per_unit(grid)
    footer = [f"{crs_name(grid.crs)}. Made with socmap.", *(f"{one['credit']}." for one in credits)]
    return PrintLayout(title, notes, " ".join(footer), round_length(width_m / 6))


def _metres_per_unit(grid: Grid) -> float:
    """Roughly. An export may be in degrees, whose factor is to radians."""
    return grid.metres_per_unit * (_EARTH_RADIUS_M if pyproj.CRS(grid.crs).is_geographic else 1)


def _verdict(summary: Mapping[str, Any], name: str, raster: Raster) -> list[str]:
    """What the report says of the map that the project opens on, and of the whole run."""
    verdicts = summary["verdicts"] or {}
    found = [*verdicts.get("layers", {}).get(name, ()), *verdicts.get("run", ())]
    heading = f"How far to trust the map: {raster.band.description or name}"
    return [heading, *(f"{one['label']}. {one['text']}" for one in found)] if found else []


def add_gis_files(workspace: Workspace, title: str | None) -> None:
    """For whatever the run has made so far."""
    _add_site_layer(workspace)
    results = workspace.results
    packages = {name: results.files[name] for name in _PACKAGES if name in results.files}
    words = {key: results.summary.get(key) for key in ("verdicts", "credits")}
    inputs = (results.rasters, results.roles, packages, title, words)

    def build(draft: Draft) -> None:
        written = _write(draft.folder, *inputs)
        draft.save("names", {name: path.name for name, path in written.items()})

    entry = workspace.cache.entry("gis", inputs, build)
    results.files |= {name: entry.path(file) for name, file in entry.load("names").items()}


def _add_site_layer(workspace: Workspace) -> None:
    results = workspace.results
    # Until there is a grid, the sites are not on one.
    if results.sites.empty or not results.rasters:
        return
    sites, crs = results.site_table(), results.summary["sites_crs"]
    assert crs is not None

    def build(draft: Draft) -> None:
        points = np.asarray(shapely.points(sites["x"], sites["y"]))
        write_geopackage(draft.path("sites.gpkg"), {"sites": (sites, points)}, crs, "Point")

    entry = workspace.cache.entry("site-layer", [sites, crs], build)
    results.files["sites.gpkg"] = entry.path("sites.gpkg")

"""Writing the styles, the site layer and the project, for a run or any other folder of maps."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import shapely

from socmap.engine.cache import Draft
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.io.qgis.project import PROJECT, write_project
from socmap.io.zones import write_geopackage
from socmap.map_roles import MapRole
from socmap.pipeline.gis.layer_tree import layer_tree, main_maps
from socmap.pipeline.gis.styles import write_style
from socmap.pipeline.overviews import mapped_frame

_PACKAGES = ("sites.gpkg", "totals.gpkg", "next_sites.gpkg")
_MARGIN = 0.03


def _write(
    scratch: Path,
    rasters: Mapping[str, Raster],
    roles: Mapping[str, MapRole],
    files: Mapping[str, Path],
    title: str | None,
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
        first = rasters[[*main_maps(rasters, roles), *rasters][0]]
        west, south, east, north = first.grid.part(mapped_frame(first)).bounds
        margin = _MARGIN * max(east - west, north - south)
        view = west - margin, south - margin, east + margin, north + margin
        groups = layer_tree(rasters, roles, {**files, **written})
        write_project(scratch / PROJECT, title or "socmap", groups, first.grid.crs, view)
        written[PROJECT] = scratch / PROJECT
    return written


def add_gis_files(workspace: Workspace, title: str | None) -> None:
    """For whatever the run has made so far."""
    _add_site_layer(workspace)
    results = workspace.results
    packages = {name: results.files[name] for name in _PACKAGES if name in results.files}

    def build(draft: Draft) -> None:
        written = _write(draft.folder, results.rasters, results.roles, packages, title)
        draft.save("names", {name: path.name for name, path in written.items()})

    entry = workspace.cache.entry("gis", [results.rasters, results.roles, packages, title], build)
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

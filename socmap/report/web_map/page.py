"""map.html. It is drawn in the run's own system, so that no cell is resampled."""

import base64
import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd
import pyproj
from xstatic.pkg import leaflet

from socmap.grid import Grid
from socmap.io.crs import move_points
from socmap.map_roles import MEAN
from socmap.report.figures.drawing import templates
from socmap.report.methods_text import crs_name
from socmap.report.web_map.layers import PageLayer, packed_layers
from socmap.report.web_map.packing import packed_json
from socmap.report.web_map.shapes import ZONE_FIGURES, packed_sites, packed_zones
from socmap.report.wording import distance

_BACKGROUNDS = [
    {
        "title": "Streets (OpenStreetMap)",
        "host": "https://tile.openstreetmap.org",
        "deepest": 19,
        "credit": "© OpenStreetMap contributors",
    },
    {
        "title": "Terrain (OpenTopoMap)",
        "host": "https://tile.opentopomap.org",
        "deepest": 17,
        "credit": "© OpenStreetMap contributors, SRTM; style © OpenTopoMap (CC BY-SA)",
    },
]
_LATTICE_POINTS = 33


@dataclass(frozen=True)
class MapView:
    title: str
    grid: Grid
    layers: list[PageLayer]
    """The first is shown on opening."""
    sites: pd.DataFrame
    """As sites.csv. This table and the next may be empty."""
    totals: pd.DataFrame
    """As totals.csv, with each zone's `geometry`. Each layer's first row is of the whole page."""
    verdicts: Mapping[str, Any]
    """As in summary.json."""
    credits: Sequence[Mapping[str, Any]]
    has_report: bool


def render_map_page(view: MapView) -> str:
    grid = view.grid
    step, layers = packed_layers(view.layers, grid)
    targets = [one.role for one in view.layers if one.role and one.role.part == MEAN]
    sites, sites_left_out = packed_sites(view.sites, targets, grid)
    zones, zones_left_out = packed_zones(view.totals, grid)
    cells = [layer.pop("cells") for layer in layers]
    wholes = view.totals.drop_duplicates("layer").to_dict("records") if len(view.totals) else []
    about = {
        "shape": grid.shape,
        "step": step,
        "cell_m": grid.ground_cell_m,
        "transform": [grid.west, grid.cell_width, grid.north, grid.cell_height],
        "lattice": _lattice(grid),
        "layers": layers,
        "wholes": [[row["layer"], [row[name] for name in ZONE_FIGURES]] for row in wholes],
        "verdicts": list(view.verdicts.get("layers", {}).items()),
        "backgrounds": _BACKGROUNDS,
    }
    # The map of its source is not shipped, and a browser's tools would ask for it.
    library = re.sub(r"//# sourceMappingURL=\S+", "", _text(leaflet, "data/leaflet.js"))
    scripts = [library, _text("socmap.report", "templates/map.js")]
    return (
        templates()
        .get_template("map.html")
        .render(
            view=view,
            step=step,
            cell_size=" × ".join(dict.fromkeys(map(distance, grid.ground_cell_m))),
            crs_name=crs_name(grid.crs),
            sites_left_out=sites_left_out,
            zones_left_out=zones_left_out,
            library_style=_text(leaflet, "data/leaflet.css"),
            scripts=scripts,
            script_hashes=list(map(_hash, scripts)),
            tile_hosts=[one["host"] for one in _BACKGROUNDS],
            packed={"about": packed_json(about), "sites": sites, "zones": zones}
            | {f"cells-{number}": text for number, text in enumerate(cells)},
        )
    )


def _text(package: Any, name: str) -> str:
    return resources.files(package).joinpath(name).read_text("utf-8")


def _hash(script: str) -> str:
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()


def _lattice(grid: Grid) -> dict[str, Any] | None:
    """Longitudes and latitudes over the map and as far again around it, to place a background.

    None where web maps do not reach, as near a pole.
    """
    if not pyproj.CRS(grid.crs).geodetic_crs:
        return None
    reach = max(grid.shape)
    for margin in (reach, 0):
        across = np.linspace(-margin, grid.width + margin, _LATTICE_POINTS)
        down = np.linspace(-margin, grid.height + margin, _LATTICE_POINTS)
        columns, rows = np.meshgrid(across, down)
        x = grid.west + columns.ravel() * grid.cell_width
        y = grid.north - rows.ravel() * grid.cell_height
        longitude, latitude = move_points(x, y, grid.crs, "EPSG:4326")
        middle = longitude[len(longitude) // 2]
        longitude = middle + (longitude - middle + 180) % 360 - 180
        if np.all(abs(latitude) < 85) and np.ptp(longitude) < 180:
            degrees = np.round([longitude, latitude], 7)
            return {"margin": margin, "points": _LATTICE_POINTS, "degrees": degrees}
    return None

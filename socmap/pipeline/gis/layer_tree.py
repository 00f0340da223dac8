"""Which layers the QGIS project has, under which titles, and which are shown at first."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from socmap.engine.raster import Raster
from socmap.io.qgis.project import Group, Layer
from socmap.map_roles import MEAN, PARTS, MapRole
from socmap.pipeline.gis.shape_layers import point_layers, zone_layers
from socmap.report.wording import sentence_case

_FOLDERS = {"parameters/": "Depth function", "covariates/": "Covariates"}


def main_maps(rasters: Mapping[str, Raster], roles: Mapping[str, MapRole]) -> list[str]:
    """The stocks and properties, and last the surface density that the stocks rest on."""
    means = [name for name, role in roles.items() if role.part == MEAN]
    others = [name for name in rasters if "/" not in name and name not in roles]
    return sorted([*means, *others], key=lambda name: name in roles and not roles[name].has_totals)


def layer_tree(
    rasters: Mapping[str, Raster], roles: Mapping[str, MapRole], files: Mapping[str, Path]
) -> list[Group]:
    """`files` has the styles and GeoPackages, by their names in the folder."""

    def group(title: str, titles: Mapping[str, str]) -> Group:
        layers = [
            Layer(text, f"{name}.tif", rasters[name].grid.crs, _style(files.get(f"{name}.qml")))
            for name, text in titles.items()
        ]
        return Group(title, [replace(layers[0], is_ticked=True), *layers[1:]], shows_one=True)

    titles = {name: raster.band.description or name for name, raster in rasters.items()}
    maps = []
    for name in main_maps(rasters, roles):
        parts = {role.part: file for file, role in roles.items() if role.name == name}
        others = {
            parts[part]: f"{text} ({parts[part]})" for part, text in PARTS.items() if part in parts
        }
        maps.append(group(titles[name], {name: titles[name]} | others))
    for folder, title in _FOLDERS.items():
        names = {name: name.removeprefix(folder) for name in rasters if name.startswith(folder)}
        if names:
            maps.append(group(title, {n: _named(titles[n], stem) for n, stem in names.items()}))
    maps[:1] = [replace(first, is_ticked=True) for first in maps[:1]]
    targets = [roles[name] for name in main_maps(rasters, roles) if name in roles]
    shapes = [
        *point_layers(files, targets, rasters),
        *zone_layers(files.get("totals.gpkg"), rasters),
    ]
    return [Group("Sites and zones", shapes, is_ticked=True), *maps] if shapes else maps


def _named(description: str, stem: str) -> str:
    """
    >>> _named("Slope", "slope"), _named("Topographic position index", "tpi")
    ('Slope', 'Topographic position index (tpi)')
    """
    is_same = sentence_case(stem.replace("_", " ")) == description or stem == description
    return description if is_same else f"{description} ({stem})"


def _style(path: Path | None) -> list[ElementTree.Element]:
    return list(ElementTree.parse(path).getroot()) if path else []

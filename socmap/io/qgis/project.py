"""A .qgz: a zipped XML tree of layers, whose paths are relative to it."""

import hashlib
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import pyproj

from socmap.grid import Bounds
from socmap.io.qgis.layout import PrintLayout, layout_node
from socmap.io.rasters.qgis_styles import QGIS_VERSION
from socmap.io.xml_text import xml_bytes

PROJECT = "socmap.qgz"
_MARK = b"Written by socmap"


@dataclass(frozen=True)
class Layer:
    title: str
    file: str
    """From the project's folder, with forward slashes."""
    crs: str
    style: Sequence[Element]
    """The children of a .qml file's root."""
    table: str | None = None
    """The layer of a GeoPackage; None for a raster."""
    where: str | None = None
    is_ticked: bool = False

    @property
    def source(self) -> str:
        options = {"layername": self.table, "subset": self.where}
        return f"./{self.file}" + "".join(f"|{k}={v}" for k, v in options.items() if v)

    @property
    def id(self) -> str:
        # One table may be shown in several styles.
        name = self.source + (self.title if self.table else "")
        return "socmap_" + hashlib.sha256(name.encode()).hexdigest()[:24]


@dataclass(frozen=True)
class Group:
    title: str
    layers: Sequence[Layer]
    is_ticked: bool = False
    shows_one: bool = False
    """Ticking a layer unticks the others, which would hide it."""


def write_project(
    path: Path, layout: PrintLayout, groups: Sequence[Group], crs: str, view: Bounds
) -> None:
    """The first group is drawn on top. The same content gives the same bytes."""
    root = Element("qgis", projectname=layout.title, version=QGIS_VERSION)
    SubElement(root, "title").text = layout.title
    metadata = SubElement(root, "projectMetadata")
    SubElement(metadata, "title").text = layout.title
    SubElement(metadata, "abstract").text = "\n\n".join(layout.notes)
    _add_crs(SubElement(root, "projectCrs"), crs)
    tree, layers = SubElement(root, "layer-tree-group"), SubElement(root, "projectlayers")
    for group in groups:
        tree.append(_tree_node(group))
        layers.extend(map(_map_layer, group.layers))
    _add_view(root, crs, view)
    shown = [one for group in groups if group.is_ticked for one in group.layers if one.is_ticked]
    vectors = {one.id: one.title for one in shown if one.table}
    rasters = {one.id: one.title for one in shown if not one.table}
    SubElement(root, "Layouts").append(layout_node(layout, view, vectors, rasters))
    properties = SubElement(root, "properties")
    SubElement(SubElement(properties, "Paths"), "Absolute", type="bool").text = "false"
    # Without this, QGIS ignores the project's coordinate system.
    SubElement(SubElement(properties, "SpatialRefSys"), "ProjectionsEnabled", type="int").text = "1"
    # Without this, the scale bar takes the system's units for lengths on the ground.
    SubElement(SubElement(properties, "Measure"), "Ellipsoid", type="QString").text = "EPSG:7030"

    member = zipfile.ZipInfo(Path(PROJECT).with_suffix(".qgs").name)
    member.create_system, member.external_attr = 3, 0o100644 << 16
    with zipfile.ZipFile(path, "w") as archive:
        archive.comment = _MARK
        archive.writestr(member, xml_bytes(root), zipfile.ZIP_DEFLATED)


def was_saved_by_qgis(path: Path) -> bool:
    """QGIS saves a new archive, which lacks socmap's comment."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.comment != _MARK
    except (OSError, zipfile.BadZipFile):
        return False


def _tree_node(group: Group) -> Element:
    def state(is_ticked: bool) -> dict[str, str]:
        checked = "Qt::Checked" if is_ticked else "Qt::Unchecked"
        return {"checked": checked, "expanded": str(int(is_ticked))}

    node = Element("layer-tree-group", state(group.is_ticked), name=group.title)
    if group.shows_one:
        shown = next((n for n, layer in enumerate(group.layers) if layer.is_ticked), 0)
        node.attrib |= {"mutually-exclusive": "1", "mutually-exclusive-child": str(shown)}
    for layer in group.layers:
        SubElement(node, "layer-tree-layer", state(layer.is_ticked), id=layer.id, name=layer.title)
    return node


def _map_layer(layer: Layer) -> Element:
    kind, provider = ("vector", "ogr") if layer.table else ("raster", "gdal")
    node = Element("maplayer", type=kind)
    texts = {"id": layer.id, "datasource": layer.source, "layername": layer.title}
    for tag, text in (texts | {"provider": provider}).items():
        SubElement(node, tag).text = text
    _add_crs(SubElement(node, "srs"), layer.crs)
    node.extend(layer.style)
    if node.find("labeling") is not None:
        node.set("labelsEnabled", "1")
    return node


def _add_view(root: Element, crs: str, view: Bounds) -> None:
    """The desktop's canvas reads the first; other readers, and the server, the second."""
    corners = dict(zip(("xmin", "ymin", "xmax", "ymax"), map(str, map(float, view)), strict=True))
    canvas = SubElement(root, "mapcanvas", name="theMapCanvas")
    extent = SubElement(canvas, "extent")
    for tag, text in corners.items():
        SubElement(extent, tag).text = text
    _add_crs(SubElement(canvas, "destinationsrs"), crs)
    _add_crs(SubElement(SubElement(root, "ProjectViewSettings"), "DefaultViewExtent", corners), crs)


def _add_crs(parent: Element, crs: str) -> None:
    node = SubElement(parent, "spatialrefsys")
    SubElement(node, "wkt").text = _wkt(crs)
    SubElement(node, "authid").text = crs if crs.startswith(("EPSG:", "ESRI:")) else ""


@lru_cache(maxsize=4)
def _wkt(crs: str) -> str:
    return pyproj.CRS(crs).to_wkt()

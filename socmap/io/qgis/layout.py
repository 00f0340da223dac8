"""A print layout on A4: the map, its legend, a scale bar and a column of notes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement

from socmap.grid import Bounds

LAYOUT = "Map"
_Box = tuple[float, float, float, float]
"""Left, top, width and height, in millimetres."""
_PAGE, _MAP, _LEGEND, _LABEL, _SCALE_BAR = "65638", "65639", "65642", "65641", "65646"
_MAP_BOX = (10, 24, 180, 162)
_MAP_ID = "{5a0c3a70-0000-4000-8000-000000000001}"
_NOTES_BOX = (196, 112, 91, 90)


@dataclass(frozen=True)
class PrintLayout:
    title: str
    notes: Sequence[str]
    """Paragraphs of plain text."""
    footer: str
    scale_step_m: float


def layout_node(
    layout: PrintLayout, view: Bounds, vectors: Mapping[str, str], rasters: Mapping[str, str]
) -> Element:
    """The layers' titles are by their ids. The map keeps them whatever is ticked later, since the
    notes speak of them."""
    node = Element("Layout", name=LAYOUT, units="mm", printResolution="300")
    _item(SubElement(node, "PageCollection"), _PAGE, "page", (0, 0, 297, 210))
    _add_map(node, view, [*vectors, *rasters])
    _add_label(
        node, "title", (10, 9, 277, 13), layout.title, min(18, 1400 / max(len(layout.title), 1))
    )
    notes = "\n\n".join(layout.notes)
    _add_label(node, "verdict", _NOTES_BOX, notes, _size_to_fit(layout.notes))
    _add_label(node, "footer", (95, 189, 95, 16), layout.footer, 6)
    _add_legend(node, vectors, rasters)
    _add_scale_bar(node, layout.scale_step_m)
    return node


def _size_to_fit(notes: Sequence[str]) -> float:
    """The largest size in points at which the notes stay in their box."""
    _, _, width_mm, height_mm = _NOTES_BOX
    for size in (8, 7, 6, 5):
        letters_in_a_line = width_mm / (0.2 * size)
        lines = sum(len(text) // letters_in_a_line + 2 for text in notes)
        if lines * 0.43 * size <= height_mm:
            return size
    return 4


def _item(parent: Element, kind: str, name: str, box: _Box, **more: str) -> Element:
    left, top, width, height = box
    place = {"position": f"{left},{top},mm", "size": f"{width},{height},mm"}
    common = {"type": kind, "id": name, "visibility": "1", "opacity": "1", "referencePoint": "0"}
    return SubElement(parent, "LayoutItem", common | place | {"zValue": str(len(parent))} | more)


def _add_map(layout: Element, view: Bounds, layer_ids: Sequence[str]) -> None:
    frame = {"frame": "true", "outlineWidthM": "0.2,mm"}
    item = _item(layout, _MAP, "map", _MAP_BOX, uuid=_MAP_ID, keepLayerSet="true", **frame)
    west, south, east, north = map(float, view)
    shape = _MAP_BOX[2] / _MAP_BOX[3]
    half_width = max(east - west, (north - south) * shape) / 2
    x, y, half_height = (west + east) / 2, (south + north) / 2, half_width / shape
    corners = x - half_width, y - half_height, x + half_width, y + half_height
    names = ("xmin", "ymin", "xmax", "ymax")
    SubElement(item, "Extent", dict(zip(names, map(str, corners), strict=True)))
    layers = SubElement(item, "LayerSet")
    for layer_id in layer_ids:
        SubElement(layers, "Layer").text = layer_id


def _font(size: float) -> str:
    return f"Sans Serif,{size:.3g},-1,5,50,0,0,0,0,0"


def _inert(text: str) -> str:
    """QGIS would evaluate what stands between [% and %]. A space of no width parts the signs."""
    return text.replace("[%", "[\u200b%")


def _add_label(layout: Element, name: str, box: _Box, text: str, size: float) -> None:
    item = _item(
        layout, _LABEL, name, box, labelText=_inert(text), htmlState="0", halign="1", valign="32"
    )
    SubElement(item, "LabelFont", description=_font(size), style="")


def _add_legend(layout: Element, vectors: Mapping[str, str], rasters: Mapping[str, str]) -> None:
    options = {"map_uuid": _MAP_ID, "legendFilterByMap": "1", "resizeToContents": "1", "title": ""}
    options |= {"symbolWidth": "6", "symbolHeight": "3", "boxSpace": "0", "columnCount": "1"}
    item = _item(layout, _LEGEND, "legend", (196, 22, 91, 86), **options)
    tree, styles = SubElement(item, "layer-tree-group"), SubElement(item, "styles")
    for layer_id, title in {**vectors, **rasters}.items():
        node = SubElement(tree, "layer-tree-layer", id=layer_id, name=title, checked="Qt::Checked")
        if layer_id in rasters:
            # A raster's legend starts with a line about its band, which takes the title instead.
            own = SubElement(node, "customproperties")
            SubElement(own, "property", key="legend/title-style", value="hidden")
            SubElement(own, "property", key="legend/label-0", value=_inert(title))
    for name, size, above_mm in (
        ("subgroup", 8, 2),
        ("symbol", 7, 1),
        ("symbolLabel", 7, 1),
    ):
        beside_mm = 2 if name == "symbolLabel" else 0
        style = SubElement(
            styles, "style", name=name, marginTop=str(above_mm), marginLeft=str(beside_mm)
        )
        SubElement(style, "styleFont", description=_font(size), style="")


def _add_scale_bar(layout: Element, step_m: float) -> None:
    per_unit, unit = (1000, "km") if step_m >= 1000 else (1, "m")
    options = {"mapUuid": _MAP_ID, "style": "Line Ticks Up", "unitType": "meters", "height": "2"}
    options |= {"numSegments": "2", "numSegmentsLeft": "0", "numUnitsPerSegment": f"{step_m:g}"}
    options |= {"numMapUnitsPerScaleBarUnit": str(per_unit), "unitLabel": unit}
    item = _item(layout, _SCALE_BAR, "scale", (10, 188, 80, 12), labelBarSpace="1", **options)
    SubElement(item, "scaleBarFont", description=_font(8), style="")

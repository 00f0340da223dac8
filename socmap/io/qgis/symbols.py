"""How QGIS draws points and outlines, and labels them."""

from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

_WHITE, _INK = "255,255,255,255", "31,42,48,255"
_SymbolLayer = tuple[str, dict[str, str]]


class Range(NamedTuple):
    """One class of a graduated layer."""

    low: float
    high: float
    colour: str
    label: str
    size_mm: float = 1.8


def marker(shape: str, size_mm: float, colour: str = _WHITE) -> Element:
    return _renderer("marker", _marker(shape, size_mm, colour))


def outline() -> Element:
    """Dark on white, so that it shows on both ends of a colour scale."""
    strokes = (
        ("SimpleLine", {"line_color": colour, "line_width": width, "joinstyle": "round"})
        for colour, width in ((_WHITE, "0.8"), (_INK, "0.35"))
    )
    return _renderer("fill", *strokes)


def labels(field: str) -> Element:
    labeling = Element("labeling", type="simple")
    settings = SubElement(labeling, "settings")
    font = {"fontSize": "9", "fontWeight": "75", "textColor": _INK}
    text = SubElement(settings, "text-style", font, fieldName=field)
    SubElement(text, "text-buffer", bufferDraw="1", bufferSize="0.8", bufferColor=_WHITE)
    SubElement(settings, "placement", placement="0", dist="1", centroidInside="1")
    SubElement(settings, "rendering", drawLabels="1")
    return labeling


def graduated_marker(expression: str, ranges: Sequence[Range]) -> Element:
    layers = [_marker("circle", one.size_mm, one.colour) for one in ranges]
    return _graduated("marker", expression, ranges, layers)


def graduated_fill(expression: str, ranges: Sequence[Range]) -> Element:
    edge = {"outline_color": _INK, "outline_width": "0.2"}
    layers = [("SimpleFill", edge | {"color": one.colour}) for one in ranges]
    return _graduated("fill", expression, ranges, layers)


def column(name: str) -> str:
    """For an expression."""
    return '"' + name.replace('"', '""') + '"'


def literal(text: object) -> str:
    """For a layer's filter."""
    return "'" + str(text).replace("'", "''") + "'"


def _marker(shape: str, size_mm: float, colour: str) -> _SymbolLayer:
    options = {"name": shape, "size": f"{size_mm:g}", "color": colour, "outline_color": _INK}
    return "SimpleMarker", options | {"outline_width": "0.2"}


def _graduated(
    kind: str, expression: str, ranges: Sequence[Range], layers: Sequence[_SymbolLayer]
) -> Element:
    renderer = Element("renderer-v2", type="graduatedSymbol", attr=expression)
    listed, symbols = SubElement(renderer, "ranges"), SubElement(renderer, "symbols")
    for number, (one, layer) in enumerate(zip(ranges, layers, strict=True)):
        ends = {"lower": repr(float(one.low)), "upper": repr(float(one.high))}
        SubElement(listed, "range", ends, symbol=str(number), label=one.label, render="true")
        _add_symbol(symbols, kind, number, [layer])
    return renderer


def _renderer(kind: str, *layers: _SymbolLayer) -> Element:
    renderer = Element("renderer-v2", type="singleSymbol")
    _add_symbol(SubElement(renderer, "symbols"), kind, 0, layers)
    return renderer


def _add_symbol(symbols: Element, kind: str, number: int, layers: Sequence[_SymbolLayer]) -> None:
    symbol = SubElement(symbols, "symbol", type=kind, name=str(number), alpha="1")
    for name, options in layers:
        layer = SubElement(symbol, "layer", {"class": name}, enabled="1")
        listed = SubElement(layer, "Option", type="Map")
        for key, value in options.items():
            SubElement(listed, "Option", type="QString", name=key, value=value)
